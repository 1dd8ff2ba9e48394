"""The rules around the model, on real features and with the model's opinion dictated."""

import numpy as np
import pytest
import wfdb

from cardiostream.app.ready import Monitor
from cardiostream.operators.shock.decision import Decision, Limits
from cardiostream.operators.shock.observer import Observer
from cardiostream.operators.shock.rhythm_model import load_rhythm_model
from cardiostream.sources import Arrays
from cardiostream.sources.simulator import simulate
from cardiostream.stream.signal import Channel, Signal

LEAD = Signal("ecg", 250, (Channel("ii", "ecg", "mV"),))
# The chances of VF, rapid VT, slow VT, an organised rhythm and artefact.
VF = (0.99, 0, 0, 0.01, 0)
RAPID_VT = (0, 0.9, 0, 0.1, 0)
EVEN = (0.5, 0, 0, 0.5, 0)
NOISE = (0.03, 0, 0, 0.27, 0.7)
LEANS_ORGANISED = (0.01, 0.01, 0.18, 0.8, 0)
BARELY_ORGANISED = (0.05, 0, 0, 0.75, 0.2)
ORGANISED = (0.001, 0, 0, 0.999, 0)


class Dictated:
    calibration = (1.0, 0.0)

    def __init__(self):
        self.chances = VF

    def blank_memory(self, leads):
        return np.zeros((1, leads, 0))

    def __call__(self, features, memory):
        return np.array([self.chances], float)


def ecg_of(script, seconds=30, **options):
    return simulate(script, seconds, seed=1, leads=1, **options).ecg.astype(float)


def shocks(ecg, opinions=None, pulse_from_s=np.inf, **limits):
    """The seconds with a shock advice. `opinions` holds one a second; without them the shipped model judges."""
    model = Dictated() if opinions else load_rhythm_model()
    observer, decision = (
        Observer(LEAD),
        Decision(model, Limits(**limits), 1),
    )
    found = []
    for t in range(1, len(ecg) // 250 + 1):
        if opinions:
            model.chances = opinions[min(t, len(opinions)) - 1]
        observer.advance(ecg[(t - 1) * 250 : t * 250])
        if decision.step(t, observer.observe(), 80 if t >= pulse_from_s else None).advice == "shock":
            found.append(t)
    return found


def test_established_vf_outlasts_doubtful_seconds():
    assert shocks(ecg_of("vf"), [VF] * 12 + [NOISE] * 6 + [VF]) == list(range(4, 31))


def test_doubt_holds_the_advice_for_half_a_minute_at_most():
    assert 12 + 25 < shocks(ecg_of("vf", 55), [VF] * 12 + [NOISE])[-1] <= 12 + 31


def test_vf_that_has_only_begun_is_not_held():
    assert shocks(ecg_of("vf"), [VF] * 6 + [NOISE])[-1] <= 6 + 2


@pytest.mark.parametrize(
    ("script", "opinion", "pulse_from_s"),
    [
        ("vf", ORGANISED, np.inf),
        ("vf:12,sinus", BARELY_ORGANISED, np.inf),
        ("vf:12,asystole", NOISE, np.inf),
        ("vf:12,lead_off", NOISE, np.inf),
        ("vf", NOISE, 13),
    ],
    ids=["the model is sure", "beats are measured", "a quiet line", "a lead off", "a pulse"],
)
def test_what_is_positively_seen_ends_established_vf(script, opinion, pulse_from_s):
    assert 12 <= shocks(ecg_of(script), [VF] * 12 + [opinion], pulse_from_s)[-1] < 12 + 4


def test_less_evidence_resumes_an_interrupted_advice_for_half_a_minute():
    ecg = ecg_of("vf:12,lead_off:2,vf", 55)
    assert shocks(ecg, [EVEN]) == []
    assert 25 in shocks(ecg, [VF] * 12 + [EVEN])
    assert shocks(ecg, [VF] * 12 + [NOISE] * 32 + [EVEN])[-1] == 12
    assert shocks(ecg, [VF] * 12 + [ORGANISED] * 8 + [EVEN])[-1] == 12


def test_nothing_from_before_a_discharge_counts_after_it():
    def evidence(before):
        observer, decision = Observer(LEAD), Decision(load_rhythm_model(), Limits(), 1)
        ecg, found = np.concatenate([ecg_of(before, 10), ecg_of("discharge:1,vf", 8)]), []
        for t in range(1, 19):
            observer.advance(ecg[(t - 1) * 250 : t * 250])
            decision.step(t, observer.observe())
            found.append(decision.evidence)
        return found[14:]

    assert evidence("vf") == pytest.approx(evidence("rapid_vt"), abs=0.02)


def test_wide_complexes_above_the_limit_are_shocked_whatever_the_model_thinks(data):
    ecg = wfdb.rdrecord(str(data / "cudb" / "cu07"), sampfrom=220 * 250, sampto=250 * 250).p_signal
    assert set(shocks(ecg, [LEANS_ORGANISED])) >= set(range(12, 31))
    assert shocks(ecg, [LEANS_ORGANISED], rapid_vt_bpm=200) == []
    assert shocks(ecg, [LEANS_ORGANISED], pulse_from_s=0) == []
    assert shocks(ecg_of("slow_vt", heart_rate_bpm=150), [LEANS_ORGANISED]) == []


@pytest.mark.parametrize("rate_bpm", [170, 200, 220, 240])
def test_narrow_complexes_are_not_shocked_whatever_the_model_thinks(rate_bpm):
    assert shocks(ecg_of("sinus", heart_rate_bpm=rate_bpm), [RAPID_VT]) == []
    assert 30 in shocks(ecg_of("rapid_vt", heart_rate_bpm=rate_bpm), [RAPID_VT])


def test_atrial_flutter_in_a_pause_of_the_ventricles_is_not_shocked():
    time = np.arange(30 * 250)[:, None] / 250
    flutter = 0.12 * np.sin(2 * np.pi * 5 * time)
    ecg = flutter + np.where((time < 12) | (time > 18), ecg_of("sinus"), 0)
    opinions = [ORGANISED] * 13 + [VF] * 5 + [ORGANISED]
    assert shocks(ecg, opinions) == []
    assert shocks(ecg + 4 * flutter, opinions)


def test_fine_vf_after_large_beats_still_rings_within_ten_seconds():
    events = Monitor(Arrays(250, ecg=ecg_of("sinus:12,fine_vf")), only="alarms").replay()
    assert 12 < next(e.t for e in events if e.type == "alarm" and e.alarm == "vf") <= 12 + 10
