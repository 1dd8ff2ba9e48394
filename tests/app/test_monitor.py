"""The whole ready graph."""

import numpy as np
import pytest

from cardiostream.app import Monitor
from cardiostream.app.summary import Summary
from cardiostream.sources import Arrays
from cardiostream.sources.simulator import Simulator, simulate
from cardiostream.stream import GraphError, UsageError
from tests.support import assert_no_failure, check_properties


def test_events_depend_on_neither_block_size_later_samples_nor_the_runner():
    made = simulate("af:100,vf:15,sinus:20", 135, seed=4, leads=2, rate_hz=250, ppg=1, acc=True)
    made.ecg[5000:5400], made.ecg[9000:9900, 1], made.ppg[3000:3300] = np.nan, np.nan, np.nan
    rates = {"ecg": 250, "ppg": made.ppg_rate_hz, "acc": made.ppg_rate_hz}
    seen = check_properties(Monitor, Arrays(rates, ecg=made.ecg, ppg=made.ppg, acc=made.acc))
    kinds = {"beat", "shock_advice", "shock_outcome", "alarm", "pulse_rri", "af", "qt", "twa", "gap", "quality"}
    assert kinds <= {event.type for event in seen.events}


def two_beats(rate_hz):
    ecg = np.zeros(20 * rate_hz)
    ecg[5 * rate_hz : 7 * rate_hz] = simulate("sinus", 2, leads=1, rate_hz=rate_hz, heart_rate_bpm=60).ecg[:, 0]
    return ecg


@pytest.mark.parametrize("rate_hz", [100, 128, 257, 1000, 2000])
@pytest.mark.parametrize(
    "make",
    [
        lambda rate: np.full(20 * rate, 1.5),
        lambda rate: np.full(20 * rate, np.nan),
        lambda rate: np.where(np.arange(20 * rate) % rate < rate / 3, np.nan, two_beats(rate)),
        lambda rate: np.sin(2 * np.pi * 50 * np.arange(20 * rate) / rate + 1),
        lambda rate: np.sin(2 * np.pi * 60 * np.arange(20 * rate) / rate),
        lambda rate: np.full(20 * rate, 1e30) * (np.arange(20 * rate) % 37 == 0),
        two_beats,
    ],
)
def test_no_heart_means_no_crash_and_no_shock(make, rate_hz):
    events = list(Monitor(Arrays(rate_hz, ecg=make(rate_hz), ppg=make(rate_hz))).replay())
    assert_no_failure(events)
    advice = [event for event in events if event.type == "shock_advice"]
    assert [event.t for event in advice] == list(range(1, 21))
    assert all(event.advice != "shock" for event in advice)
    assert [event.t for event in events if event.type == "pulse_rri"] == list(range(8, 21))


@pytest.mark.parametrize("count", [0, 1, 30])
def test_a_recording_of_almost_nothing(count):
    assert_no_failure(list(Monitor(Arrays(1000, ecg=np.zeros(count), ppg=np.zeros(count))).replay()))


@pytest.mark.parametrize(
    ("arrays", "only", "message"),
    [
        ({"ppg": [0]}, "shock", r"shock needs ECG, but the channels are ppg \(ppg\)"),
        ({"ecg": [0]}, "saecg", "saecg needs ECG at 1000 Hz or more, not 250 Hz"),
        ({"other": [0]}, None, "no ECG, PPG or RR among other"),
    ],
)
def test_an_analysis_that_cannot_run_says_what_is_missing(arrays, only, message):
    with pytest.raises(GraphError, match=message):
        Monitor(Arrays(250, **arrays), only=only).replay()


def test_arrays_the_wrong_way_round_are_refused():
    with pytest.raises(UsageError, match=r"shape \(2, 5000\)"):
        Arrays(250, ecg=np.zeros((2, 5000)))


def test_the_summary_states_the_burden_of_af():
    summary = Summary()
    for event in Monitor(Simulator("sinus:600,af", seconds=1200), only="af").replay():
        summary.add(event)
    burden = dict(summary.lines())["AF"]
    assert burden.startswith(("burden 47% of 19 min", "burden 53% of 19 min"))
    assert "episodes: 1" in burden


def test_a_monitor_takes_only_sources():
    with pytest.raises(UsageError, match="takes sources, not a str"):
        Monitor("sim://sinus")
