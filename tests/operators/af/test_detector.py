import functools

import numpy as np
import pytest

from cardiostream.app.ready import Monitor
from cardiostream.operators.af.detector import AfDetector
from cardiostream.operators.af.model import SHIPPED
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.files import open_recording
from cardiostream.sources.simulator import simulate
from cardiostream.stream import GraphError, InputError, Signal
from cardiostream.stream.events.af import Af, AfEpisode
from cardiostream.stream.events.beats import Beat
from cardiostream.stream.events.pulse import PulseRri, Pulses
from tests.support import assert_no_failure, check_properties, of_type

LOOKALIKES = [{"sinus_arrhythmia": 0.15}, {"ectopy": 0.2}, {"atrial_ectopy": 0.15}, {"bigeminy": True}]


@functools.cache
def patient(scenario, seconds=181, **options):
    return simulate(scenario, seconds, seed=4, leads=1, ppg=1, **options)


def sensed(simulation, source):
    if source == "rr":
        return Arrays(rr=1000 * np.diff(simulation.truth.r, prepend=0))
    return Arrays({"ecg": 250, "ppg": 125}, **{source: getattr(simulation, source)})


def events_of(source, /, **settings):
    events = list(Monitor(source, only="af", settings={f"af.{k}": v for k, v in settings.items()}).replay(details=True))
    assert_no_failure(events)
    return events


def verdicts(source, /, **settings):
    return [(event.af, event.source) for event in of_type(events_of(source, **settings), Af)]


@pytest.mark.parametrize("method", ["irregularity", "paper"])
@pytest.mark.parametrize("source", ["ppg", "ecg", "rr"])
def test_af_is_told_from_sinus_rhythm_on_every_source(source, method):
    assert verdicts(sensed(patient("af", 183), source), method=method) == [(True, source)] * 2
    assert verdicts(sensed(patient("sinus", 183), source), method=method) == [(False, source)] * 2


@pytest.mark.parametrize("source", ["ppg", "rr"])
@pytest.mark.parametrize("options", LOOKALIKES, ids=lambda options: next(iter(options)))
def test_patterned_irregularity_is_not_af(source, options):
    assert verdicts(sensed(patient("sinus", 183, **options), source)) == [(False, source)] * 2


@pytest.mark.parametrize("rate_hz, gain", [(25, 1), (64, -1), (500, -1e4)])
def test_pulses_are_timed_at_any_rate_and_polarity(rate_hz, gain):
    simulation = patient("sinus", 121, sinus_arrhythmia=0.1, ppg_rate_hz=rate_hz)
    pulses = of_type(events_of(Arrays(rate_hz, ppg=gain * simulation.ppg)), Pulses)[-1]
    beats = np.searchsorted(simulation.truth.r, pulses.times) - 1
    assert set(np.diff(beats)) == {1}
    assert np.std(np.array(pulses.intervals_ms) - 1000 * np.diff(simulation.truth.r)[beats - 1]) < 8


@pytest.mark.parametrize("method", ["irregularity", "paper"])
@pytest.mark.parametrize("kind", ["flat", "missing", "white", "brown", "narrow"])
def test_no_pulse_is_null(kind, method):
    white = np.random.default_rng(1).normal(size=125 * 301)
    narrow = np.convolve(white, np.hanning(150) * np.sin(np.arange(150) * 0.07), "same")
    ppg = {"flat": 0 * white, "missing": np.nan * white, "white": white, "brown": white.cumsum(), "narrow": narrow}
    found = of_type(events_of(Arrays(125, ppg=ppg[kind]), method=method), Af)
    assert [(event.start, event.end, event.af) for event in found] == [(t - 60, t, None) for t in (120, 180, 240, 300)]
    assert all(event.reason for event in found)


def test_a_moving_wrist_and_a_fibrillating_ventricle_are_null():
    moving = simulate("af", 181, seed=1, ppg=1)
    acc = 0.5 * np.random.default_rng(0).normal(size=(25 * 181, 3))
    assert verdicts(Arrays({"ppg": 125, "acc": 25}, ppg=moving.ppg, acc=acc)) == [(None, "ppg")] * 2
    assert verdicts(sensed(patient("vf"), "ecg")) == [(None, "ecg")] * 2


def test_the_pulse_stands_in_for_a_lead_that_is_off():
    simulation = patient("af", 183)
    ecg = simulation.ecg.copy()
    ecg[250 * 121 :] = np.nan
    both = Arrays({"ecg": 250, "ppg": 125}, ecg=ecg, ppg=simulation.ppg)
    assert verdicts(both) == [(True, "ecg"), (True, "ppg")]
    assert verdicts(both, source="ppg") == [(True, "ppg")] * 2


def test_a_paroxysm_becomes_one_episode():
    rr = sensed(simulate("sinus:300,af:360,sinus", 960, seed=2, leads=1), "rr")
    assert [(e.start, e.end) for e in of_type(events_of(rr), AfEpisode)] == [(300, None), (300, 660)]


def test_real_unreadable_ppg_is_null(data):
    recording = open_recording(data / "mimic-perform-af" / "mimic_perform_non_af_012.hea")
    assert set(verdicts(recording, source="ppg")) == {(None, "ppg")}


@pytest.mark.parametrize("source", ["ppg", "rr"])
def test_properties(source):
    simulation = patient("af", 245, ppg_rate_hz=25)
    ppg = simulation.ppg.copy()
    ppg[2000:2100] = np.nan
    recording = Arrays(25, ppg=ppg) if source == "ppg" else sensed(simulation, "rr")
    assert len(of_type(check_properties(lambda s: Monitor(s, only="af"), recording).events, Af)) == 3


def test_missing_channels_and_damaged_models_are_refused(tmp_path):
    with pytest.raises(GraphError, match="needs ECG, PPG or RR"):
        events_of(Arrays(125, abp=np.zeros(10)))
    with pytest.raises(GraphError, match="needs ECG"):
        events_of(Arrays(125, ppg=np.zeros(10)), source="ecg")
    (path := tmp_path / "af.json").write_text(SHIPPED.read_text().replace("step_q25", "step_q26"))
    with pytest.raises(InputError, match="damaged"):
        events_of(Arrays(rr=[800] * 10), model=path)


def test_a_minute_long_past_does_not_sway_the_first_after_a_pause():
    def probability(*minutes):
        detector = AfDetector()
        detector.start(beats=Signal("beats", 0, ()))
        for end, spread in minutes:
            rr_s = 0.8 * np.exp(np.random.default_rng(0).normal(0, spread, 68))
            for r, interval_s in zip(end - 60 + rr_s.cumsum(), rr_s, strict=True):
                detector.on_event(Beat(t=r, r=r, rr_ms=1000 * interval_s))
            verdict = detector.on_second(end)
        return verdict.probability

    alone = probability((3600, 0.06))
    assert probability((120, 0.25), (3600, 0.06)) == alone < probability((3540, 0.25), (3600, 0.06))


@pytest.mark.parametrize(("rates", "af"), [(None, True), (Signal("pulse", 0, ()), None)])
def test_pulses_do_not_count_while_the_rate_that_vouches_for_them_is_missing(rates, af):
    detector = AfDetector()
    detector.start(pulses=Signal("pulses", 0, ()), rates=rates)
    detector.on_event(next(e for e in of_type(events_of(sensed(patient("af", 183), "ppg")), Pulses) if e.t == 120))
    assert detector.on_second(120).af is af


@pytest.mark.parametrize(
    ("spread", "step_s", "af"), [(0.05, 1, True), (0.003, 1, None), (0.003, 3, None), (0.003, 30, True)]
)
def test_uneven_waves_are_not_af_while_their_rate_keeps_time(spread, step_s, af):
    detector, random = AfDetector(), np.random.default_rng(0)
    detector.start(pulses=Signal("pulses", 0, ()), rates=Signal("pulse", 0, ()))
    for t in range(60, 121, step_s):
        rate_bpm = 90 * np.exp(spread * random.normal())
        detector.on_event(PulseRri(t=t, rri_ms=60_000 / rate_bpm, rate_bpm=rate_bpm, status="measured"))
    detector.on_event(next(e for e in of_type(events_of(sensed(patient("af", 183), "ppg")), Pulses) if e.t == 120))
    verdict = detector.on_second(120)
    assert (verdict.af, "too steady" in (verdict.reason or "")) == (af, af is None)


@pytest.mark.parametrize("settings", [{"pulse.frame_s": 30}, {"pulse.step_s": 3}], ids=str)
def test_af_is_found_however_the_interval_is_framed(settings):
    events = Monitor(sensed(patient("af"), "ppg"), only="af", settings=settings).replay()
    assert [event.af for event in of_type(events, Af)] == [True, True]
