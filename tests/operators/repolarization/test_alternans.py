import numpy as np
import pytest
from scipy import stats

from cardiostream.app import Monitor
from cardiostream.operators.repolarization.alternans_beat import BIN_TIMES_S, summarise
from cardiostream.operators.repolarization.alternans_count import BeatCounter
from cardiostream.operators.repolarization.alternans_estimate import estimate_alternans
from cardiostream.operators.repolarization.alternans_svd import (
    all_beats_space,
    alternans_ratios,
    each_beat_space,
    spectra,
)
from cardiostream.sources import Arrays, Simulator, simulate
from cardiostream.stream.events.beats import BeatWave
from cardiostream.stream.events.twa import Twa, TwaFeatures
from cardiostream.stream.pipeline import Pipeline
from cardiostream.stream.routing import Wants
from tests.support import assert_no_failure, check_properties, of_type

RATE_HZ = 250
TIMES_S = BIN_TIMES_S[abs(BIN_TIMES_S) > 0.06]


def hump(t, start, end):
    return np.sin(np.pi * np.clip((t - start) / (end - start), 0, 1)) ** 2


SHAPES = {
    "t_wave": lambda t: hump(t, 0.14, 0.34),
    "early": lambda t: hump(t, 0.07, 0.21),
    "late": lambda t: hump(t, 0.26, 0.40),
    "biphasic": lambda t: hump(t, 0.10, 0.24) - hump(t, 0.22, 0.36),
}


def twa_events(ecg, names=("vx", "vy", "vz"), units=None, **settings):
    source = Arrays(RATE_HZ, ecg=ecg, names={"ecg": names}, units=units)
    settings = {f"twa.{key}": value for key, value in settings.items()}
    events = list(Monitor(source, only="twa", settings=settings).replay())
    assert_no_failure(events)
    return of_type(events, Twa)


def heart(seed=0, seconds=90, **options):
    return simulate("sinus", seconds, seed=seed, leads="frank", **options)


def with_alternans(made, size_uv, shape="t_wave", direction=(0.6, 0.64, -0.48), first=0):
    ecg, times = made.ecg.copy(), np.arange(len(made.ecg)) / RATE_HZ
    for r in made.truth.r[first::2]:
        part = slice(round(r * RATE_HZ), round((r + 0.45) * RATE_HZ))
        ecg[part] += size_uv / 1000 * SHAPES[shape](times[part] - r)[:, None] * direction
    return ecg


@pytest.mark.parametrize("kind", ["white", "wandering in bursts"])
def test_p_value_is_uniform_on_noise(kind):
    random = np.random.default_rng(5)
    p_values = []
    for _ in range(400):
        waves = random.normal(0, 10, (100, 3, len(TIMES_S)))
        usable = np.ones(100, bool)
        if kind != "white":
            waves = np.cumsum(waves, axis=2) * np.exp(random.normal(0, 0.7, (100, 1, 1)))
            waves += np.sin(0.3 * np.arange(100))[:, None, None] * 30 * SHAPES["t_wave"](TIMES_S)
            usable = random.random(100) > 0.1
        p_values.append(estimate_alternans(waves, usable, random.normal(size=(100, 2)), TIMES_S, 0.36).p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert np.mean(np.array(p_values) < 0.01) <= 0.025


def test_the_ratio_of_three_is_not_a_significance_level():
    noise = np.random.default_rng(0).normal(size=(100, 3000, 2)) + np.array([50, 0])
    fired = np.mean(spectra(noise, np.ones(100, bool)).ratios > 3)
    assert 0.1 < fired < 0.25


def test_alternans_ratio_is_equation_4_1():
    frequencies, power = np.arange(51) / 100, np.full((1, 51, 1), 1e6)
    power[0, 36:47, 0], power[0, 47:, 0] = np.arange(11), (1, 40, 2, 3)
    assert alternans_ratios(frequencies, power).item() == pytest.approx((40 - 5) / np.sqrt(11))


def test_both_feature_spaces_are_the_left_singular_vectors():
    waves = np.random.default_rng(1).normal(size=(20, 3, 30)) + np.outer([9, 4, -5], np.hanning(30))
    left, sizes, _ = np.linalg.svd(waves.reshape(60, 30), full_matrices=False)
    together = all_beats_space(waves)
    np.testing.assert_allclose(abs(together.points.reshape(60, 2)), abs(left[:, :2]), atol=1e-9)
    assert together.restoration[1] == pytest.approx(1 - np.linalg.norm(sizes[2:]) / np.linalg.norm(sizes))
    apart = each_beat_space(waves @ waves.transpose(0, 2, 1)).points
    np.testing.assert_allclose(abs(apart), abs(np.linalg.svd(waves)[0][:, :, :2]), atol=1e-9)
    assert ((apart[1:] * apart[:-1]).sum(axis=1) > 0).all()


@pytest.mark.parametrize(
    ("later", "ectopic", "steps"),
    [
        ((0.6, 2), 0.6, 2),  # a ventricular beat with its pause
        ((0.5, 1.5), 0.5, 2),  # an atrial one, which resets the sinus node
        ((2,), None, 2),  # a missed beat
        ((0.45, 1), None, 1),  # noise taken for a beat
    ],
)
def test_the_count_survives(later, ectopic, steps):
    counter = BeatCounter()
    for r in range(-10, 1):
        counter.count(r, False)
    before = counter.number
    for r in later:
        counter.count(r, r == ectopic)
    assert counter.number - before == steps


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", [0, 1])
def test_any_shape_and_direction_is_measured_through_deep_breathing(shape, seed):
    direction = np.random.default_rng([seed, len(shape)]).normal(size=3)
    made = heart(seed, breathing=0.15, sinus_arrhythmia=0.05, wander_uv=150)
    (event,) = twa_events(with_alternans(made, 30, shape, direction / np.linalg.norm(direction)))
    assert event.positive
    assert event.amplitude_uv == pytest.approx(30, abs=5)


@pytest.mark.parametrize("beats_per_breath", [2, 3, 4])
def test_breathing_in_step_with_the_heart_makes_no_alternans(beats_per_breath):
    options = {"heart_rate_bpm": 60, "breaths_per_min": 60 / beats_per_breath, "sinus_arrhythmia": 0.002}
    events = [twa_events(heart(seed, breathing=0.15, wander_uv=200, **options).ecg)[0] for seed in range(8)]
    assert sum(bool(event.positive) for event in events) <= 1  # one in a hundred is, by design


def missing_beats(ecg, made):
    for beat in made.truth.beats[20:-2:29]:
        part = slice(round((beat.r - 0.22) * RATE_HZ), round((beat.r + 0.45) * RATE_HZ))
        ecg[part] = np.linspace(ecg[part.start], ecg[part.stop], part.stop - part.start)
    return ecg


def lost_samples(ecg, made):
    ecg[45 * RATE_HZ : 47 * RATE_HZ] = np.nan
    return ecg


@pytest.mark.parametrize(
    ("options", "damage"),
    [({"ectopy": 0.05}, None), ({"atrial_ectopy": 0.05}, None), ({}, missing_beats), ({}, lost_samples)],
)
@pytest.mark.parametrize("shape", ["t_wave", "biphasic"])
def test_ectopic_and_missed_beats_neither_make_nor_hide_alternans(options, damage, shape):
    made = heart(len(shape), **options)
    assert damage or any(beat.kind != "sinus" for beat in made.truth.beats)
    damage = damage or (lambda ecg, _: ecg)
    (without,), (found,) = (twa_events(damage(with_alternans(made, size, shape), made)) for size in (0, 25))
    assert without.positive is False
    assert without.amplitude_uv < 4
    assert found.positive
    assert found.amplitude_uv == pytest.approx(25, abs=4)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_ectopic_beat_that_reverses_the_phase_does_not_hide_alternans(shape):
    made = heart(3, ectopy=0.02)
    ectopic = [beat for beat in made.truth.beats if beat.kind != "sinus"]
    middle = round(min(ectopic, key=lambda beat: abs(beat.r - 45)).r * RATE_HZ)
    assert 25 < middle / RATE_HZ < 65
    (event,) = twa_events(
        np.vstack([with_alternans(made, 30, shape)[:middle], with_alternans(made, 30, shape, first=1)[middle:]])
    )
    assert event.positive
    assert event.amplitude_uv == pytest.approx(30, abs=5)


def test_visible_alternans_and_the_overlaid_beats():
    (event,) = twa_events(with_alternans(heart(), 400, "biphasic", (0, 1, 0)))
    assert event.amplitude_uv == pytest.approx(400, rel=0.08)
    assert event.lead == "Y"
    assert abs(np.subtract(event.even_uv, event.odd_uv)).max() == pytest.approx(400, rel=0.1)


def test_alternans_of_the_qrs_does_not_hide_that_of_the_t_wave():
    made = heart()
    ecg = with_alternans(made, 30)
    for r in made.truth.r[::2]:
        ecg[round((r - 0.03) * RATE_HZ) : round((r + 0.03) * RATE_HZ)] *= 1.1
    (event,) = twa_events(ecg)
    assert event.positive
    assert event.amplitude_uv == pytest.approx(30, abs=5)


def test_twva2_is_blind_to_a_pure_change_of_size():
    made = heart(breathing=0, wander_uv=0)
    ecg = made.ecg.copy()
    for beat in made.truth.beats[::2]:
        ecg[round((beat.r + 0.07) * RATE_HZ) : round(beat.t_end * RATE_HZ)] *= 1.2
    (event,) = twa_events(ecg)
    assert event.positive
    assert event.ratio_twva1_series > 100 > event.ratio_twva2_series


def test_the_thesis_knots_and_rule_can_be_selected():
    ecg = simulate("alternans", 90, heart_rate_bpm=130).ecg
    (ours,), (thesis,) = twa_events(ecg), twa_events(ecg, baseline="rr_spline")
    assert ours.ratio_twva1_series != thesis.ratio_twva1_series
    assert twa_events(ecg, method="twva1_series")[0].positive
    assert twa_events(ecg, method="twva1_series", ratio_threshold=1e9)[0].positive is False


@pytest.mark.parametrize(("leads", "size_uv"), [(12, 60), ("II", 61), ("II,V5", 73), (6, None)])
def test_other_sets_of_leads(leads, size_uv):
    made = simulate("alternans", 90, leads=leads)
    (event,) = twa_events(made.ecg, made.leads)
    assert event.positive
    assert size_uv is None or event.amplitude_uv == pytest.approx(size_uv, rel=0.15)
    assert (event.ratio_twva2_angle is None) == (leads == "II")


@pytest.mark.parametrize(("rate_hz", "bpm"), [(100, 100), (128, 45), (2000, 170)])
def test_other_rates(rate_hz, bpm):
    source = Simulator("alternans", seconds=60, rate_hz=rate_hz, heart_rate_bpm=bpm)
    (event,) = of_type(Monitor(source, only="twa").replay(), Twa)
    assert event.positive
    assert event.amplitude_uv == pytest.approx(60, rel=0.15)


def test_raw_counts_give_no_microvolts():
    (event,) = twa_events(200 * simulate("alternans", 40).ecg, units={"ecg": "counts"})
    assert event.amplitude_uv is None
    assert "scale" in event.reason


@pytest.mark.parametrize("dead", [np.nan, 0.0])
def test_a_dead_lead_is_left_out(dead):
    ecg = with_alternans(heart(), 40, direction=(1, 0, 0))
    ecg[:, 2] = dead
    assert twa_events(ecg)[0].amplitude_uv == pytest.approx(40, abs=4)


@pytest.mark.parametrize(
    ("scenario", "seconds", "options", "reason"),
    [
        ("sinus", 15, {}, "too few beats"),
        ("asystole", 90, {}, "too few beats"),
        ("af", 90, {}, "irregular"),
        ("sinus", 90, {"bigeminy": True}, "irregular"),
        ("sinus", 90, {"noise_uv": 300}, "noise"),
        ("rapid_vt", 90, {}, "a minute"),
    ],
)
def test_what_cannot_be_judged_is_null_with_a_reason(scenario, seconds, options, reason):
    (event,) = twa_events(simulate(scenario, seconds, leads="frank", **options).ecg)
    assert (event.t, event.amplitude_uv, event.p_value, event.positive) == (seconds, None, None, None)
    assert reason in event.reason


def test_schedule_and_independence_of_blocks_and_runner():
    source = Simulator("alternans", seconds=65, ectopy=0.02)
    seen = check_properties(lambda s: Monitor(s, only="twa", settings={"twa.window_s": 30}), source, seeds=(1,))
    assert [event.t for event in of_type(seen.events, Twa)] == [30, 40, 50, 60]
    assert {detail.method for detail in of_type(seen.events, TwaFeatures)} == {"twva1", "twva2"}


@pytest.mark.parametrize(("t_end", "sigmas"), [("tangent", 2), ("peak_slope", 1 / (1 - np.exp(-0.5)))])
def test_where_a_gaussian_t_wave_ends(t_end, sigmas):
    """The thesis's line runs from the peak through the steepest point, which is one sigma later."""
    source = Arrays(RATE_HZ, ecg=heart(seconds=8, heart_rate_bpm=60).ecg)
    wave = of_type(list(Monitor(source, only="twa").replay(details=True)), BeatWave)[3]
    times_s = (np.arange(len(wave.samples)) - wave.r_row) / RATE_HZ
    beat = np.outer(np.exp(-0.5 * ((times_s - 0.26) / 0.06) ** 2), (0.3, -0.2, 0.1))
    found = summarise(0, wave, beat, np.arange(3), 100, t_end).times_s[2]
    assert found == pytest.approx(0.26 + sigmas * 0.06, abs=0.005)


def test_the_thesis_as_published_finds_alternans_at_rest():
    settings = {"beats.method": "half_peak", "waves.j_point": "inflection", "twa.baseline": "rr_spline"}
    settings |= {"twa.t_end": "peak_slope", "twa.svd_rate_hz": 200, "twa.method": "twva2_series"}
    source = Arrays(RATE_HZ, ecg=with_alternans(heart(heart_rate_bpm=60), 50, direction=(0, 0.6, 0.8)))
    (event,) = of_type(list(Monitor(source, only="twa", settings=settings).replay()), Twa)
    assert event.positive
    assert event.ratio_twva2_series > 20


def test_rare_results_keep_no_more_beats_than_a_window():
    monitor = Monitor(only="twa", settings={"twa.window_s": 30, "twa.every_s": 3600})
    source = Arrays(RATE_HZ, ecg=heart().ecg)
    pipeline = Pipeline(monitor.for_signals(source.signals), "bed", source.signals, Wants())
    for block in source.read():
        pipeline.put(block)
    list(pipeline.step())
    (window,) = (node.operator._window for key, node in pipeline.nodes.items() if key.node == "twa")
    assert 59 < window._beats[0].r < 62
