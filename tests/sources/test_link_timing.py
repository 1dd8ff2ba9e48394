"""The clock work of the live sources, on a simulated clock."""

import itertools

import numpy as np
import pytest

from cardiostream.sources.links.chunk import Chunk
from cardiostream.sources.links.device import Device
from cardiostream.sources.links.layout import Layout
from cardiostream.sources.links.stamps import StampReader
from cardiostream.stream import Block, Channel


def layout(role, rate_hz):
    return Layout(rate_hz, (Channel(role, role, "mV"),), (0,), (0.0,), (1.0,))


ECG, PPG, ACC = layout("ecg", 250), layout("ppg", 125), layout("acc", 50)


class Bench:
    """A feed and its inlet. Each sample's value is its true number, so its place can be checked."""

    def __init__(self, expected=1):
        self.blocks, self.statuses = [], []
        self.device = Device(self, "p", "link", expected=expected, may_reorder=True)

    def open(self, patient, signals):
        return self

    def status(self, state, message, count=None):
        self.statuses.append(message)

    def put(self, item, arrived=None):
        self.blocks.append(item) if isinstance(item, Block) else self.statuses.append(item.message)

    def close(self):
        pass

    def send(self, at, first, count=25, index=None, signal=ECG, stamp=None):
        values = np.arange(first, first + count, dtype=float)[:, None]
        self.device.put(signal.name, signal, Chunk(values, 1000 + at, index, stamp, vouched=index is not None))
        self.device.tick(1000 + at)

    def placed(self, name="ecg"):
        blocks = [block for block in self.blocks if block.signal.name == name]
        assert all(a.stop <= b.start for a, b in itertools.pairwise(blocks))
        column = np.full(blocks[-1].stop, np.nan)
        for block in blocks:
            column[block.start : block.stop] = block.samples[:, 0]
        return column

    def said(self, words):
        return [message for message in self.statuses if words in message]


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_jitter_and_backlogs_move_no_sample(seed, indexed):
    bench, random, at = Bench(), np.random.default_rng(seed), 0
    for n in range(1200):
        stall_s = random.uniform(0.3, 8) if n % 150 == 70 else 0
        at = max(at + 0.01, (n + 1) / 10 + random.uniform(0, 0.25) + stall_s)
        bench.send(at, 25 * n, index=25 * n if indexed else None)
    bench.device.close()
    np.testing.assert_array_equal(bench.placed(), np.arange(30_000))
    assert not bench.statuses


@pytest.mark.parametrize("paused", [False, True])
@pytest.mark.parametrize("thin_s", [0.6, 1.0, 1.5])
def test_samples_that_thin_out_for_a_while_are_counted_wherever_the_seconds_fall(thin_s, paused):
    for phase_s in np.arange(10) / 10:
        bench, sent = Bench(), 0
        for t in np.arange(1, 200) / 10:
            count = 13 if 7.9 <= t < 7.9 + thin_s else 25
            bench.send(phase_s + (8.7 if paused and 7.3 < t < 8.7 else t), sent, count, index=sent)
            sent += count
        assert len(bench.said("missing by the clock")) == 1 or np.isnan(bench.placed()).any(), phase_s


@pytest.mark.parametrize("lost_s", [0.4, 1.2, 7, 3600])
def test_unnumbered_samples_resume_where_the_clock_says(lost_s):
    bench = Bench()
    for n in [*range(50), *range(50 + round(10 * lost_s), 100 + round(10 * lost_s))]:
        bench.send((n + 1) / 10, 25 * n)
    placed = bench.placed()
    known = np.flatnonzero(~np.isnan(placed))
    np.testing.assert_array_equal(placed[known], known)
    assert len(known) >= 2450


def test_a_loss_too_short_to_place_is_counted():
    bench = Bench()
    for n in [*range(55), *range(57, 150)]:
        bench.send((n + 1) / 10, 25 * n)
    assert bench.device.tally.counts == {"samples missing by the clock": 50}


def test_a_backlog_with_a_hole_in_it_is_not_spliced():
    bench = Bench()
    for n in range(150):
        if not 70 <= n < 100:
            bench.send(10 + n / 1000 if 50 <= n < 70 else (n + 1) / 10, 25 * n)
    placed = bench.placed()
    known = np.flatnonzero(~np.isnan(placed))
    np.testing.assert_allclose(placed[known], known, atol=10)
    assert np.isnan(placed[1250:2500]).all()


def test_repeats_and_disorder_are_undone_and_losses_counted():
    bench, order = Bench(), list(range(100))
    order[10:12], order[20:23] = [11, 10], [22, 21, 20]
    order = [n for n in order for _ in range(0 if n in (40, 60, 61) else 2 if n % 7 == 0 else 1)]
    for k, n in enumerate(order):
        bench.send((max(order[: k + 1]) + 1) / 10, 25 * n, index=9000 + 25 * n)
    bench.device.close()
    expected = np.arange(2500.0)
    expected[1000:1025] = expected[1500:1550] = np.nan
    np.testing.assert_array_equal(bench.placed(), expected)
    assert bench.said("lost on the way") == ["samples lost on the way", "samples lost on the way: 75 in all"]
    assert bench.said("repeated")[-1].endswith(": 15 in all")


def test_a_fast_replay_loses_exactly_what_its_index_says():
    bench = Bench()
    for step, n in enumerate([*range(100), *range(200, 300)]):
        bench.send(step / 100, 25 * n, index=25 * n)
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(bench.placed())), np.arange(2500, 5000))


def test_one_wild_index_costs_one_message():
    bench = Bench()
    for n in range(100):
        bench.send((n + 1) / 10, 25 * n, index=10**12 if n == 30 else 25 * n)
    assert len(bench.placed()) == 2500
    assert np.isnan(bench.placed()).sum() == 25


@pytest.mark.parametrize("new_index", [0, 10**9])
def test_a_restarted_count_goes_on_in_stream_time(new_index):
    bench = Bench()
    for n in [*range(50), *range(70, 120)]:
        bench.send((n + 1) / 10, 25 * n, index=5000 + 25 * n if n < 50 else new_index + 25 * (n - 70))
    np.testing.assert_array_equal(bench.placed()[1750:], np.arange(1750, 3000))
    assert bench.said("restarts")


@pytest.mark.parametrize(("speed", "words"), [(1.01, "252.5 "), (0.99, "247.5 "), (10, "2500 "), (1.001, None)])
def test_a_wrong_rate_is_measured_and_said_once(speed, words):
    bench = Bench()
    for n in range(3000):
        bench.send((n + 1) / 10 / speed, 25 * n)
    np.testing.assert_array_equal(bench.placed(), np.arange(75_000))
    assert [words in message for message in bench.statuses] == ([True] if words else [])


@pytest.mark.parametrize("count", [1, 25, 250])
def test_samples_at_half_the_rate_are_set_aside_until_it_is_right(count):
    bench = Bench()
    for n in range(2500 // count):
        bench.send((n + 1) * count / 125, n * count, count)
    assert bench.said("only about 125 ")
    assert np.isfinite(bench.placed()).sum() <= 750
    for n in range(2500 // count):
        bench.send(20 + (n + 1) * count / 250, n * count, count)
    assert bench.said("250 Hz again")
    assert len(bench.placed()) == pytest.approx(30 * 250, abs=260)


@pytest.mark.parametrize("slow_s", [1.3, 2.4, 3.1, 3.8, 9])
@pytest.mark.parametrize("start_s", [5, 5.3, 5.6, 5.9])
def test_samples_are_unbroken_from_a_second_after_their_rate_came_right(start_s, slow_s):
    bench, first, stop = Bench(), round(10 * start_s), round(10 * (start_s + slow_s))
    for n in range(stop + 32):
        bench.send((n + 1) / 10, 25 * n, 13 if first <= n < stop else 25)
    after = np.arange(25 * (stop + 11), 25 * (stop + 32))
    np.testing.assert_array_equal(bench.placed()[-len(after) :], after)


@pytest.mark.parametrize(("stamped", "within_s"), [(True, 0.08), (False, 0.21)])
@pytest.mark.parametrize("acc_speed", [0.99, 1.01])
def test_signals_on_separate_clocks_stay_in_step(acc_speed, stamped, within_s):
    bench = Bench(expected=2)
    sends = [((n + 1) / 10, 25 * n, 25, ECG) for n in range(3000)]
    sends += [((n + 1) / 10 / acc_speed, 5 * n, 5, ACC) for n in range(round(3000 * acc_speed))]
    for at, first, count, signal in sorted(sends, key=lambda send: send[0]):
        bench.send(at + 0.01, first, count, signal=signal, stamp=1000 + at if stamped else None)
    np.testing.assert_array_equal(bench.placed(), np.arange(75_000))
    acc = bench.placed("acc")
    np.testing.assert_allclose(acc / 50 / acc_speed, np.arange(len(acc)) / 50, atol=within_s)


def test_a_signal_that_began_later_is_placed_later():
    bench = Bench(expected=2)
    bench.send(0.21, 0, 25, signal=PPG, stamp=1000.2)
    bench.send(0.31, 0, 5, signal=ACC, stamp=1000.3)
    assert [(block.signal.name, block.start) for block in bench.blocks] == [("ppg", 0), ("acc", 10)]


def stamped(stamps, kept):
    bench = Bench()
    reader = StampReader(250, bench.device.tally)
    for n in range(0, len(stamps), 25):
        rows = n + np.flatnonzero(kept[n : n + 25])
        for chunk in reader.chunks(rows[:, None] * 1.0, stamps[rows], 1000.1 + n / 250, 0.0) if len(rows) else ():
            bench.device.put("", ECG, chunk)
        bench.device.tick(1000.1 + n / 250)
    return bench.placed()


@pytest.mark.parametrize("speed", [1, 1.01])
def test_exact_stamps_show_a_loss_to_the_sample(speed):
    kept = np.ones(2500, bool)
    kept[1003:1006] = kept[1500:1550] = False
    placed = stamped(1000 + np.arange(2500) / 250 / speed, kept)
    np.testing.assert_array_equal(placed, np.where(kept, np.arange(2500), np.nan))


def test_a_clock_that_is_set_ahead_leaves_a_seam_and_no_hour_long_gap():
    n = np.arange(2500)
    placed = stamped(1000 + n / 250 + 3600 * (n >= 1000), np.ones(2500, bool))
    np.testing.assert_array_equal(placed, np.insert(n * 1.0, 1000, np.nan))


def test_a_loss_is_believed_although_the_samples_before_it_were_read_late():
    bench = Bench()
    for n in [*range(50), *range(90, 120)]:
        bench.send(8.9 if n == 49 else (n + 1) / 10, 25 * n, index=25 * n)
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(bench.placed())), np.arange(1250, 2250))


@pytest.mark.parametrize("fault", ["jitter", "chunk jitter", "one stamp a burst", "back", "nan"])
def test_faulty_stamps_move_no_sample(fault):
    n, random = np.arange(2500), np.random.default_rng(0)
    errors_s = {
        "jitter": random.normal(0, 0.03, 2500),
        "chunk jitter": random.exponential(0.03, 100).repeat(25),
        "one stamp a burst": (24 - n % 25) / 250,
        "back": -5.0 * (n > 1010),
        "nan": np.where(n == 1200, np.nan, 0),
    }[fault]
    placed = stamped(1000 + n / 250 + errors_s, np.ones(2500, bool))
    np.testing.assert_array_equal(placed, n)
