import json
from pathlib import Path

import numpy as np
import pytest
import wfdb
from scipy import signal, stats

from cardiostream.operators.shock.outcome_features import FEATURE_NAMES, amsa_mv_hz, outcome_features
from cardiostream.operators.shock.preprocess import median, preprocess
from cardiostream.operators.shock.series_statistics import STATISTICS, series_statistics

# The features of four CUDB windows, computed in float64 by direct convolution.
WINDOWS = json.loads(Path(__file__).with_name("features_float64.json").read_text())
ONE_SAMPLE_CAN_TIP = ("hist", "mode", "sdw")


@pytest.mark.parametrize("window", WINDOWS, ids=lambda window: window["record"])
def test_the_152_features_of_real_vf_match_their_definition(data, window):
    x = wfdb.rdrecord(str(data / "cudb" / window["record"]), window["stop"] - 2500, window["stop"]).p_signal[:, 0]
    assert list(window["features"]) == list(FEATURE_NAMES)
    assert len(FEATURE_NAMES) == 152
    for name, value in zip(FEATURE_NAMES, outcome_features(x), strict=True):
        share = 0.02 if any(word in name for word in ONE_SAMPLE_CAN_TIP) else 0.001
        assert value == pytest.approx(window["features"][name], rel=share, abs=1e-7), name


@pytest.mark.parametrize("levels", [1, 2, 5, 10**6])
def test_the_median_is_numpys_also_among_ties(levels):
    random = np.random.default_rng(0)
    for count in (*range(1, 40), 2499, 2500):
        values = random.integers(levels, size=count) - 1.0
        assert median(values) == np.median(values)


def test_preprocessing_is_scipys_filter_and_then_outlier_replacement():
    x = 300 + np.random.default_rng(0).normal(size=2500)
    x[700] += 40
    expected = signal.detrend(signal.sosfiltfilt(signal.butter(2, (0.5, 50), "band", fs=250, output="sos"), x))
    outliers = np.abs(expected - np.median(expected)) > 3 * stats.median_abs_deviation(expected) * 1.4826
    expected[outliers] = np.median(expected)
    assert outliers[700]
    np.testing.assert_allclose(preprocess(x), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_values_on_bin_edges_are_counted_as_numpy_counts_them(seed):
    widths = np.random.default_rng(seed).integers(3, 54, 2500) / 10
    counts, _ = np.histogram(widths, 250)
    found = dict(zip(STATISTICS, series_statistics(widths), strict=True))
    assert found["hist_slope"] == pytest.approx(np.abs(np.diff(counts)).mean())
    assert found["skewness"] == pytest.approx(stats.skew(widths))


def test_a_flat_line_has_no_features():
    assert np.isnan(outcome_features(np.full(2500, 0.3))).all()


def test_amsa_is_amplitude_times_frequency_whatever_the_length():
    hz = 250 * 20 / 512
    tone = 0.5 * np.sin(2 * np.pi * hz * np.arange(2500) / 250)
    # The taper spreads a line over its neighbours, whose amplitudes add.
    assert 0.5 * hz < amsa_mv_hz(tone) < 2.5 * 0.5 * hz
    noise = np.random.default_rng(0).normal(size=2500)
    assert amsa_mv_hz(noise[:1000]) == pytest.approx(amsa_mv_hz(noise), rel=0.08)
    assert amsa_mv_hz(3 * noise) == pytest.approx(3 * amsa_mv_hz(noise))
