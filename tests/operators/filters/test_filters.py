import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from cardiostream.operators import Align, IirFilter, MainsNotch, Resampler, SignalQuality
from cardiostream.operators.filters.design import butterworth, notch
from cardiostream.sources import Arrays
from cardiostream.sources.simulator import simulate
from cardiostream.stream import Graph, GraphError, Status
from cardiostream.stream.events.base import Quality
from tests.support import Recut, assert_same, chain, check_properties, of_type, run


def sine(hz, rate_hz, seconds=10, delay_s=0.0):
    return np.sin(2 * np.pi * hz * (np.arange(int(seconds * rate_hz)) / rate_hz - delay_s))


def damaged(rate_hz=250.0):
    x = np.random.default_rng(0).normal(size=(int(12 * rate_hz), 2)) + 3 * sine(50, rate_hz, 12)[:, None]
    x[300], x[700:1100], x[1500:2300, 1] = np.nan, np.nan, np.nan
    return x


def aligned(source):
    graph = Graph()
    graph.add(Align(), *graph.add(source).split("ppg", "acc"), name="last")
    return graph


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(("edges", "kind"), [((0.5, 40), "band"), ((None, 30), "low"), ((1, None), "high")])
def test_butterworth_equals_scipy(order, edges, kind):
    cut = edges if kind == "band" else edges[0] or edges[1]
    expected = signal.sosfreqz(signal.butter(order, cut, kind, fs=250, output="sos"))[1]
    np.testing.assert_allclose(signal.sosfreqz(butterworth(order, 250, *edges))[1], expected, atol=1e-8)


def test_notch_equals_scipy():
    np.testing.assert_allclose(notch(360, 60, 2)[0], np.concatenate(signal.iirnotch(60, 30, 360)))


def test_filter_matches_scipy_and_ignores_an_electrode_offset():
    x = sine(7, 500) + sine(90, 500)
    found = run(chain(IirFilter(low_hz=0.5, high_hz=40)), Arrays(500, ecg=x + 300)).samples("last")[:, 0]
    expected = signal.sosfilt(signal.butter(2, [0.5, 40], "band", fs=500, output="sos"), x)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_filter_does_not_splice_levels_across_a_gap():
    x = np.r_[np.zeros(500), np.full(100, np.nan), np.full(500, 80.0)]
    found = run(chain(IirFilter(low_hz=0.5)), Arrays(250, ecg=x)).samples("last")[:, 0]
    assert np.isnan(found[500:600]).all()
    assert np.nanmax(abs(found)) < 1e-6


def test_band_above_half_the_rate_is_refused():
    with pytest.raises(GraphError, match=r"last: .*does not fit a rate of 100"):
        run(chain(IirFilter(high_hz=60)), Arrays(100, ecg=np.zeros(100)))


@pytest.mark.parametrize(("before", "after"), [(360, 250), (100, 250), (2000, 250), (128.3, 125), (25, 125)])
def test_resampler_keeps_a_sine_and_states_its_delay(before, after):
    seen = run(chain(Resampler(rate_hz=after)), Arrays(before, ecg=sine(4, before)))
    found, delay_s = seen.samples("last")[:, 0], seen.items[0].signal.delay_s
    assert abs(len(found) - 10 * after) <= 1
    np.testing.assert_allclose(found[after:], sine(4, after, 10, delay_s)[after : len(found)], atol=0.005)


def test_resampler_stops_aliases():
    found = run(chain(Resampler(rate_hz=250)), Arrays(1000, ecg=sine(230, 1000))).samples("last")
    assert np.nanmax(abs(found[50:])) < 0.003


@pytest.mark.parametrize("other_hz", [32, 125, 400])
def test_align_puts_both_streams_in_step(other_hz):
    source = Arrays({"ppg": 125, "acc": other_hz}, ppg=sine(2, 125), acc=sine(2, other_hz))
    both = check_properties(aligned, source).samples("last")[250:]
    assert abs(both[:, 0]).max() > 0.99
    np.testing.assert_allclose(both[:, 0], both[:, 1], atol=0.06)


@pytest.mark.parametrize(("hum_hz", "rate_hz"), [(50, 250), (60, 250), (60, 1000), (60, 100), (50.1, 128)])
def test_notch_finds_the_mains(hum_hz, rate_hz):
    heart = simulate("sinus", 12, seed=1, rate_hz=rate_hz).ecg[:, 0]
    seen = run(chain(MainsNotch()), Arrays(rate_hz, ecg=heart + 0.3 * sine(hum_hz, rate_hz, 12)))
    assert [e.message for e in of_type(seen.events, Status)] == [f"removing hum at {round(hum_hz)} Hz"]
    assert (seen.samples("last")[:, 0] - heart)[6 * rate_hz :].std() < 0.04


def test_notch_leaves_a_clean_ecg_untouched():
    heart = simulate("sinus", 600, seed=2, mains_uv=0).ecg
    np.testing.assert_array_equal(run(chain(MainsNotch()), Arrays(250, ecg=heart)).samples("last"), heart)


@pytest.mark.parametrize("rate_hz", [100, 250, 1000])
@pytest.mark.parametrize(
    ("state", "spoil"),
    [
        ("flat", lambda x: 0 * x + 2),
        ("lead_off", lambda x: x * np.nan),
        ("clipped", lambda x: np.clip(x + 3 * np.sin(np.linspace(0, 30, len(x))), -2, 2)),
        ("noisy", lambda x: x + np.random.default_rng(0).normal(0, 0.5, len(x))),
    ],
)
def test_quality_names_the_fault_and_its_end(state, spoil, rate_hz):
    ecg = simulate("sinus", 22, seed=3, leads=2, rate_hz=rate_hz).ecg
    ecg[5 * rate_hz : 15 * rate_hz, 1] = spoil(ecg[5 * rate_hz : 15 * rate_hz, 1])
    found = of_type(run(chain(SignalQuality()), Arrays(rate_hz, ecg=ecg)).events, Quality)
    assert [(e.channel, e.quality) for e in found] == [("ecg2", state), ("ecg2", "good")]
    assert 5 < found[0].t <= 9
    assert 15 < found[1].t <= 19


def test_asystole_is_not_a_noisy_lead():
    assert run(chain(SignalQuality()), Arrays(250, ecg=simulate("asystole", 20).ecg)).events == []


MAKERS = [lambda: IirFilter(low_hz=1, high_hz=30), MainsNotch, SignalQuality, lambda: Resampler(rate_hz=97.0)]


@pytest.mark.parametrize("make", MAKERS)
def test_properties(make):
    check_properties(lambda source: chain(make())(source), Arrays(250, ecg=damaged()))


@given(seed=st.integers(0, 1000), rate_hz=st.sampled_from([200.0, 256.41, 360.0]), longest=st.integers(20, 900))
def test_a_chain_ignores_block_size(seed, rate_hz, longest):
    def build(source):
        return chain(MainsNotch(), Resampler(rate_hz=250), IirFilter(low_hz=1), SignalQuality())(source)

    source = Arrays(rate_hz, ecg=damaged(rate_hz))
    assert_same(run(build, Recut(source, seed, longest)), run(build, source))


def test_align_holds_back_the_second_stream_if_the_first_is_the_delayed_one():
    def build(source):
        graph = Graph()
        ppg, acc = graph.add(source).split("ppg", "acc")
        graph.add(Align(), graph.add(Resampler(rate_hz=50), ppg), acc, name="last")
        return graph

    source = Arrays({"ppg": 125, "acc": 50}, ppg=sine(1, 125), acc=sine(1, 50))
    both = check_properties(build, source).samples("last")[100:]
    np.testing.assert_allclose(both[:, 0], both[:, 1], atol=0.07)
