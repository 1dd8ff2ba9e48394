import collections
import itertools
import tracemalloc

import numpy as np
import pytest

from cardiostream.sources.simulator import Simulator, simulate
from cardiostream.stream import UsageError

STILL = {"noise_uv": 0, "wander_uv": 0, "breathing": 0}


def joined(source, block_s):
    pieces = collections.defaultdict(list)
    for block in source.read(block_s):
        assert block.start == sum(map(len, pieces[block.signal.name]))
        pieces[block.signal.name].append(block.samples)
    return {name: np.vstack(found) for name, found in pieces.items()}


@pytest.mark.parametrize("block_s", [0.003, 0.1, 7.3])
def test_samples_do_not_depend_on_block_size_or_length(block_s):
    options = {"seed": 3, "ppg": 2, "acc": True, "running": True, "rate_hz": 360}
    whole = simulate("sinus:5,vf:4,af", 30, **options)
    cut = joined(Simulator("sinus:5,vf:4,af", seconds=14, **options), block_s)
    np.testing.assert_array_equal(cut["ecg"], whole.ecg[: 14 * 360])
    np.testing.assert_array_equal(cut["ppg"], whole.ppg[: 14 * 125])
    np.testing.assert_array_equal(cut["acc"], whole.acc[: 14 * 125])


def test_seeds_give_different_patients_and_rates_the_same_one():
    assert not np.array_equal(simulate(seed=1).truth.r, simulate(seed=2).truth.r)
    slow, fast = (simulate("arrest", 20, rate_hz=rate_hz, noise_uv=0) for rate_hz in (250, 1000))
    np.testing.assert_allclose(slow.ecg, fast.ecg[::4], atol=1e-9)


def test_r_peaks_and_t_ends_are_where_the_truth_says():
    made = simulate("sinus", 30, leads="V5", rate_hz=1000, **STILL)
    lead = made.ecg[:, 0]
    for beat in made.truth.beats[:-1]:
        r, end = round(beat.r * 1000), round(beat.t_end * 1000)
        assert abs(lead[r - 100 : r + 100].argmax() - 100) <= 2
        assert lead[end - 10] > 0.005
        assert not lead[end + 1 : end + 100].any()


def test_arrest_fibrillates_is_shocked_recovers_and_repeats():
    made = simulate("arrest", 120)
    seen = [made.truth.rhythm_at(t) for t in (5, 19, 32.5, 34, 50, 110)]
    assert seen == ["sinus", "vf", "discharge", "asystole", "sinus", "vf"]
    assert abs(made.ecg[32 * 250 : 33 * 250]).max() > 4
    assert made.truth.rate_bpm(30) is None
    assert made.truth.rate_bpm(60) == pytest.approx(72, abs=3)


@pytest.mark.parametrize(
    ("rhythm", "low_mv", "high_mv"), [("vf", 0.6, 2), ("fine_vf", 0.1, 0.2), ("asystole", 0.01, 0.1)]
)
def test_amplitudes_lie_in_their_clinical_classes(rhythm, low_mv, high_mv):
    seconds = simulate(rhythm, 40, leads=1).ecg.reshape(40, 250)
    assert low_mv < np.median(np.ptp(seconds, axis=1)) < high_mv


def test_af_is_random_and_bigeminy_is_patterned():
    af, bigeminy = (np.diff(made.truth.r) for made in (simulate("af", 1000, leads=1, ppg=0), simulate(bigeminy=True)))
    assert af.std() / af.mean() > 0.18
    assert abs(np.corrcoef(af[1:], af[:-1])[0, 1]) < 0.15
    assert np.corrcoef(bigeminy[1:], bigeminy[:-1])[0, 1] < -0.95
    assert bigeminy[:2].sum() == pytest.approx(2 * 60 / 72, rel=0.08)


def test_alternans_and_late_potentials_have_the_size_asked_for():
    options = {"leads": "frank", "rate_hz": 1000, **STILL}
    plain = simulate("sinus", 10, **options).ecg
    alternans = simulate("sinus", 10, alternans_uv=40, **options).ecg - plain
    assert np.linalg.norm(np.ptp(alternans, axis=0)) == pytest.approx(0.040, rel=0.01)
    late = np.linalg.norm(simulate("sinus", 10, late_potentials_uv=12, **options).ecg - plain, axis=1)
    assert np.sqrt(np.mean(late[late > 1e-9] ** 2)) == pytest.approx(0.012, rel=0.1)


def test_running_motion_drowns_the_pulse_and_arrest_stops_it():
    made = simulate("running", 120)
    ppg, acc = (x[-2000:] - x[-2000:].mean(axis=0) for x in (made.ppg[:, 0], made.acc[:, 1]))
    assert abs(np.fft.rfft(ppg)).argmax() == abs(np.fft.rfft(acc)).argmax()
    assert made.truth.rate_bpm(120) > made.truth.rate_bpm(10) + 50
    pulse = simulate("arrest", 30, ppg=1).ppg
    assert np.ptp(pulse[20 * 125 : 21 * 125]) < 0.2 * np.ptp(pulse[5 * 125 : 6 * 125])


def test_twelve_leads_obey_einthoven():
    made = simulate("sinus", 5, leads=12, **STILL)
    assert made.leads[:3] == ("I", "II", "III")
    np.testing.assert_allclose(made.ecg[:, 0] + made.ecg[:, 2], made.ecg[:, 1], atol=1e-12)


def test_an_endless_stream_keeps_nothing():
    blocks = Simulator("sinus:1,asystole:1", leads=1).read(4)
    next(blocks)
    tracemalloc.start()
    collections.deque(itertools.islice(blocks, 400), maxlen=0)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 70_000


def test_address_options():
    source = Simulator.from_address("sim://af:10,sinus?seed=4&seconds=20&rate=500&leads=12&acc=1&patient=bed7")
    assert [(s.name, s.rate_hz, len(s.channels)) for s in source.signals] == [
        ("ecg", 500, 12),
        ("acc", 125, 3),
    ]
    assert (source.patient, source.seed) == ("bed7", 4)
    assert source.truth().spans == [(0, 10, "af"), (10, 20, "sinus")]


@pytest.mark.parametrize(
    ("address", "named"),
    [
        ("sim://sinsu", "sinus, arrest"),
        ("sim://sinus?sead=1", "sead"),
        ("sim://sinus?seed=-1", "seed"),
        ("sim://sinus?seconds=0", "seconds"),
        ("sim://sinus?leads=13", "0 to 12"),
        ("sim://sinus?leads=0", "nothing to simulate"),
        ("sim://sinus?heart_rate_bpm=nan", "heart_rate_bpm"),
        ("sim://vf:0", "from 0.1"),
        ("sim://sinus,vf:10", "would never come"),
        ("sim:///af", "two slashes"),
    ],
)
def test_a_wrong_address_is_explained(address, named):
    with pytest.raises(UsageError, match=named):
        Simulator.from_address(address)


def test_the_truth_does_not_reach_past_its_end():
    truth = Simulator("arrest").truth(10)
    assert truth.rhythm_at(10) == "sinus"
    for ask in (truth.rhythm_at, truth.rate_bpm):
        with pytest.raises(UsageError, match="known from 0 to 10 s"):
            ask(20)
    with pytest.raises(UsageError, match="not a length"):
        Simulator().truth(np.inf)
