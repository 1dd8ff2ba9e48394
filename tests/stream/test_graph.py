from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cardiostream.sources import Arrays
from cardiostream.stream import (
    Block,
    Event,
    Gap,
    Graph,
    GraphError,
    History,
    InputError,
    Need,
    Operator,
    Output,
    Recording,
    Signal,
    Status,
    UsageError,
    setting,
)
from cardiostream.stream.address import Address
from cardiostream.stream.events.shock import ShockAdvice
from tests.stream.toys import Advisor, Gain, Mark, Marker, Scripted, Witness, block_of, signal_of
from tests.support import Collect, Recut, assert_no_failure, assert_same, chain, check_properties, of_type, run


def diamond(source):
    graph = Graph()
    ecg, ppg = graph.add(source).split("ecg", "ppg")
    graph.add(Witness(), graph.add(Gain(), ecg), ppg, graph.add(Marker(), ppg))
    return graph


def two_rates(seed, ecg_hz, ppg_hz):
    random = np.random.default_rng(seed)
    ecg, ppg = random.random(int(6 * ecg_hz)), random.random(int(6 * ppg_hz))
    ecg[90:260], ppg[40] = np.nan, np.inf
    return Arrays({"ecg": ecg_hz, "ppg": ppg_hz}, ecg=ecg, ppg=ppg)


class Listed(Recording):
    def __init__(self, signal, *items):
        self.signals, self.items = (signal,), items

    def read(self, block_s=60.0):
        return iter(self.items)


@given(st.integers(0, 999), st.sampled_from([100, 128.3, 360]), st.sampled_from([25, 31.25, 100]), st.integers(1, 300))
def test_fan_in_is_in_time_order_however_it_is_cut(seed, ecg_hz, ppg_hz, longest):
    source = two_rates(seed, ecg_hz, ppg_hz)
    seen = run(diamond, Recut(source, seed, longest))
    assert_no_failure(seen.events)
    assert_same(seen, run(diamond, source))
    reports = [event for event in of_type(seen.events, Mark) if event.value]
    assert len(reports) >= 5
    for report in reports:
        assert report.value["reached"] == {"gain": int(report.t * ecg_hz + 1e-6), "ppg": int(report.t * ppg_hz + 1e-6)}
    assert reports[-1].value["lost"] == {"gain": 170, "ppg": 1}


def test_both_runners_agree_and_nothing_looks_ahead():
    check_properties(diamond, two_rates(1, 128.3, 25))


def test_replay_gives_one_order_for_any_block_size():
    source = two_rates(2, 100, 25)
    assert list(diamond(source).replay(block_s=0.03)) == list(diamond(source).replay())


def test_loss_is_one_gap_and_repeats_are_dropped():
    ecg = signal_of("ecg")
    holes = Block(ecg, 300, np.full((50, 1), np.nan))
    source = Listed(ecg, block_of(ecg, 0, 1), block_of(ecg, 0.5, 2), holes, block_of(ecg, 3.5, 5))
    events = run(chain(Witness()), source).events
    assert [(gap.start, gap.end, gap.t) for gap in of_type(events, Gap)] == [(2, 3.5, 3.5)]
    assert [mark.t for mark in of_type(events, Mark)] == [1, 2, 3, 4, 5]
    assert events[-1].value == {"reached": {"ecg": 500}, "lost": {"ecg": 150}}


def test_a_gap_of_years_is_refused():
    ecg = signal_of("ecg")
    with pytest.raises(InputError, match="a week at most"):
        run(chain(Witness()), Listed(ecg, block_of(ecg, 1e9, 1e9 + 1)))


def test_an_operator_starts_afresh_after_a_gap_by_default():
    class Count(Operator):
        def start(self, signal):
            self.count = 0

        def on_block(self, block):
            self.count += len(block.samples)

        def on_end(self, t):
            return Mark(t=t, value=self.count)

    assert run(chain(Count()), Arrays(10, ecg=[1, 1, 1, np.nan, 1, 1])).events[-1].value == 2


def test_a_failure_stays_in_its_branch_and_the_operator_restarts_with_its_memory():
    def build(source):
        graph = chain(Advisor(fails_at=(3,)))(source)
        graph.add(Witness())
        return graph

    events = check_properties(build, Arrays(100, ecg=np.zeros(800)), may_fail=True).events
    assert [e.reason for e in of_type(events, ShockAdvice)] == ["1", "2", "no signal", "no signal", "3", "4", "5", "6"]
    assert [(e.t, e.component, e.state) for e in of_type(events, Status)] == [(3, "last", "down"), (4, "last", "up")]
    assert [mark.t for mark in of_type(events, Mark)] == list(range(1, 9))


@pytest.mark.parametrize("fault", [lambda block: 1 / 0, lambda block: block.samples[:, 0], lambda block: "text"])
def test_downstream_of_a_failure_sees_a_gap(fault):
    class Faulty(Gain):
        def on_block(self, block):
            return fault(block) if block.start == 250 else block.samples

    events = run(chain(Faulty(), Advisor()), Arrays(100, ecg=np.zeros(700)), block_s=0.1).events
    assert [e.t for e in of_type(events, ShockAdvice) if e.advice == "undecided"] == [3, 4]
    assert len(of_type(events, ShockAdvice)) == 7


def test_an_operator_that_keeps_failing_is_retried_less_and_less():
    events = run(chain(Advisor(fails_at=tuple(range(999)))), Arrays(10, ecg=np.zeros(3000))).events
    restarts = [e.t for e in of_type(events, Status) if e.state == "up"]
    assert restarts[:6] == [2, 4, 6, 9, 14, 23]
    assert len(restarts) < 14
    assert [e.t for e in of_type(events, ShockAdvice)] == list(range(1, 301))


@dataclass(kw_only=True)
class Seldom(Advisor):
    tick_s = 10


def test_an_operator_with_a_long_tick_is_called_at_its_multiples_and_restarted_as_soon_as_any():
    source = Arrays(10, ecg=np.zeros(450))
    events = check_properties(chain(Seldom(fails_at=(20,))), source, may_fail=True).events
    assert [(e.t, e.advice) for e in of_type(events, ShockAdvice)] == [
        *[(10, "shock"), (20, "undecided"), (21, "undecided")],
        *[(30, "shock"), (40, "shock")],
    ]
    assert [(e.t, e.state) for e in of_type(events, Status)] == [(20, "down"), (21, "up")]


class NeedsFastEcg(Operator):
    needs = (Need("ecg", min_rate_hz=500),)


class Untagged(Event):
    pass


def operator_with(**members):
    return type("Mine", (Operator,), members)()


@pytest.mark.parametrize(
    ("wire", "message"),
    [
        (
            lambda g: g.add(Gain(), Output("source", "acc")),
            r"gain needs sampled channels, but the source has ecg \(ecg\)",
        ),
        (lambda g: g.add(NeedsFastEcg()), "at 500 Hz or more, not 100 Hz"),
        (lambda g: g.add(Gain(), g.add(Marker())), "marker gives Mark events"),
        (lambda g: g.add(Gain(), Output("nowhere")), "'nowhere', which is not in the graph"),
        (lambda g: g.add(Gain(), g.add(Gain(), Output("b"), name="a"), name="b"), "cycle: a -> b -> a"),
        (lambda g: g.add(Gain(), g.add(Gain()), Output("source")), "gain_2 takes sampled channels"),
        (lambda g: g.add(Gain), "not an instance"),
        (lambda g: g.add(operator_with(needs=Need("ecg"))), "Mine.needs must be a tuple"),
        (lambda g: g.add(operator_with(emits=Mark)), "Mine.emits must be a tuple"),
        (lambda g: g.add(operator_with(emits=(Untagged,))), "Untagged has no type"),
        (lambda g: g.add(operator_with(gain=setting(1, "Gain."))), "needs @dataclass"),
        (lambda g: g.add(operator_with(start=lambda self: None)), "mine failed in start"),
        (lambda g: g.add(operator_with(start=lambda *_: 1 / 0)), r"by zero \(at test_graph.py:\d+\)"),
        (lambda g: Need("ECG"), "'ECG' is not a role"),
        (lambda g: Need(event="beat"), "not a type of event"),
        (lambda g: g.add(Scripted(None)), "is live"),
    ],
)
def test_a_wrong_graph_is_refused_before_the_first_sample(wire, message):
    graph = Graph()
    graph.add(Arrays(100, ecg=np.zeros(10)))
    with pytest.raises(GraphError, match=message):
        wire(graph)
        graph.replay()


def test_a_sink_gets_only_its_inputs_and_every_gap():
    graph, seen = Graph(), Collect()
    graph.add(Arrays(10, ecg=[1, np.nan, *[0] * 10]))
    graph.add(Advisor())
    graph.add(seen, graph.add(Marker()))
    list(graph.replay())
    assert [event.type for event in seen.items] == ["mark", "gap"]


def test_settings_are_checked_and_converted():
    @dataclass(kw_only=True)
    class Tuned(Operator):
        taps: int = setting(4, "Taps.", ge=1)
        gain: float = setting(1.0, "Gain.")
        method: Literal["a", "b"] = setting("a", "Method.")

    assert Tuned(taps=np.int64(8), gain="2").gain == 2.0
    for wrong, message in (({"taps": 0}, "at least 1"), ({"gain": np.nan}, "a number"), ({"method": "c"}, "from a, b")):
        with pytest.raises(UsageError, match=message):
            Tuned(**wrong)


@given(st.lists(st.tuples(st.integers(1, 45), st.booleans()), min_size=1, max_size=20))
def test_history_holds_the_newest_samples(pieces):
    history, whole = History(signal_of("ecg", 10), 2), [np.nan] * 25
    for count, lost in pieces:
        values = np.arange(len(whole), len(whole) + count, dtype=float)
        history.skip_to(history.stop + count) if lost else history.append(values[:, None])
        whole += [np.nan] * count if lost else list(values)
        np.testing.assert_array_equal(history.last(20)[:, 0], whole[-20:])
    wider = history.window(history.stop - 22, history.stop + 1)[:, 0]
    np.testing.assert_array_equal(wider, [np.nan, np.nan, *whole[-20:], np.nan])


def test_an_address_never_shows_its_password():
    address = Address.parse("mqtt://user:secret@host:1883/ward/#?rate=250&password=secret")
    assert (str(address), address.option("rate", float)) == ("mqtt://host:1883/ward/#", 250)
    assert "secret" not in repr(address)
    with pytest.raises(UsageError, match="unknown option 'password'"):
        address.allow_only(["rate"])


def test_a_plus_in_a_query_is_a_plus():
    assert Address.parse("serial://x?scale=1e+3&patient=a%20b").query == {"scale": "1e+3", "patient": "a b"}


@pytest.mark.parametrize("live", [False, True])
def test_a_second_ecg_of_one_patient_is_not_left_out_in_silence(live):
    class Two(Recording):
        signals = (signal_of("ecg"), Signal("other_bed", 100.0, signal_of("ecg").channels))

        def read(self, block_s=60.0):
            return (block_of(signal, 0, 2) for signal in self.signals)

    (status,) = of_type(run(chain(Witness()), Two(), live=live).events, Status)
    assert (status.state, status.patient) == ("warning", "patient")
    assert status.message.startswith("the ECG of other_bed is not analysed")
