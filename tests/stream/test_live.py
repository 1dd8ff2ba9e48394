import asyncio
import json
import os
import threading
import time

import numpy as np
import pytest

from cardiostream.sinks import CallbackSink, JsonlSink
from cardiostream.sources import Arrays
from cardiostream.stream import Graph, GraphError, InputError, Status, UsageError
from cardiostream.stream.events.shock import ShockAdvice
from cardiostream.stream.intake import Intake
from cardiostream.stream.live import pump
from cardiostream.stream.live.bed import _Watch
from cardiostream.stream.live.host import Host
from cardiostream.stream.live.outbox import Delivery, Outbox
from cardiostream.stream.live.runner import LiveRunner
from cardiostream.stream.routing import FROM_SOURCE
from tests.stream.toys import Advisor, Gated, Scripted, block_of, signal_of, until
from tests.support import Collect, chain, of_type

ECG = signal_of("ecg")


def burst(seconds, then=None):
    async def script(feed):
        inlet = feed.open("patient", [ECG])
        for second in range(seconds):
            inlet.put(block_of(ECG, second, second + 1))
            await asyncio.sleep(0)
        if then:
            await then()

    return Scripted(script)


def graph_of(source, *sinks):
    graph = chain(Advisor())(source)
    for sink in sinks:
        graph.add(sink)
    return graph


def advice(t):
    return ShockAdvice(t=t, advice="shock", rhythm="vf", probability=1.0, reason="")


async def test_a_silent_source_gives_undecided_by_the_wall_clock():
    seen = Collect()
    await graph_of(burst(1, lambda: until(lambda: len(of_type(seen.items, ShockAdvice)) > 1)), seen).run(silence_s=0.2)
    first, second = of_type(seen.events, ShockAdvice)[:2]
    assert (first.advice, second.advice, second.t, second.latency_ms) == ("shock", "undecided", 2, None)
    assert first.latency_ms >= 0
    assert abs(first.wall - time.time()) < 60


def test_advice_that_waited_too_long_leaves_as_undecided():
    outbox, now = Outbox(Collect()), time.monotonic()
    for t, since, live in ((1, now - 2.1, True), (2, now, True), (3, now - 60, False)):
        outbox.put(Delivery(FROM_SOURCE, advice(t), since, live=live))
    assert [(e.advice, e.probability) for e in outbox.batch()] == [("undecided", None), ("shock", 1), ("shock", 1)]


def test_time_lost_on_the_link_counts_towards_staleness():
    watch, outbox, now = _Watch(Intake(ECG), live=True), Outbox(Collect()), time.monotonic()
    watch.arrivals += [(0.9, now - 2.6), (1.0, now - 1.2), (2.0, now - 1.2)]
    for t in (1, 2):
        outbox.put(Delivery(FROM_SOURCE, advice(t), now - 1.2, delayed_s=watch.delay_of(t, now - 1.2)))
    assert [event.advice for event in outbox.batch()] == ["undecided", "shock"]


def test_a_backlog_that_comes_as_one_block_is_oldest_at_its_start():
    watch = _Watch(Intake(ECG), live=True)
    watch.arrivals += [(0.9, 100.9), (2.3, 102.3)]
    assert [watch.delay_of(t, 102.3) for t in (1, 2)] == pytest.approx([1.3, 0.3])
    assert watch.delay_of(0.5, 100.9) == 0


@pytest.mark.parametrize(
    ("policy", "kept", "dropped"), [("wait", [3, 4, 5], 2), ("drop_oldest", [3, 4, 5], 2), ("latest", [5], 2)]
)
def test_a_live_queue_is_bounded(policy, kept, dropped):
    outbox = Outbox(Gated(policy=policy, capacity=3, batch_size=10))
    for t in range(1, 6):
        outbox.put(Delivery(FROM_SOURCE, advice(t), time.monotonic()))
    assert ([event.t for event in outbox.batch()], outbox.dropped) == (kept, dropped)


async def test_a_stalled_sink_holds_up_nothing_and_its_losses_are_counted():
    stalled, seen = Gated(policy="drop_oldest", capacity=5), Collect()

    async def then():
        await until(lambda: len(seen.items) >= 50)
        stalled.gate.set()

    await graph_of(burst(50, then), stalled, seen).run(silence_s=99)
    dropped = sum(status.count for status in of_type(seen.events, Status))
    assert len(of_type(seen.events, ShockAdvice)) == 50
    assert len(of_type(stalled.items, ShockAdvice)) <= 6
    assert dropped >= 44


async def test_a_recording_waits_for_a_sink_that_loses_nothing():
    slow = Gated(capacity=5)
    running = asyncio.create_task(graph_of(Arrays(10, ecg=np.zeros(5000)), slow).run())
    await until(lambda: slow.metrics and slow.metrics()["queue_depth"]["sink"] >= 5)
    await asyncio.sleep(0.1)
    assert slow.metrics()["queue_depth"]["sink"] <= 30
    slow.gate.set()
    await running
    assert [event.t for event in slow.items] == list(range(1, 501))


def pipe(seconds):
    """A live source that can be made to wait, as standard input and fast play can."""

    async def script(feed):
        inlet = feed.open("patient", [ECG])
        for second in range(seconds):
            inlet.put(block_of(ECG, second, second + 1))
            await inlet.room()

    return Scripted(script)


@pytest.mark.parametrize("broken", [True, False], ids=["down", "hung"])
async def test_a_stuck_sink_does_not_starve_the_others_of_a_live_source(broken):
    stuck, seen = Gated(capacity=5), Collect()
    stuck.broken = broken
    running = asyncio.create_task(graph_of(pipe(50), stuck, seen).run(silence_s=99))
    await until(lambda: len(of_type(seen.items, ShockAdvice)) == 50, timeout_s=10)
    stuck.broken = False
    stuck.gate.set()
    await running
    assert sum(status.count or 0 for status in of_type(seen.events, Status)) >= 44


async def test_a_pipe_waits_for_its_only_sink(monkeypatch):
    monkeypatch.setattr(pump, "STUCK_S", 0.01)
    pager = Gated(capacity=5)
    running = asyncio.create_task(graph_of(pipe(50), pager).run(silence_s=99))
    await until(lambda: pager.metrics and pager.metrics()["queue_depth"]["sink"] >= 5)
    await asyncio.sleep(0.1)
    pager.gate.set()
    await running
    assert [event.t for event in pager.items] == list(range(1, 51))


async def test_a_sink_that_is_down_gets_its_events_later():
    flaky, seen = Gated(), Collect()
    flaky.broken = True
    flaky.gate.set()

    async def then():
        await until(lambda: of_type(seen.items, Status))
        flaky.broken = False

    await graph_of(burst(5, then), flaky, seen).run(silence_s=99)
    assert [event.t for event in of_type(flaky.items, ShockAdvice)] == [1, 2, 3, 4, 5]
    assert [status.state for status in of_type(seen.events, Status)] == ["down", "up"]


async def test_a_callback_that_raises_costs_only_that_event():
    got, seen = [], Collect()
    sink = CallbackSink(lambda event: 1 / 0 if event.t == 2 and event.type == "shock_advice" else got.append(event))
    await graph_of(burst(4), sink, seen).run(silence_s=99)
    assert [event.t for event in of_type(got, ShockAdvice)] == [1, 3, 4]
    assert any("ZeroDivisionError" in status.message for status in of_type(seen.events, Status))


async def test_a_hung_sink_cannot_keep_the_run_from_ending(monkeypatch, caplog):
    monkeypatch.setattr(pump, "DRAIN_PATIENCE_S", 0.2)
    release = threading.Event()
    await graph_of(burst(3), CallbackSink(lambda _: release.wait())).run(silence_s=99)
    release.set()
    assert "callback never took its last 3 items" in caplog.text


async def test_cancelling_drains_and_closes_every_sink():
    sink, seen = Gated(), Collect()
    running = asyncio.create_task(graph_of(burst(5, asyncio.Event().wait), sink, seen).run(silence_s=99))
    await until(lambda: len(seen.items) == 5)
    running.cancel()
    sink.gate.set()
    with pytest.raises(asyncio.CancelledError):
        await running
    assert (len(sink.items), sink.closed) == (5, 1)


async def test_a_sink_that_can_never_open_stops_the_run():
    class Refusing(Collect):
        def open(self):
            raise InputError("no such folder")

    with pytest.raises(InputError, match="no such folder"):
        await graph_of(burst(1, asyncio.Event().wait), Refusing()).run()


async def test_signals_that_will_not_do_stop_the_run():
    graph = Graph()
    graph.add(Advisor(), *graph.add(burst(1)).split("ppg"))
    with pytest.raises(GraphError, match="the source has ecg"):
        await graph.run()


async def test_each_patient_of_a_ward_has_operators_of_their_own():
    async def script(feed):
        for patient, seconds in (("a", 2), ("b", 3)):
            feed.open(patient, [ECG]).put(block_of(ECG, 0, seconds))

    events = [event async for event in graph_of(Scripted(script, patient=None)).events(silence_s=99)]
    assert [(e.patient, e.reason) for e in events] == [("a", "1"), ("a", "2"), ("b", "1"), ("b", "2"), ("b", "3")]


async def test_leaving_the_iterator_stops_the_run():
    sink = Gated()
    sink.gate.set()
    events = graph_of(burst(3, asyncio.Event().wait), sink).events()
    assert (await anext(events)).t == 1
    await events.aclose()
    assert sink.closed == 1


async def broken(feed):
    raise KeyError("bug")


async def test_a_source_that_raises_costs_only_its_own_patient():
    seen = Collect()
    graph = graph_of(burst(3), seen)
    graph.add(Scripted(broken, patient="other"))
    await graph.run(silence_s=99)
    assert [event.t for event in of_type(seen.events, ShockAdvice)] == [1, 2, 3]
    assert [(e.patient, e.message.split(" (at ")[0]) for e in of_type(seen.events, Status)] == [
        ("other", "source failed with KeyError: 'bug'")
    ]


async def test_the_failure_of_the_only_source_keeps_its_cause():
    with pytest.raises(InputError, match="source failed with KeyError") as caught:
        await graph_of(Scripted(broken)).run()
    assert isinstance(caught.value.__cause__, KeyError)


async def test_a_reader_that_leaves_holds_up_no_other_sink():
    class Closed(Collect):
        name, capacity = "-", 5

        def write(self, items):
            raise BrokenPipeError

    seen = Collect()
    await asyncio.wait_for(graph_of(Arrays(10, ecg=np.zeros(1000)), Closed(), seen).run(), 30)
    assert [event.t for event in seen.events] == list(range(1, 101))


async def test_a_recording_waits_for_a_slow_reader_to_the_end(monkeypatch):
    monkeypatch.setattr(pump, "DRAIN_PATIENCE_S", 0.05)
    slow = Gated()
    asyncio.get_running_loop().call_later(0.3, slow.gate.set)
    await graph_of(Arrays(10, ecg=np.zeros(30)), slow).run()
    assert [event.t for event in slow.items] == [1, 2, 3]


async def test_a_callback_that_raises_stop_iteration_is_reported():
    seen = Collect()
    graph = graph_of(burst(1, lambda: until(lambda: len(seen.items) > 1)), CallbackSink(lambda _: next(iter(()))), seen)
    await graph.run(silence_s=99)
    assert "StopIteration" in of_type(seen.events, Status)[0].message


async def test_a_run_can_be_stopped_while_its_workers_start():
    class Waiting(Host):
        stopped = False

        async def start(self, rules, deliver):
            runner.stop()
            await asyncio.Event().wait()

        async def stop(self):
            self.stopped = True

    runner = LiveRunner(graph_of(burst(1)), host=Waiting())
    await asyncio.wait_for(runner.run(), 30)
    assert runner.host.stopped


@pytest.mark.parametrize("wrong", [float("nan"), -1])
async def test_times_and_speeds_must_be_numbers(wrong):
    for name in ("seconds", "silence_s"):
        with pytest.raises(UsageError, match=str(wrong)):
            await graph_of(burst(1)).run(**{name: wrong})
    with pytest.raises(UsageError, match="speed"):
        Arrays(10, ecg=np.zeros(30)).paced(wrong)


async def test_an_infinite_speed_plays_everything():
    graph = graph_of(Arrays(10, ecg=np.zeros(300)).paced(float("inf")))
    assert [event.t async for event in graph.events(silence_s=99)] == list(range(1, 31))


def test_events_are_not_joined_to_a_line_that_was_cut_short(tmp_path):
    (path := tmp_path / "e.jsonl").write_text('{"type": "be')
    list(graph_of(Arrays(10, ecg=np.zeros(10)), JsonlSink(path)).replay())
    assert json.loads(path.read_text().splitlines()[1])["t"] == 1


def test_a_non_blocking_pipe_gets_each_line_once(monkeypatch):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with os.fdopen(reading, "rb") as source:
        lines = []
        (reader := threading.Timer(0.1, lambda: lines.extend(source))).start()
        with os.fdopen(writing, "w") as stdout:
            monkeypatch.setattr("sys.stdout", stdout)
            JsonlSink().write([advice(t) for t in range(5000)])
        reader.join()
    assert [json.loads(line)["t"] for line in lines] == list(range(5000))
