import numpy as np
import pytest

from cardiostream.operators.repolarization.t_end_methods import METHODS, spline_tangent, t_ends
from cardiostream.operators.repolarization.t_wave_mean import GRID_HZ, GRID_ROWS

TIME_S = np.arange(GRID_ROWS) / GRID_HZ
PEAK_S = 0.3


def gaussian(centre_s, sigma_s):
    return np.exp(-0.5 * ((TIME_S - centre_s) / sigma_s) ** 2)


def ends(beat, guess_s):
    return dict(zip(METHODS, t_ends(beat, 10, GRID_ROWS, guess_s), strict=True))


@pytest.mark.parametrize("sigma_s", [0.025, 0.04, 0.05])
@pytest.mark.parametrize("height", [1.0, -0.1])
def test_the_gaussian_t_wave(sigma_s, height):
    """The line of minima lies at sqrt(sigma^2 + scale^2) and is deepest at scale = sigma."""
    found = ends(height * gaussian(PEAK_S, sigma_s), PEAK_S + 2.3 * sigma_s)
    after = {name: (end - PEAK_S) / sigma_s for name, end in found.items()}
    assert after["cwt_vlml"] == pytest.approx(1, abs=0.02)
    assert after["cwt_min"] == pytest.approx(np.sqrt(2), abs=0.02)
    assert after["tangent"] == pytest.approx(2, abs=0.003 / sigma_s)
    assert after["dyadic_vlml"] == pytest.approx(1, abs=0.03)
    assert after["dyadic_min"] == pytest.approx(np.sqrt(2), abs=0.12)
    # The paper's figure 2: halfway between VLML and Min, a T wave of height 10 stands at 4.865.
    halfway = (after["cwt_vlml"] + after["cwt_min"]) / 2
    assert 10 * np.exp(-(halfway**2) / 2) == pytest.approx(4.865, abs=0.15)


def test_a_biphasic_wave_ends_with_its_last_limb():
    found = ends(gaussian(0.33, 0.03) - gaussian(0.24, 0.03), 0.4)
    assert (found["cwt_vlml"], found["tangent"]) == pytest.approx((0.36, 0.39), abs=0.004)


def test_a_u_wave_is_left_out():
    t_wave = gaussian(PEAK_S, 0.03)
    with_u = ends(t_wave + 0.4 * gaussian(0.5, 0.035), 0.37)
    assert with_u == pytest.approx(ends(t_wave, 0.37), abs=0.006)


@pytest.mark.parametrize("beat", [np.zeros(GRID_ROWS), np.full(GRID_ROWS, np.nan)])
def test_no_limb_gives_no_end(beat):
    assert np.isnan(list(ends(beat, 0.4).values())).all()


@pytest.mark.parametrize("height", [1.0, -0.1])
def test_the_papers_spline_tangent_meets_the_baseline_at_two_sigma(height):
    beat = height * gaussian(PEAK_S, 0.025)
    assert spline_tangent(beat, 10, GRID_ROWS, PEAK_S + 0.025) == pytest.approx(PEAK_S + 0.05, abs=0.0003)
    assert np.isnan(spline_tangent(beat, 10, GRID_ROWS, np.nan))
    assert np.isnan(spline_tangent(0 * beat, 10, GRID_ROWS, PEAK_S))


def test_on_a_quarter_circle_vlml_is_nearer_the_end_than_min():
    """The paper's exception: a limb with no inflection is steepest at its very end."""
    beat = np.sqrt(np.maximum(1 - ((TIME_S - PEAK_S) / 0.08) ** 2, 0))
    found = ends(beat, 0.41)
    assert found["cwt_vlml"] == pytest.approx(0.38, abs=0.005)
    assert abs(found["cwt_min"] - 0.38) > abs(found["cwt_vlml"] - 0.38)
