import numpy as np
import pytest

from cardiostream.app.ready import Monitor
from cardiostream.operators import QtInterval
from cardiostream.operators.repolarization.t_end_methods import METHODS
from cardiostream.operators.repolarization.t_end_model import SHIPPED
from cardiostream.sources import open_recording
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.simulator import simulate
from cardiostream.stream.errors import GraphError, InputError
from cardiostream.stream.events.qt import Qt
from tests.support import assert_no_failure, check_properties, of_type, run


def heart(scenario="sinus", seconds=20, **options):
    return simulate(scenario, seconds, **{"seed": 1, "leads": 3, "rate_hz": 250, **options})


def qts(ecg, rate_hz=250, names=None, **settings):
    source = Arrays(rate_hz, ecg=ecg, names={"ecg": names})
    settings = {f"qt.{key}": value for key, value in settings.items()}
    events = run(lambda source: Monitor(source, only="qt", settings=settings), source).events
    assert_no_failure(events)
    return of_type(events, Qt)


def errors_ms(events, truth):
    return np.array([1000 * (e.t_end - truth.t_end[abs(truth.r - e.r).argmin()]) for e in events])


@pytest.mark.parametrize(
    "options",
    [
        {"rate_hz": 100},
        {"rate_hz": 2000},
        {"leads": 1},
        {"leads": 12, "rate_hz": 500},
        {"t_wave_gain": -1},
        {"qtc_ms": 330},
        {"qtc_ms": 520},
        {"heart_rate_bpm": 40},
        {"heart_rate_bpm": 130},
        {"noise_uv": 30, "wander_uv": 200},
    ],
    ids=str,
)
def test_t_end_of_a_simulated_heart(options):
    made = heart(**options)
    errors = errors_ms(qts(made.ecg, made.rate_hz, made.leads)[5:-1], made.truth)
    assert abs(errors.mean()) < 22
    assert errors.std() < 10


def test_intervals_follow_from_the_t_end():
    event = qts(heart(heart_rate_bpm=80).ecg)[10]
    assert event.qt_ms == pytest.approx(1000 * (event.t_end - event.qrs_onset))
    assert event.rr_ms == pytest.approx(750, rel=0.05)
    assert event.qtc_bazett_ms == pytest.approx(event.qt_ms / (event.rr_ms / 1000) ** (1 / 2))
    assert event.qtc_fridericia_ms == pytest.approx(event.qt_ms / (event.rr_ms / 1000) ** (1 / 3))
    assert all(0 < event.t_end - getattr(event, f"t_end_{method}") < 0.06 for method in METHODS)
    assert event.reason is None


@pytest.mark.parametrize("method", METHODS)
def test_a_published_method_can_be_chosen(method):
    events = qts(heart().ecg, method=method)[4:-1]
    assert all(event.t_end and event.t_end == getattr(event, f"t_end_{method}") for event in events)


def added(made, centre_s, sigma_s, mv):
    """A Gaussian wave after each R, in the first lead."""
    after_r = np.arange(len(made.ecg))[:, None] / 250 - made.truth.r
    return made.ecg[:, 0] + mv * np.exp(-0.5 * ((after_r - centre_s) / sigma_s) ** 2).sum(axis=1)


def test_a_u_wave_does_not_lengthen_qt():
    made = heart(leads=1, heart_rate_bpm=60)
    assert abs(errors_ms(qts(added(made, 0.48, 0.035, 0.1))[5:-1], made.truth).mean()) < 20


@pytest.mark.parametrize("sign", [1, -1])
def test_a_biphasic_t_wave_ends_after_its_second_lobe(sign):
    made = heart(leads=1, heart_rate_bpm=60, t_wave_gain=0)
    ecg = (added(made, 0.23, 0.03, -0.5 * sign) + added(made, 0.32, 0.03, 0.5 * sign)) / 2
    assert np.mean([event.t_end - event.r for event in qts(ecg)[5:-1]]) == pytest.approx(0.39, abs=0.02)


def test_a_sudden_change_is_followed_within_fifteen_beats():
    long = heart(seconds=40, qtc_ms=500)
    events = qts(np.vstack([heart(seconds=40).ecg[:5000], long.ecg[5000:]]))
    assert abs(errors_ms([event for event in events if event.r > 20][15:-1], long.truth)).max() < 25


def test_a_lost_lead_is_done_without():
    made = heart()
    ecg = made.ecg.copy()
    ecg[2000:, 0] = np.nan
    assert abs(errors_ms(qts(ecg)[5:-1], made.truth)).max() < 25


def reasons(events):
    assert events
    assert all(event.t_end is event.qt_ms is event.qtc_bazett_ms is None for event in events)
    return {event.reason for event in events}


def test_what_cannot_be_measured_is_null_with_the_reason():
    ecg = heart().ecg
    assert reasons(qts(ecg[:700])) == {"too few beats of this shape"}
    assert reasons(qts(heart(t_wave_gain=0).ecg)[4:-1]) == {"flat T wave"}
    noisy = ecg + np.random.default_rng(0).normal(0, 0.2, ecg.shape)
    assert "too much noise" in reasons(qts(noisy))
    assert reasons(qts(heart(heart_rate_bpm=260).ecg)[4:-1]) == {"the next beat comes too soon"}


def test_vf_has_no_qt():
    events = qts(heart("sinus:10,vf", 40).ecg)
    assert "no organised QRS and T wave" in reasons([event for event in events if event.r > 11])


def test_a_t_wave_in_a_gap_is_null():
    made = heart()
    ecg, r = made.ecg.copy(), made.truth.r[10]
    ecg[round((r + 0.25) * 250) : round((r + 0.4) * 250)] = np.nan
    assert reasons([event for event in qts(ecg) if abs(event.r - r) < 0.1]) == {"samples are missing"}


def test_af_and_ectopic_beats_have_no_qtc():
    in_af = [event for event in qts(heart("af", 50).ecg)[25:] if event.t_end]
    assert {(event.qtc_bazett_ms, "AF" in event.reason) for event in in_af} == {(None, True)}
    made = heart(seconds=40, ectopy=0.15)
    events = qts(made.ecg)[6:-1]
    ectopic = [event for event in events if event.reason == "no QTc for an ectopic beat"]
    assert ectopic
    assert not any(event.qtc_fridericia_ms for event in ectopic)
    assert abs(errors_ms([event for event in events if event.qtc_bazett_ms], made.truth)).max() < 25


def test_too_low_a_rate_is_refused():
    with pytest.raises(GraphError, match="100 Hz or more"):
        qts(np.zeros(500), 50)


def test_a_damaged_model_is_refused(tmp_path):
    (tmp_path / "cut.json").write_bytes(SHIPPED.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"cut\.json: damaged.*use the shipped one"):
        QtInterval(model=tmp_path / "cut.json")


def test_depends_on_neither_blocks_nor_later_samples():
    ecg = heart(seconds=25, ectopy=0.2).ecg.copy()
    ecg[1000:1100] = ecg[4000:5000, 1] = np.nan
    events = check_properties(lambda source: Monitor(source, only="qt"), Arrays(250, ecg=ecg)).events
    assert sum(event.t_end is not None for event in of_type(events, Qt)) > 10


def test_electrode_motion_with_no_heart_seldom_gets_a_qt(data):
    found = [e.qt_ms for e in Monitor(open_recording(data / "nstdb" / "em.hea"), only="qt").replay() if e.type == "qt"]
    assert len(found) > 1000
    assert np.mean([qt_ms is not None for qt_ms in found]) < 0.03


@pytest.mark.parametrize(("qtc_ms", "heart_rate_bpm"), [(560, 45), (640, 45), (640, 60)])
def test_a_very_long_qt_does_not_read_short(qtc_ms, heart_rate_bpm):
    made = heart(qtc_ms=qtc_ms, heart_rate_bpm=heart_rate_bpm)
    assert abs(errors_ms(qts(made.ecg)[5:-1], made.truth).mean()) < 20


def test_the_papers_slope_changes_the_tangent_and_nothing_else():
    ecg = heart(noise_uv=1).ecg
    smoothed, spline = (qts(ecg, slope=slope)[10] for slope in ("smoothed", "spline"))
    assert 0 < abs(spline.t_end_tangent - smoothed.t_end_tangent) < 0.01
    assert (spline.t_end, spline.t_end_cwt_min) == (smoothed.t_end, smoothed.t_end_cwt_min)
    assert qts(ecg, slope="spline", method="tangent")[10].t_end == spline.t_end_tangent
