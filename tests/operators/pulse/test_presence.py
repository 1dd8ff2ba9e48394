"""No pulse gives no rate and no AF, and an irregular pulse stays readable."""

import math
from pathlib import Path

import numpy as np
import pytest

from bench.accuracy import _noises, _wrist
from bench.models._pulse_corpus import Case
from bench.models._pulse_frames import cleaned, cues_of
from bench.models._pulse_presence import log_odds as trained_log_odds
from cardiostream.app.ready import Monitor
from cardiostream.operators.model_file import load_model, save_model
from cardiostream.operators.pulse.model import KIND, SHIPPED, VERSION, Limits, Parameters, load
from cardiostream.operators.pulse.presence import Presence
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.files import open_recording
from cardiostream.sources.simulator import simulate
from cardiostream.stream import InputError
from tests.support import assert_no_failure


def answers(source, **settings):
    """Each second's rate, NaN for none, and each minute's verdict on AF."""
    events = list(Monitor(source, only="pulse,af", settings={"af.source": "ppg", **settings}).replay())
    assert_no_failure(events)
    rates = np.array([event.rate_bpm for event in events if event.type == "pulse_rri"], float)
    return rates, [event.af for event in events if event.type == "af"]


def assert_nothing_is_found(source):
    rates, verdicts = answers(source)
    assert (np.isfinite(rates).sum(), set(verdicts)) == (0, {None})


@pytest.mark.parametrize("kind", [*_noises.TRAINED_ON, *_noises.UNSEEN])
def test_noise_gives_no_rate_and_no_af(kind):
    for seed, rate_hz, channels in ((0, 125, 1), (1, 50, 2)):
        wrist = _wrist.Wrist([seed, *kind.encode()], 120, rate_hz)
        assert_nothing_is_found(
            Arrays(rate_hz, ppg=np.column_stack([_noises.draw(wrist, kind) for _ in range(channels)]))
        )


@pytest.mark.parametrize("seed", range(3))
def test_skewed_and_narrow_noise_give_no_rate_and_no_af(seed):
    wrist = _wrist.Wrist(seed, 180)
    smooth = wrist.noise(0, 3)
    assert_nothing_is_found(Arrays(125, ppg=smooth + 0.3 * smooth**2))
    assert_nothing_is_found(Arrays(125, ppg=wrist.noise(0.7, 2, 12)))


@pytest.mark.parametrize("seed", range(3))
def test_motion_with_no_pulse_gives_no_rate_and_no_af(seed):
    ppg, acc, _ = _wrist.recording(seed, 120, pulse=0)
    assert_nothing_is_found(Arrays(125, ppg=ppg, acc=acc))


def test_a_pulse_that_vanishes_in_motion_soon_loses_its_rate():
    late_s = []
    for seed in range(6):
        ppg, acc, _ = _wrist.recording(seed, 130, pulse=np.arange(130 * 125) < 70 * 125)
        rates, _ = answers(Arrays(125, ppg=ppg, acc=acc))
        assert np.isfinite(rates[30:60]).mean() > 0.8
        late_s.append(np.isfinite(rates[63:]).sum())
    assert np.mean(late_s) < 15


def test_the_peaks_of_shot_noise_pass_for_af_unless_a_pulse_must_be_proved():
    hits = np.random.default_rng(0).random(125 * 240) < 1.3 / 125
    rise = np.arange(150) / 12
    source = Arrays(
        125, ppg=np.convolve(hits, rise**2 * np.exp(-rise))[: len(hits)] + 1e-3 * np.sin(np.arange(len(hits)))
    )
    assert True in answers(source, **{"pulse.assume_worn": True})[1]
    assert set(answers(source)[1]) == {None}


def test_noise_that_wins_a_doubtful_rate_is_still_not_af():
    noises = (_noises.draw(_wrist.Wrist([seed, *b"lopsided"], 300), "lopsided") for seed in range(100, 124))
    assert {verdict for noise in noises for verdict in answers(Arrays(125, ppg=noise))[1]} == {None}


@pytest.mark.parametrize("options", [{"ectopy": 0.2}, {"atrial_ectopy": 0.15}, {"bigeminy": True}], ids=str)
def test_ectopy_keeps_its_rate(options):
    rates, verdicts = answers(Arrays(125, ppg=simulate("sinus", 120, seed=1, leads=1, ppg=1, **options).ppg))
    assert (np.isfinite(rates).mean() > 0.95, verdicts) == (True, [False])


@pytest.mark.parametrize("bpm", [40, 60, 75, 100, 140, 180])
@pytest.mark.parametrize("shape", ["sine", "hump", "dicrotic"])
def test_a_perfectly_regular_pulse_has_a_rate(shape, bpm):
    beats = np.arange(125 * 30) * bpm / (60 * 125)
    hump, second = (np.exp(-(((beats % 1 - at) / 0.12) ** 2)) for at in (0.3, 0.6))
    wave = {"sine": np.sin(2 * np.pi * beats), "hump": hump, "dicrotic": hump + 0.4 * second}[shape]
    rates, _ = answers(Arrays(125, ppg=wave + 0.01 * np.random.default_rng(0).normal(size=len(wave))))
    assert rates[8:] == pytest.approx(bpm, abs=1.5)


@pytest.mark.parametrize("name", ["af_001", "af_006"])
def test_af_stays_readable_in_patients_that_the_model_has_not_seen(data, name):
    rates, verdicts = answers(open_recording(data / "mimic-perform-af" / f"mimic_perform_{name}.hea"))
    assert np.isfinite(rates).mean() > 0.95
    assert verdicts.count(True) >= 18


def test_a_model_whose_layers_do_not_fit_is_refused(tmp_path):
    provenance, parameters = load_model(SHIPPED, KIND, VERSION, Parameters)
    parameters.presence["first"].pop()
    save_model(tmp_path / "pulse.json", KIND, VERSION, provenance, parameters)
    with pytest.raises(InputError, match="do not fit together"):
        answers(Arrays(125, ppg=np.zeros(10)), **{"pulse.model": tmp_path / "pulse.json"})


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_stored_models_still_work(version):
    stored = Path(__file__).parents[2] / "formats" / f"pulse-model-v{version}.json"
    simulation = simulate("sinus", 20, ppg=1)
    rates, _ = answers(Arrays(125, ppg=simulation.ppg), **{"pulse.model": stored})
    assert rates[-1] == pytest.approx(simulation.truth.rate_bpm(19), abs=2)
    noise = np.random.default_rng(0).normal(size=125 * 30)
    assert np.isnan(answers(Arrays(125, ppg=noise), **{"pulse.model": stored})[0]).all()


@pytest.mark.parametrize(
    ("log_odds", "longest_doubt_s", "expected"),
    [
        ([4, 4, 4, 4], math.inf, "...."),
        ([4, 6, 3, 1, -1, 1, 3], 3, ".SSf.fS"),
        ([6, 1, 1, 1, 3, 6], 2, "Sff..S"),
        ([6, 3, 1, 3], 0, "SS.."),
    ],
)
def test_a_pulse_is_proved_before_it_is_seen_and_the_proof_lapses(log_odds, longest_doubt_s, expected):
    presence, said = Presence(load(None).presence, Limits(5, 2, 0), longest_doubt_s), ""
    for each in log_odds:
        presence.weigh(each)
        said += "S" if presence.seen else "f" if presence.found else "."
    assert said == expected


@pytest.mark.parametrize(("frames_before", "least"), [(0, 3.5), (1, 4.5), (2, 5.5), (3, 6), (50, 6)])
def test_the_first_frames_need_less_proof(frames_before, least):
    presence = Presence(load(None).presence, Limits(6, 2, 0, head_start=2.5), 30)
    for log_odds in (least - 0.1, least + 0.1):
        presence.forget()
        for each in [*frames_before * [0], log_odds]:
            presence.weigh(each)
        assert presence.seen == (log_odds > least)


@pytest.mark.parametrize("worn", [True, False])
def test_the_kernels_give_the_odds_that_training_calibrated(worn, monkeypatch):
    model, found = load(None), []
    wrist = _wrist.recording(0, 30, pulse=float(worn))
    values, _, _ = cues_of(cleaned(Case(*wrist[:2], 125, None, None, False, "")), model.tracker)
    presence = Presence(model.presence, model.limits, 30)
    monkeypatch.setattr(presence, "weigh", lambda log_odds, reviewed: found.append(log_odds))
    for row in values:
        presence.update(row.astype(float))
    assert found == pytest.approx(trained_log_odds(model.presence, values[None])[0], abs=0.01)
    assert (found[-1] > 0) == worn
