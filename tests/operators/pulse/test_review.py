"""The second opinion refuses what deceives the first, and keeps hard pulses."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from bench.accuracy import _noises, _recorded_noise, _wrist
from bench.accuracy.no_pulse import runners_motion
from bench.accuracy.pulse import seconds_of
from bench.models._gait_corpus import gait_case
from bench.models._pulse_corpus import Case
from bench.models._pulse_frames import cleaned, cues_of
from bench.models._review_corpus import breath
from cardiostream.operators.model_file import load_model, save_model
from cardiostream.operators.pulse.cues import CUES
from cardiostream.operators.pulse.model import KIND, SHIPPED, VERSION, Limits, Parameters, load
from cardiostream.operators.pulse.presence import Presence
from cardiostream.operators.pulse.review import REVIEW_CONVOLUTIONS, SAMPLES, SPANS, TRACES, review, trace
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.files import open_recording
from cardiostream.sources.simulator import simulate
from cardiostream.stream import InputError

UNREVIEWED = Path(__file__).parents[2] / "formats" / "pulse-model-v2.json"


def seconds_with_a_rate(source, **settings):
    return sum(event.rate_bpm is not None for event in seconds_of(source, **settings))


def traces_of(wave, rate_bpm=75.0):
    traces = np.empty((SAMPLES, TRACES), np.float32)
    trace(wave, rate_bpm, traces)
    return traces


def some_wave():
    return np.random.default_rng(0).normal(size=SAMPLES).cumsum()


@pytest.mark.parametrize(("kind", "seed"), [("clipped", 5403), ("lopsided", 5233), ("bursts", 5188)])
def test_noise_that_deceives_the_first_opinion_gets_no_rate(kind, seed):
    source = Arrays(50, ppg=_noises.draw(_wrist.Wrist([seed, *kind.encode()], 300, 50), kind))
    assert seconds_with_a_rate(source, pulse__model=UNREVIEWED) > 100
    assert seconds_with_a_rate(source) == 0


def test_the_harmonics_of_a_ventilator_are_no_pulse():
    wrists = (_wrist.Wrist(seed, 90, 50) for seed in range(20))
    sources = [Arrays(50, ppg=breath(wrist) + 0.1 * _noises.draw(wrist, "pink")) for wrist in wrists]
    assert sum(seconds_with_a_rate(source, pulse__model=UNREVIEWED) for source in sources) > 100
    assert sum(map(seconds_with_a_rate, sources)) == 0


@pytest.mark.parametrize("name", _recorded_noise.NAMES)
def test_recorded_noise_gets_no_rate(name, data, monkeypatch):
    monkeypatch.setenv("CARDIOSTREAM_DATA", str(data))
    leads = _recorded_noise.leads(name, last_third=True).T
    assert [seconds_with_a_rate(Arrays(_recorded_noise.RATE_HZ, ppg=lead)) for lead in leads] == [0, 0]


def test_a_gait_with_no_accelerometer_seldom_gets_a_rate():
    cases = [gait_case(seed, 57, worn=False, sensed=False) for seed in range(20)]
    sources = [Arrays(each.rate_hz, ppg=each.ppg) for each in cases]
    assert sum(seconds_with_a_rate(source, pulse__model=UNREVIEWED) for source in sources) > 500
    assert sum(map(seconds_with_a_rate, sources)) < 50


def test_runners_motion_gets_no_rate_beside_its_accelerometer(data, monkeypatch):
    monkeypatch.setenv("CARDIOSTREAM_DATA", str(data))
    assert list(map(seconds_with_a_rate, runners_motion(through_tissue=False, sensed=True))) == 39 * [0]


@pytest.mark.parametrize("bpm", [60, 72, 90])
@pytest.mark.parametrize("noise", [0.1, 0.3])
def test_two_sines_in_white_noise_are_not_taken_for_a_gait(bpm, noise):
    times = np.arange(125 * 40) / 125
    phase = 2 * np.pi * np.cumsum(bpm / 60 * (1 + 0.03 * np.sin(np.pi / 2 * times))) / 125
    wave = np.sin(phase) + 0.5 * np.sin(2 * phase) + noise * np.random.default_rng(0).normal(size=len(times))
    assert [event.rate_bpm for event in seconds_of(Arrays(125, ppg=wave))[4:]] == pytest.approx(29 * [bpm], abs=3)


def test_a_faint_pulse_under_breathing_keeps_its_rate(data):
    assert seconds_with_a_rate(open_recording(data / "mimic-perform-af" / "mimic_perform_non_af_014.hea")) > 0.9 * 1200


@pytest.mark.parametrize(
    ("reviews", "expected"),
    [
        ([-0.1, 0.9, 1.9, 2.9, 3.9, 3.9, 4.1, 0.1, -0.1, 0.1], "......SS.S"),
        ([0.1, 1.1, 3.9, 3.9, 3.9, 3.9], "SSSS.."),
        ([5, -1, -1, -1, 3, 5], "S....S"),
        ([math.nan, 5, math.nan], ".S."),
    ],
)
def test_the_review_must_confirm_a_proof_and_may_overrule_it(reviews, expected):
    presence, said = Presence(load(None).presence, Limits(5, 2, 0, to_confirm=4), 2), ""
    for each in reviews:
        presence.weigh(10, each)
        said += "S" if presence.seen else "f" if presence.found else "."
    assert said == expected


@pytest.mark.parametrize(("reviewed", "times"), [(9.0, 24), (11.0, 3)])
def test_only_a_review_beyond_doubt_stands_for_later_frames(reviewed, times):
    model, asked = load(None), []
    clear = Case(simulate("sinus", 47, ppg=1).ppg, None, 125, None, None, False, "")
    values = cues_of(cleaned(clear), model.tracker)[0].astype(float)
    presence = Presence(model.presence, model.limits, 30)
    for row in values[:-24]:
        presence.update(row)
    for row in values[-24:]:
        presence.update(row, lambda grounds: asked.append(grounds) or reviewed)
    assert len(asked) == times


@pytest.mark.parametrize("gain", [-1, 1e-30, -1e30])
def test_traces_do_not_depend_on_gain_or_polarity(gain):
    assert traces_of(gain * some_wave()) == pytest.approx(traces_of(some_wave()), abs=1e-5)


@pytest.mark.parametrize("missing", [slice(0, 200), slice(300, 340), slice(None)])
def test_missing_samples_are_marked_and_spoil_nothing(missing):
    wave = some_wave()
    wave[missing] = np.nan
    traces = traces_of(wave)
    assert np.isfinite(traces).all()
    assert (traces[1:, -1] == np.isfinite(np.diff(wave))).all()


def test_the_review_is_the_network_that_its_weights_describe():
    weights, grounds = load(None).review, np.random.default_rng(1).normal(size=CUES + 49).astype(np.float32)
    units = traces_of(some_wave()).astype(float)
    for layer, (width, stride) in zip(weights, REVIEW_CONVOLUTIONS, strict=False):
        sums = [signal.correlate(units, own.reshape(width, -1), "valid")[::stride, 0] for own in layer[:-1].T]
        units = np.maximum(np.transpose(sums) + layer[-1], 0)
    inputs = np.concatenate([*(units[-span:].mean(axis=0) for span in SPANS), grounds, [1]])
    (expected,) = np.append(np.maximum(inputs @ weights.joined, 0), 1) @ weights.output
    assert len(units) == SPANS[0]
    assert review(weights, some_wave(), 75.0, grounds) == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("damage", [lambda part: part["wave_3"].pop(), lambda part: part["joined"].pop(), dict.clear])
def test_a_damaged_review_is_refused(tmp_path, damage):
    provenance, parameters = load_model(SHIPPED, KIND, VERSION, Parameters)
    damage(parameters.review)
    save_model(tmp_path / "pulse.json", KIND, VERSION, provenance, parameters)
    with pytest.raises(InputError, match="damaged model"):
        load(tmp_path / "pulse.json")
