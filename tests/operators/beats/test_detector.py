import numpy as np
import pytest
import wfdb

from cardiostream.operators import QrsDetector
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.simulator import simulate
from cardiostream.stream.events.beats import Beat
from tests.support import assert_no_failure, chain, check_properties, of_type, run

RATES_HZ = (100, 128, 200, 250, 360, 1000, 2000)


def beats_in(ecg, rate_hz=250):
    events = run(chain(QrsDetector()), Arrays(rate_hz, ecg=ecg)).events
    assert_no_failure(events)
    return of_type(events, Beat)


def assert_finds(beats, truth, start_s, end_s, within_s=0.06):
    """Exactly the true beats between two times."""
    truth = truth[(truth > start_s) & (truth < end_s)]
    found = [beat.r for beat in beats if truth[0] - 0.15 < beat.r < truth[-1] + 0.15]
    np.testing.assert_allclose(found, truth, atol=within_s)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("gain", [0.25, -1, 5])
def test_finds_every_beat_within_a_second_at_any_rate_and_gain(rate_hz, gain):
    heart = simulate("sinus", 15, seed=1, leads=1, rate_hz=rate_hz)
    beats = beats_in(gain * heart.ecg + 300, rate_hz)
    assert_finds(beats, heart.truth.r, 0.3, 14.8, within_s=0.006)
    assert all(0 < beat.t - beat.r <= 1 for beat in beats)
    assert beats[0].rr_ms is None
    assert [beat.rr_ms for beat in beats[1:]] == pytest.approx(1000 * np.diff([beat.r for beat in beats]))


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ("sinus", {"heart_rate_bpm": 30}),
        ("sinus", {"heart_rate_bpm": 200}),
        ("sinus", {"t_wave_gain": 3.5}),
        ("sinus", {"bigeminy": True}),
        ("af", {}),
        ("sinus:6,rapid_vt", {}),
    ],
)
def test_follows_hard_rhythms_on_one_lead(scenario, options):
    heart = simulate(scenario, 30, seed=1, leads=1, rate_hz=250, **options)
    assert_finds(beats_in(heart.ecg), heart.truth.r, 10, 29.5)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_no_beats_without_a_heart(rate_hz):
    t, random = np.arange(20 * rate_hz) / rate_hz, np.random.default_rng(0)
    for ecg in (
        np.full(len(t), 300.0),
        np.full(len(t), np.nan),
        np.sin(2 * np.pi * 50 * t + 1),
        np.sin(2 * np.pi * 60 * t + 1),
        np.sin(2 * np.pi * 0.5 * t),
        random.normal(0, 0.03, len(t)),
        0.005 * (random.random(len(t)) < 0.01),
    ):
        assert not beats_in(ecg, rate_hz)


def test_silent_in_asystole_and_right_again_after_it():
    heart = simulate("sinus:10,asystole:10,sinus", 35, seed=2, leads=1, rate_hz=250, t_wave_gain=2)
    assert_finds(beats_in(3 * heart.ecg), heart.truth.r, 1, 34.5)


@pytest.mark.parametrize("fault", ["missing", "flat", "noise"])
@pytest.mark.parametrize("from_s", [0, 10])
def test_one_good_lead_is_enough(fault, from_s):
    heart = simulate("sinus", 25, seed=3, leads="II,V5", rate_hz=250)
    ecg = heart.ecg.copy()
    bad = ecg[from_s * 250 :, 0]
    bad[:] = {"missing": np.nan, "flat": bad[0], "noise": np.random.default_rng(0).normal(0, 2, len(bad))}[fault]
    assert_finds(beats_in(ecg), heart.truth.r, 2, 24.5)


def test_recovers_from_a_huge_artefact_and_from_a_drop_in_gain():
    heart = simulate("sinus", 40, seed=4, leads=1, rate_hz=250)
    ecg = heart.ecg.copy()
    ecg[200:220] += 30
    ecg[20 * 250 :] *= 0.2
    beats = beats_in(ecg)
    assert_finds(beats, heart.truth.r, 6, 19.5)
    assert_finds(beats, heart.truth.r, 24, 39.5)


@pytest.mark.parametrize("gap_s", [0.3, 5])
def test_a_gap_makes_no_beat_and_no_interval(gap_s):
    heart = simulate("sinus", 20, seed=5, leads=1, rate_hz=250)
    ecg, start_s = heart.ecg.copy(), heart.truth.r[8] + 0.2
    ecg[round(start_s * 250) :] += 50
    ecg[round(start_s * 250) : round((start_s + gap_s) * 250)] = np.nan
    beats = beats_in(ecg)
    assert all(abs(heart.truth.r - beat.r).min() < 0.01 for beat in beats)
    after = [beat for beat in beats if beat.r > start_s]
    assert after[0].r < start_s + gap_s + 1.2
    assert [beat.rr_ms is None for beat in after[:2]] == [True, False]


def test_single_lost_samples_are_bridged():
    heart = simulate("sinus", 20, seed=6, leads=1, rate_hz=250)
    ecg = heart.ecg.copy()
    ecg[::97] = np.nan
    beats = beats_in(ecg)
    assert_finds(beats, heart.truth.r, 1, 19.5)
    assert all(beat.rr_ms for beat in beats[1:])


def test_depends_on_neither_blocks_nor_later_samples():
    ecg = simulate("af", 25, seed=7, leads=3, rate_hz=360).ecg.copy()
    ecg[1500:1600] = ecg[3000:4500] = ecg[6000:7000, 1] = np.nan
    assert len(of_type(check_properties(chain(QrsDetector()), Arrays(360, ecg=ecg)).events, Beat)) > 15


@pytest.mark.parametrize("name", ["104", "108", "203"])
def test_hard_real_records(data, name):
    path = str(data / "mitdb" / name)
    notes = wfdb.rdann(path, "atr")
    truth = notes.sample[np.isin(notes.symbol, list("NVFQ/faAj"))] / 360
    found = np.array([beat.r for beat in beats_in(wfdb.rdrecord(path).p_signal, 360)])
    hits = (abs(found[:, None] - truth).min(axis=0) <= 0.15).sum()
    assert hits > 0.99 * max(len(truth), len(found))


def test_the_half_peak_rule_keeps_beats_above_half_the_highest_and_no_others():
    heart = simulate("sinus", 20, seed=1, leads=2, rate_hz=250, breathing=0)
    r, ecg = heart.truth.r, -heart.ecg
    for number, gain in ((8, 0.4), (12, 0.6)):
        ecg[round(250 * (r[number] - 0.3)) : round(250 * (r[number] + 0.45))] *= gain
    ecg[4500:4600] = np.nan
    build = chain(QrsDetector(method="half_peak"))
    beats = of_type(check_properties(build, Arrays(250, ecg=ecg)).events, Beat)
    assert_finds(beats, np.delete(r, 8), 1, 17.5, within_s=0.01)
    assert all(0 < beat.t - beat.r <= 1 for beat in beats)
    noise = np.random.default_rng(0).normal(0, 0.015, 5000)
    assert not of_type(run(build, Arrays(250, ecg=noise)).events, Beat)
