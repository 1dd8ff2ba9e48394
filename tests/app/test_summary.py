import pytest

from cardiostream.app.summary import Summary, clock
from cardiostream.stream import Event, Gap
from cardiostream.stream.events import Af, Beat, ShockAdvice


class Pause(Event, kw_only=True, tag="pause"):
    pass


def lines_of(*events):
    summary = Summary()
    for event in events:
        summary.add(event)
    return summary.lines()


def advice(t, advice):
    return ShockAdvice(t=t, advice=advice, rhythm="unknown", probability=None, reason="a lead is off")


@pytest.mark.parametrize(("lost_s", "text"), [(0.004, "0.004 s"), (12.34, "12.3 s"), (1920.4, "1,920 s")])
def test_a_loss_of_two_signals_is_not_added_up(lost_s, text):
    gaps = [Gap(t=lost_s, signal=name, start=0, end=lost_s) for name in ("ecg", "ppg")]
    assert lines_of(*gaps) == [("gaps", f"ecg x1, {text} in all; ppg x1, {text} in all")]


def test_what_was_never_judged_is_not_called_absent():
    unread = Af(t=120, start=60, end=120, af=None, source="ecg")
    assert lines_of(advice(1, "undecided"), advice(2, "undecided"), unread) == [
        ("shock", "undecided throughout (a lead is off)"),
        ("AF", "no minute could be judged; unreadable: 1 min"),
    ]
    assert lines_of(advice(1, "undecided"), advice(2, "no_shock")) == [("shock", "no shock advised; undecided for 1 s")]


def test_a_users_events_are_counted():
    assert lines_of(Pause(t=1), Pause(t=2)) == [("events", "pause x2")]
    assert lines_of()[0][1].startswith("none")


def test_the_clock():
    assert [*map(clock, (0, 59.9999999, 754, 3600, 36_061))] == ["0:00", "1:00", "12:34", "1:00:00", "10:01:01"]


def test_fibrillation_has_no_rate():
    vf = ShockAdvice(t=2, advice="shock", rhythm="vf", probability=1, reason="")
    beats = [Beat(t=t, r=t, rr_ms=rr_ms) for t, rr_ms in ((1, 1000), (2.2, 250), (2.45, 250))]
    assert lines_of(beats[0], vf, *beats[1:])[0] == ("beats", "3, median 60 a minute")
