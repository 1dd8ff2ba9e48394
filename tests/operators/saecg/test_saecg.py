import functools

import numpy as np
import pytest
import pywt
import wfdb
from scipy import signal

from cardiostream.app.ready import Monitor
from cardiostream.operators import SignalAverager
from cardiostream.operators.saecg.crystals import cost_functions, crystals, gauss_markov_lags_ms
from cardiostream.operators.saecg.late_potentials import measure_filtered_qrs
from cardiostream.operators.saecg.scalograms import FAMILIES, scalogram
from cardiostream.operators.saecg.simson import simson_filter
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.simulator import simulate
from cardiostream.stream.errors import GraphError, UsageError
from cardiostream.stream.events.saecg import AveragedBeat, Saecg
from tests.support import assert_no_failure, check_properties, of_type, run

XYZ = {"ecg": ["X", "Y", "Z"]}


@functools.cache
def heart(scenario="sinus", seconds=60, rate_hz=1000, **options):
    return simulate(scenario, seconds, seed=1, leads="frank", rate_hz=rate_hz, **options).ecg


def monitor(**settings):
    return lambda source: Monitor(source, only="saecg", settings={f"saecg.{k}": v for k, v in settings.items()})


def reports(ecg, rate_hz=1000, names=XYZ, units=None, kind=Saecg, **settings):
    events = run(monitor(**settings), Arrays(rate_hz, ecg=ecg, names=names, units=units)).events
    assert_no_failure(events)
    return of_type(events, kind)


def tone(hz, count=600):
    return np.sin(2 * np.pi * hz * np.arange(count) / 1000)


@pytest.fixture(scope="module")
def healthy(data):
    return wfdb.rdrecord(str(data / "ptbdb" / "s0308lre"), sampto=60_000, channel_names=["vx", "vy", "vz"]).p_signal


def test_a_real_heart_is_negative_and_hum_does_not_ring_into_late_potentials(healthy):
    plain, hummed = reports(healthy)[-1], reports(healthy + 0.1 * tone(50.02, len(healthy))[:, None])[-1]
    assert plain.late_potentials is hummed.late_potentials is False
    assert hummed.fqrs_ms == pytest.approx(plain.fqrs_ms, abs=3)
    assert hummed.noise_uv < 1


@pytest.mark.parametrize("rate_hz", [1000, 2000])
def test_late_potentials_show_in_the_criteria_and_in_the_scalograms(rate_hz):
    plain, late = (reports(heart(rate_hz=rate_hz, late_potentials_uv=uv), rate_hz)[-1] for uv in (0, 12))
    assert (plain.late_potentials, late.late_potentials) == (False, True)
    assert late.fqrs_ms - plain.fqrs_ms == pytest.approx(50, abs=12)
    assert late.morlet_late_uv2 > 2 * plain.morlet_late_uv2
    assert late.crystal_power_uv2[3] > plain.crystal_power_uv2[3]


def test_noise_falls_as_the_root_of_the_beats_and_is_the_true_residue():
    events = reports(heart(seconds=150, noise_uv=10), every_beats=10, reports_kept=50, min_beats=10)
    beats, noise = np.array([(event.beats, event.noise_uv) for event in events]).T
    assert np.polyfit(np.log(beats), np.log(noise), 1)[0] == pytest.approx(-0.5, abs=0.08)
    # Three leads, of whose 500 Hz the filter passes about 213.
    assert noise[-1] == pytest.approx(10 * np.sqrt(3 * 213 / 500 / beats[-1]), rel=0.2)


def test_noisy_beats_weigh_little_and_ectopic_ones_nothing():
    clean = heart()
    noisy = clean.copy()
    noisy[:20_000] += np.random.default_rng(0).normal(0, 0.03, (20_000, 3))
    assert reports(noisy)[-1].noise_uv < 1.15 * reports(clean[20_000:])[-1].noise_uv
    ectopic = reports(heart(ectopy=0.15))[-1]
    assert ectopic.late_potentials is False
    assert ectopic.fqrs_ms == pytest.approx(reports(clean)[-1].fqrs_ms, abs=4)


def test_a_long_stream_forgets_its_old_beats():
    ecg = np.vstack([heart(late_potentials_uv=12), heart()])
    events = reports(ecg, every_beats=20, reports_kept=3)
    assert max(event.beats for event in events) == 60
    assert (events[2].late_potentials, events[-1].late_potentials) == (True, False)


@pytest.mark.parametrize(
    ("make", "options", "reason"),
    [
        (lambda: heart()[:10_000], {}, "too few"),
        (lambda: np.zeros((10_000, 3)), {}, "no beats"),
        (lambda: heart("af"), {}, "irregular"),
        (lambda: heart(noise_uv=16), {}, "too much noise"),
        (lambda: heart() * [1, 1, 0], {}, "lead Z is flat"),
        (lambda: heart()[:, :1], {"names": None}, "X, Y and Z"),
        (lambda: 200 * heart(), {"units": {"ecg": "counts"}}, "scale"),
    ],
)
def test_what_cannot_be_judged_is_null_with_the_reason(make, options, reason):
    event = reports(make(), **options)[-1]
    assert event.late_potentials is None
    assert reason in event.reason


def test_a_low_rate_and_an_unknown_wavelet_are_refused():
    with pytest.raises(GraphError, match="1000 Hz or more"):
        reports(heart()[::2], 500)
    with pytest.raises(UsageError, match="orthogonal"):
        SignalAverager(wavelet="bior2.2")


def test_events_depend_on_neither_blocks_nor_later_samples():
    ecg = heart()[:20_000].copy()
    ecg[7000:7400] = np.nan
    seen = check_properties(monitor(every_beats=10, min_beats=10), Arrays(1000, ecg=ecg, names=XYZ), seeds=(1,))
    assert [event.beats for event in of_type(seen.events, Saecg)][:2] == [10, 20]
    drawn = of_type(seen.events, AveragedBeat)[-1]
    assert drawn.crystals_uv.shape == drawn.costs["dimension"].shape == (16, len(drawn.time_ms))
    assert drawn.qrs_onset_ms < drawn.time_ms[np.linalg.norm(drawn.beat_uv, axis=1).argmax()] < drawn.qrs_end_ms


def test_simsons_filter_rings_into_the_qrs_and_not_out_of_it():
    beat = np.zeros((600, 1))
    beat[220:280] = 1000
    filtered = simson_filter(beat, 250, 1000.0, 40.0, 250.0)
    assert not filtered[:220].any()
    assert not filtered[280:].any()
    forwards = signal.sosfilt(signal.butter(4, (40, 250), "band", fs=1000, output="sos"), beat[:250, 0])
    np.testing.assert_allclose(filtered[:250, 0], forwards, atol=1e-8)


def test_the_three_measures_of_a_known_magnitude():
    magnitude = np.full(600, 0.5)
    magnitude[210:290], magnitude[290:340], magnitude[380:385] = 100, 10, 6
    qrs = measure_filtered_qrs(magnitude, 250, 1000.0, 3.0)
    assert qrs[2:] == pytest.approx((130, 10, 50), abs=3)
    assert measure_filtered_qrs(np.full(600, 0.5), 250, 1000.0, 3.0) is None


@pytest.mark.parametrize("family", FAMILIES)
def test_a_scalogram_peaks_at_a_bursts_time_and_frequency_and_ignores_an_offset(family):
    power = scalogram(1000 + 10 * tone(120) * np.exp(-(((np.arange(600) - 330) / 20) ** 2)), family)
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert FAMILIES[family].frequencies_hz[row] == pytest.approx(120, rel=0.15)
    assert column == pytest.approx(330, abs=3)


@pytest.mark.parametrize(("hz", "crystal"), [(18, 0), (70, 2), (105, 3), (230, 7), (270, 8)])
def test_crystals_are_numbered_by_frequency(hz, crystal):
    assert np.sum(crystals(tone(hz) * np.hanning(600), "db10") ** 2, axis=1).argmax() == crystal


def test_crystals_hold_the_wavelet_packets_coefficients_and_all_the_power():
    beat = np.zeros(1024)
    beat[450:550] = np.random.default_rng(0).normal(size=100)
    found = crystals(beat, "db10")
    for row, node in zip(found, pywt.WaveletPacket(beat, "db10", "periodization").get_level(4, "freq"), strict=True):
        assert any(np.allclose(np.sort(row[shift::16]), np.sort(node.data)) for shift in range(16))
    assert cost_functions(found, 0, True)["power"][:, -1].sum() == pytest.approx(beat @ beat)


@pytest.mark.parametrize("every_shift", [True, False])
def test_the_costs_of_equal_coefficients(every_shift):
    coefficients = np.zeros((1, 600))
    coefficients[0, 100:180] = 3  # five coefficients of the packet
    costs = {name: cost[0, 179] for name, cost in cost_functions(coefficients, 100, every_shift).items()}
    expected = {"power": 45, "entropy": np.log(5), "dimension": 5}
    assert costs == pytest.approx(expected | {"entropy_cost": -45 * np.log(9), "gauss_markov": 5 * np.log(9)})


def test_a_faint_tail_delays_the_gauss_markov_peak_but_not_the_power():
    coefficients = np.full((3, 600), 0.2)
    coefficients[:2, 200:260], coefficients[1, 260:300] = 100, 2
    lags = gauss_markov_lags_ms(cost_functions(coefficients, 160, True))
    assert lags[:2] == pytest.approx([3, 43], abs=1)
    assert np.isnan(lags[2])


def test_noise_does_not_hide_the_plateau_of_a_weak_crystal():
    coefficients = np.full((1, 600), 0.5)
    coefficients[0, 200:260] = 2
    assert gauss_markov_lags_ms(cost_functions(coefficients, 160, True))[0] == pytest.approx(3, abs=1)


def test_the_gauss_markov_peak_lags_the_dimension_too():
    coefficients = np.full((1, 600), 0.02)
    coefficients[0, 200:260], coefficients[0, 260:300] = 100, 2
    lag_ms = gauss_markov_lags_ms(cost_functions(coefficients, 160, True), "dimension")[0]
    assert lag_ms == pytest.approx(43, abs=1)


def test_a_50_hz_burst_at_the_start_of_the_qrs_shows_in_the_early_measures():
    made = simulate("sinus", 40, seed=1, leads="frank", rate_hz=1000)
    ecg = made.ecg.copy()
    for onset in (round(1000 * beat.qrs_onset) for beat in made.truth.beats[1:-1]):
        ecg[onset : onset + 30, 0] += 0.4 * tone(50, 30) * np.hanning(30)
    plain, notched = reports(made.ecg)[-1], reports(ecg)[-1]
    assert notched.gabor4_early_uv2 > 2 * plain.gabor4_early_uv2
    assert notched.early_dimension != plain.early_dimension
    assert notched.late_potentials is False
