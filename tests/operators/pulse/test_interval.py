import functools

import numpy as np
import pytest

from cardiostream.app.ready import Monitor
from cardiostream.operators import NoiseCanceller, PulseInterval
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.simulator import simulate
from cardiostream.stream import Graph, UsageError
from cardiostream.stream.events.pulse import PulseAutocorrelation, PulseRri
from tests.support import assert_no_failure, check_properties, of_type


def pulse_wave(bpm, seconds=30, rate_hz=125):
    beats = np.cumsum(np.broadcast_to(bpm, int(seconds * rate_hz))) / (60 * rate_hz)
    return sum(size * np.sin(2 * np.pi * k * beats) for k, size in ((1, 1), (2, 0.45), (3, 0.15)))


def seconds_of(ppg, rate_hz=125, acc=None, **settings):
    source = Arrays(rate_hz, ppg=ppg, **({} if acc is None else {"acc": acc}))
    events = list(Monitor(source, only="pulse", settings={f"pulse.{k}": v for k, v in settings.items()}).replay())
    assert_no_failure(events)
    return of_type(events, PulseRri)


@functools.cache
def runner(rate_hz=125):
    return simulate("running", 180, seed=3, ppg=2, acc=True, ppg_rate_hz=rate_hz)


def error_bpm(events, simulation):
    return np.mean([abs(event.rate_bpm - simulation.truth.rate_bpm(event.t)) for event in events])


@pytest.mark.parametrize("rate_hz", [25, 64, 135, 500, 2000])
@pytest.mark.parametrize("bpm, gain", [(38, 1e-6), (73, -1), (205, 1e5)])
def test_period_and_rate_at_any_sample_rate_gain_and_polarity(rate_hz, bpm, gain):
    events = seconds_of(gain * (300 + pulse_wave(bpm, 20, rate_hz)), rate_hz)
    assert [event.t for event in events] == list(range(8, 21))
    assert {event.status for event in events[3:]} == {"measured"}
    assert [event.rri_ms for event in events[3:]] == pytest.approx([60_000 / bpm] * 10, rel=0.008)
    assert [event.rate_bpm for event in events[3:]] == pytest.approx([bpm] * 10, abs=1)


@pytest.mark.parametrize("rate_hz", [25, 125])
def test_the_rate_survives_running(rate_hz):
    simulation = runner(rate_hz)
    assert error_bpm(seconds_of(simulation.ppg, rate_hz, simulation.acc), simulation) < 1.5


def test_the_short_wiring_works_with_a_slower_accelerometer():
    simulation, graph = runner(), Graph()
    source = Arrays({"ppg": 125, "acc": 25}, ppg=simulation.ppg, acc=simulation.acc[4::5])
    ppg, motion = graph.add(source).split("ppg", "acc")
    clean = graph.add(NoiseCanceller(taps=16), ppg, motion)
    graph.add(PulseInterval(frame_s=8), clean)
    assert error_bpm(of_type(graph.replay(), PulseRri), simulation) < 2


def test_one_dead_and_one_noisy_channel_do_not_spoil_a_good_one():
    noise = 50 * np.random.default_rng(0).normal(size=3750)
    events = seconds_of(np.column_stack([np.zeros(3750), noise, pulse_wave(66)]))
    assert [event.rate_bpm for event in events[10:]] == pytest.approx([66] * 13, abs=1)


@pytest.mark.parametrize("before, after", [(70, 165), (170, 64), (60, 120), (140, 70)])
def test_the_tracker_recovers_from_a_leap(before, after):
    events = seconds_of(pulse_wave(np.repeat([before, after], 5000), 80))
    assert [event.rate_bpm for event in events if event.t > 60] == pytest.approx([after] * 20, abs=1.5)


@pytest.mark.parametrize("slope", [1, -1])
def test_a_steady_change_at_the_wrist_is_followed_without_lag(slope):
    t = np.arange(7500) / 125
    at_the_wrist = 120 + slope * (t - 30)
    errors = [e.rate_bpm - (120 + slope * (e.t - 4 - 30)) for e in seconds_of(pulse_wave(at_the_wrist, 60))[25:]]
    assert abs(np.mean(errors)) < 0.15


def pulseless(kind, count=30_000):
    white, t = np.random.default_rng(5).normal(size=count), np.arange(count) / 125
    return {
        "flat": 0 * white,
        "saturated": 0 * white + 4095,
        "missing": np.nan * white,
        "white": white,
        "pink": np.fft.irfft(np.fft.rfft(white) / np.sqrt(np.arange(count // 2 + 1) + 10)),
        "brown": white.cumsum(),
        "spikes": white**5,
        "hum": np.sin(2 * np.pi * 51.2 * t),
        "flicker": (white > 2).astype(float),
    }[kind]


@pytest.mark.parametrize("kind", ["flat", "saturated", "missing", "white", "pink", "brown", "spikes", "hum", "flicker"])
def test_no_pulse_gives_no_rate(kind):
    events = seconds_of(pulseless(kind))
    assert len(events) == 233
    assert {(event.status, event.rri_ms, event.rate_bpm) for event in events} == {("invalid", None, None)}


def test_a_band_that_swings_with_no_wrist_in_it_gives_no_rate():
    acc = runner().acc
    events = seconds_of(3 * np.roll(acc[:, 0], 9) + acc[:, 2] + 0.05 * pulseless("white", len(acc)), acc=acc)
    assert {event.rate_bpm for event in events} == {None}


@pytest.mark.parametrize("kind, gain, within_s", [("saturated", 1, 3), ("white", 0.01, 6), ("brown", 0.2, 20)])
def test_a_band_taken_off_and_put_on_again(kind, gain, within_s):
    events = seconds_of(np.concatenate([pulse_wave(75), gain * pulseless(kind, 7500), pulse_wave(90)]))
    assert {event.status for event in events if 30 + within_s <= event.t <= 90} == {"invalid"}
    assert [event.rate_bpm for event in events if event.t > 108] == pytest.approx([90] * 12, abs=1)


def test_a_pulse_that_vanishes_in_motion_is_given_up():
    acc = runner().acc
    noise = np.convolve(pulseless("white", len(acc)), np.hanning(25), "same") / 10
    pulse = pulse_wave(110, 180) * (np.arange(len(acc)) < 7500)
    events = seconds_of(pulse + noise + 3 * np.roll(acc[:, 0], 9), acc=acc)
    assert events[50].rate_bpm == pytest.approx(110, abs=2)
    assert {event.rate_bpm for event in events if event.t > 130} == {None}


def test_assuming_that_the_band_is_worn_gives_even_noise_a_rate():
    assert np.mean([event.rate_bpm is not None for event in seconds_of(pulseless("brown"), assume_worn=True)]) > 0.8


def test_short_losses_are_bridged_and_long_ones_are_invalid():
    ppg = pulse_wave(75, 60)
    ppg[::300] = ppg[3750:5000] = np.nan
    status = {event.t: event.status for event in seconds_of(ppg)}
    assert {status[t] for t in (*range(9, 31), *range(52, 61))} == {"measured"}
    assert {status[t] for t in range(32, 43)} == {"invalid"}


def test_motion_can_rule_frames_out_and_they_are_held_or_left_missing():
    acc = np.zeros((7500, 3))
    acc[2500:, 0] = np.sin(2 * np.pi * 3.1 * np.arange(5000) / 125)
    settings = {"max_motion_g": 0.1, "max_hold_s": 20}
    held, missing = (seconds_of(pulse_wave(75, 60), acc=acc, fill=f, **settings) for f in ("hold", "missing"))
    assert [event.status for event in held] == ["measured"] * 13 + ["interpolated"] * 20 + ["invalid"] * 20
    assert {event.rri_ms for event in held[12:33]} == {held[12].rri_ms}
    assert {(event.status, event.rri_ms) for event in missing[13:]} == {("invalid", None)}


def test_a_step_or_a_value_out_of_range_is_not_measured():
    ppg = pulse_wave(np.repeat([70, 84], 2500), 40)
    assert "interpolated" not in {event.status for event in seconds_of(ppg, max_step=0.5)[:12]}
    strict, loose = (sum(e.status == "measured" for e in seconds_of(ppg, max_step=step)) for step in (0.02, 0.5))
    assert strict < loose
    assert "measured" not in {event.status for event in seconds_of(pulse_wave(150), min_rri_ms=410, max_rri_ms=700)}


def test_the_published_peak_frame_and_step():
    source = Arrays(125, ppg=pulse_wave(80))
    settings = {"pulse.peak": "highest", "pulse.frame_s": 12, "pulse.step_s": 3, "pulse.curve_every_s": 3}
    events = list(Monitor(source, only="pulse", settings=settings).replay(details=True))
    assert [(e.t, round(e.rri_ms, -1)) for e in of_type(events, PulseRri)] == [(t, 750) for t in range(12, 31, 3)]
    curve = of_type(events, PulseAutocorrelation)[-1]
    assert curve.correlation[0] == 1
    assert curve.correlation[round(curve.peak_ms / curve.lag_step_ms)] > 0.8


def test_af_keeps_its_unsmoothed_intervals_and_a_rate():
    simulation = simulate("af", 120, seed=2, ppg=1)
    events = [event for event in seconds_of(simulation.ppg) if event.status == "measured"]
    assert len(events) > 70
    assert np.std(np.diff([event.rri_ms for event in events])) > 20
    assert error_bpm(events, simulation) < 6


def test_properties():
    ppg, acc = runner().ppg[5000:9000].copy(), runner().acc[5000:9000:2].copy()
    ppg[500:505] = ppg[1500:1700, 0] = ppg[2500:2700] = acc[900:1300] = np.nan
    seen = check_properties(lambda s: Monitor(s, only="pulse"), Arrays({"ppg": 125, "acc": 62.5}, ppg=ppg, acc=acc))
    assert len(of_type(seen.events, PulseRri)) == 25


def test_a_range_upside_down_is_refused():
    with pytest.raises(UsageError, match="max_rri_ms"):
        PulseInterval(min_rri_ms=900, max_rri_ms=400)
