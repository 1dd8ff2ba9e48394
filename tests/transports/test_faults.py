"""What can befall any link, on mosquitto, liblsl and a pty at once."""

import contextlib
import itertools
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from cardiostream.stream import Sink
from cardiostream.stream.links import retry
from tests.devices import BLOCK, DEVICES, RATE_HZ, Engine, paced, side_by_side, sinus
from tests.links import needs_mosquitto, wait_until

pytestmark = needs_mosquitto
ECG = sinus(40)


@contextlib.contextmanager
def connected(kind, folder):
    with contextlib.ExitStack() as stack:
        device = DEVICES[kind](stack, folder)
        yield device, stack.enter_context(Engine(device.address)).wait_until_up()


def block(number):
    return number * BLOCK, ECG[number * BLOCK : (number + 1) * BLOCK]


def assert_every_second_once(engine):
    times = [advice.t for advice in engine.events("shock_advice")]
    assert times == list(range(1, len(times) + 1))


def test_an_outage_is_reported_in_time_leaves_a_gap_and_heals(tmp_path):
    def scenario(case):
        kind, fault = case
        with connected(kind, tmp_path) as (device, engine):
            sent = 0
            for number in paced(17):
                if number == 50:
                    lost_at = time.time()
                    device.vanish() if fault != "pauses" else None
                elif number == 80 and fault != "pauses":
                    device.appear()
                    sent = 0 if fault == "reboots" else number
                if not 50 <= number < 80:
                    device.send(sent * BLOCK, block(number)[1])
                    sent += 1
            wait_until(lambda: len(engine.events("shock_advice")) >= 16)
        advice = engine.events("shock_advice")
        assert advice[4].advice == "no_shock"
        assert (advice[5].advice, advice[5].latency_ms) == ("undecided", None)
        assert advice[5].wall - lost_at < 2
        assert engine.said(state="down")[0].wall - lost_at < 2
        [gap] = engine.events("gap")
        assert gap.start == pytest.approx(5, abs=0.25)
        assert 7.7 < gap.end < 10
        assert engine.blocks()[-1].t == pytest.approx(17, abs=0.35)
        assert advice[15].advice == "no_shock"
        assert_every_second_once(engine)

    side_by_side(scenario, [*itertools.product(DEVICES, ("dies", "pauses")), ("mqtt", "reboots")])


def test_bursts_a_backlog_and_a_clock_that_is_off_lose_nothing(tmp_path):
    def scenario(case):
        kind, fault = case
        random, unsent = np.random.default_rng(3), []
        with connected(kind, tmp_path) as (device, engine):
            for number in paced(8, step_s=0.1 * {"slow": 1.01, "fast": 0.99}.get(fault, 1)):
                unsent.append(block(number))
                is_held = {"bursts": random.random() < 0.8, "backlog": 30 <= number < 55}.get(fault)
                while unsent and not (is_held and number < 78):
                    device.send(*unsent.pop(0))
            received = engine.wait_for_samples((number + 1) * BLOCK)
        np.testing.assert_array_equal(received, ECG[: (number + 1) * BLOCK])
        assert not engine.events("gap")
        assert_every_second_once(engine)

    side_by_side(scenario, list(itertools.product(DEVICES, ("bursts", "backlog", "slow", "fast"))))


def test_half_the_declared_samples_is_said_and_not_taken_for_tachycardia(tmp_path):
    def scenario(kind):
        with connected(kind, tmp_path) as (device, engine):
            for number in paced(10, step_s=0.2):
                device.send(number * BLOCK, ECG[2 * number * BLOCK : 2 * (number + 1) * BLOCK : 2])
        [warning] = engine.said("declared rate", "warning")
        assert float(warning.message.split()[2]) == pytest.approx(RATE_HZ / 2, rel=0.15)
        assert {advice.advice for advice in engine.events("shock_advice")} == {"undecided"}
        assert len(engine.events("shock_advice")) >= 6

    side_by_side(scenario, DEVICES)


def test_a_flood_and_a_stalled_sink_leave_memory_bounded_and_advice_fresh(tmp_path):
    class Stalled(Sink):
        capacity = 50

        def write(self, items):
            released.wait()

    def scenario(kind):
        with contextlib.ExitStack() as stack:
            device = DEVICES[kind](stack, tmp_path)
            engine = stack.enter_context(Engine(device.address, Stalled())).wait_until_up()
            for number in range(600):
                device.send(number * RATE_HZ, ECG[number % 40 * RATE_HZ :][:RATE_HZ])
                time.sleep(0.001)
            wait_until(lambda: engine.said("dropped"))
            assert engine.runner.metrics()["queue_depth"]["sink"] <= 2 * Stalled.capacity
            all_checked.wait(60)
            released.set()
        decided = [advice for advice in engine.events("shock_advice") if advice.advice != "undecided"]
        assert len(decided) > 20
        assert max(advice.latency_ms for advice in decided) <= 2000
        assert_every_second_once(engine)

    released, all_checked = threading.Event(), threading.Barrier(len(DEVICES))
    side_by_side(scenario, DEVICES)


def test_a_link_that_is_not_there_yet_is_waited_for_with_back_off(tmp_path, monkeypatch):
    attempts, keep = {}, retry.Link.keep

    def counting(link, connection):
        return keep(link, lambda: attempts.setdefault(link, []).append(time.monotonic()) or connection())

    monkeypatch.setattr(retry.Link, "keep", counting)

    def scenario(kind):
        with contextlib.ExitStack() as stack:
            device = DEVICES[kind](stack, tmp_path)
            device.vanish()
            engine = stack.enter_context(Engine(device.address))
            time.sleep(2.5)
            device.appear()
            engine.wait_until_up()
            for number in paced(2):
                device.send(*block(number))
            engine.wait_for_samples(RATE_HZ)
        [down] = [status for status in engine.said(state="down") if "://" in status.component]
        assert {"mqtt": "start it", "lsl": "start its outlet", "serial": "plug it in"}[kind] in down.message

    side_by_side(scenario, DEVICES)
    assert len(attempts) == 3
    assert all(np.diff(times).min() > 0.15 and np.diff(times).max() > 0.25 for times in attempts.values())


async def test_the_time_that_an_attempt_took_counts_as_back_off(monkeypatch):
    now, pauses, attempts_s = [0.0], [], iter([0, 0, 0, 0.6, 0.1])

    async def connection():
        now[0] += next(attempts_s)
        raise OSError("away")

    async def sleep(seconds):
        pauses.append(seconds)

    monkeypatch.setattr(retry, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(retry, "asyncio", SimpleNamespace(sleep=sleep))
    with pytest.raises(RuntimeError, match="StopIteration"):
        await retry.Link(lambda *_: None).keep(connection)
    assert pauses == pytest.approx([0.2, 0.3, 0.3, 0, 0.2])
