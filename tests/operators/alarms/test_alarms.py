import json

import numpy as np
import pytest
import wfdb

from cardiostream.app.ready import Monitor
from cardiostream.operators import Alarms
from cardiostream.sources import Arrays
from cardiostream.sources.files import open_recording
from cardiostream.sources.simulator import Simulator, simulate
from cardiostream.stream import Block, Gap, InputError, Signal, UsageError
from cardiostream.stream.events.alarms import Alarm
from cardiostream.stream.events.beats import Beat
from cardiostream.stream.events.shock import ShockAdvice
from cardiostream.stream.pipeline import Pipeline
from cardiostream.stream.routing import Wants
from tests.stream.toys import Scripted, signal_of, until
from tests.support import Collect, assert_no_failure, of_type


def alarms_of(source, only="alarms", **settings):
    events = list(Monitor(source, only=only, settings={f"alarms.{k}": v for k, v in settings.items()}).replay())
    assert_no_failure(events)
    return of_type(events, Alarm)


def changes(alarms):
    return [("+" if alarm.active else "-") + alarm.alarm for alarm in alarms]


def paced(*steps):
    """An ECG of (seconds, rate) steps."""
    parts = [simulate("sinus", seconds, leads=1, heart_rate_bpm=bpm, wander_uv=0).ecg for seconds, bpm in steps]
    return np.concatenate(parts)


def started():
    alarms = Alarms()
    alarms.start(Signal("shock", 0, ()), Signal("beats", 0, ()), None, None)
    return alarms


def second(alarms, t, rhythm="asystole", advice="no_shock"):
    alarms.on_event(ShockAdvice(t=t, advice=advice, rhythm=rhythm, probability=0, reason="", amplitude_mv=0.02))
    return changes(alarms.on_second(t))


@pytest.mark.parametrize(
    ("rhythm", "name", "priority"),
    [
        ("vf", "vf", "high"),
        ("fine_vf", "vf", "high"),
        ("rapid_vt", "vt", "high"),
        ("slow_vt", "vt", "high"),
        ("asystole", "asystole", "high"),
        ("lead_off", "lead_off", "medium"),
    ],
)
def test_each_alarm_rings_and_ends_within_ten_seconds(rhythm, name, priority):
    found = alarms_of(Simulator(f"sinus:15,{rhythm}:20,sinus", seconds=50, seed=2))
    began, ended = (alarm for alarm in found if alarm.alarm == name)
    assert (began.active, began.priority, ended.active) == (True, priority, False)
    assert 15 < began.t <= 25
    assert 35 < ended.t <= 45
    assert {alarm.alarm for alarm in found if alarm.priority == "high"} <= {name}


@pytest.mark.parametrize(("bpm", "name"), [(25, "bradycardia"), (42, "bradycardia"), (150, "tachycardia")])
def test_rate_alarms(bpm, name):
    found = alarms_of(Arrays(250, ecg=paced((15, 75), (20, bpm), (15, 75))))
    assert changes(found) == [f"+{name}", f"-{name}"]
    assert 15 < found[0].t <= 25
    assert 35 < found[1].t <= 45


def test_limits_and_hysteresis():
    ecg = Arrays(250, ecg=paced((15, 110), (15, 96), (15, 80)))
    assert alarms_of(ecg) == []
    assert 15 < alarms_of(ecg, tachycardia_bpm=100, hysteresis_bpm=0)[1].t < 30
    assert 30 < alarms_of(ecg, tachycardia_bpm=100, hysteresis_bpm=10)[1].t < 40
    with pytest.raises(UsageError, match="no normal rate"):
        Alarms(bradycardia_bpm=115)


@pytest.mark.parametrize("options", [{}, {"ectopy": 0.2}, {"bigeminy": True}])
def test_an_ordinary_heart_rings_nothing(options):
    assert alarms_of(Simulator("sinus", seconds=60, **options)) == []


@pytest.mark.parametrize(("pause_s", "rings"), [(2.5, False), (4.2, True)])
def test_asystole_takes_four_seconds(pause_s, rings):
    found = alarms_of(Simulator(f"sinus:12,asystole:{pause_s},sinus", seconds=25))
    assert ("+asystole" in changes(found)) == rings


@pytest.mark.parametrize("noise_uv", [25, 40, 55])
def test_faint_noise_does_not_hide_an_asystole(noise_uv):
    found = alarms_of(Simulator("sinus:12,asystole", seconds=22, noise_uv=noise_uv))
    assert changes(found) == ["+asystole"]


@pytest.mark.parametrize("level", [np.nan, 0.0, 5.0])
def test_a_gap_or_a_dead_line_is_a_lead_off_and_never_asystole(level):
    ecg = paced((45, 70))
    ecg[10 * 250 : 30 * 250] = level
    assert changes(alarms_of(Arrays(250, ecg=ecg))) == ["+lead_off", "-lead_off"]


def test_a_gap_in_the_beats_alone_is_never_asystole():
    alarms = started()
    for t in range(1, 20):
        alarms.on_gap(Gap(t=t, signal="beats", start=t - 1, end=t))
        assert second(alarms, t, "organised") == []


def test_another_lead_or_a_pulse_silences_a_false_asystole():
    well, still = simulate("sinus", 30, leads=1, ppg=1), simulate("sinus:10,asystole", 30, leads=1).ecg
    assert changes(alarms_of(Arrays(250, ecg=still))) == ["+asystole"]
    assert alarms_of(Arrays(250, ecg=np.hstack([still, well.ecg]))) == []
    assert alarms_of(Arrays({"ecg": 250, "ppg": 125}, ecg=still, ppg=well.ppg)) == []


@pytest.mark.parametrize(("record", "rings"), [("a203l", True), ("a167l", True), ("a712s", False), ("a550s", False)])
def test_real_bedside_alarms(data, record, rings):
    found = alarms_of(open_recording(data / "icu-alarms" / f"{record}.hea"))
    assert ("+asystole" in changes(alarm for alarm in found if 285 <= alarm.t <= 305)) == rings


@pytest.mark.parametrize("options", [{"leads": 1, "ppg": 0}, {"leads": 0, "ppg": 1}])
def test_af_is_passed_on_with_or_without_an_ecg(options):
    found = alarms_of(Simulator("af", seconds=190, heart_rate_bpm=85, **options), only="alarms,af")
    assert [(alarm.active, alarm.priority) for alarm in found if alarm.alarm == "af"] == [(True, "low")]


def test_intervals_alone_ring_rates_but_never_asystole():
    assert changes(alarms_of(Arrays(rr=[800] * 20 + [9000] + [800] * 20 + [400] * 40))) == ["+tachycardia"]


def test_an_active_alarm_outlives_a_move_and_ends_once():
    before, after = started(), started()
    assert [change for t in range(1, 8) for change in second(before, t)] == ["+asystole"]
    after.restore(json.loads(json.dumps(before.snapshot())))
    after.on_gap(Gap(t=20, signal="beats", start=0, end=20))
    assert [change for t in range(21, 24) for change in second(after, t, "unknown", "undecided")] == []
    assert [change for t in range(24, 30) for change in second(after, t)] == []
    ended = []
    for t in range(30, 40):
        after.on_event(Beat(t=t, r=t - 0.8, rr_ms=1000))
        ended += second(after, t, "organised")
    assert ended == ["-asystole"]


async def test_a_silent_source_rings_no_signal_and_nothing_else():
    signal, seen = signal_of("ecg"), Collect()
    ecg = simulate("sinus", 20, leads=1, rate_hz=signal.rate_hz).ecg

    async def script(feed):
        inlet, half = feed.open("patient", [signal]), len(ecg) // 2
        inlet.put(Block(signal, 0, ecg[:half]))
        await until(lambda: of_type(seen.items, Alarm))
        inlet.put(Block(signal, half, ecg[half:]))

    monitor = Monitor(Scripted(script), only="alarms")
    monitor.add(seen)
    await monitor.run(silence_s=0.3)
    assert changes(of_type(seen.events, Alarm)) == ["+no_signal", "-no_signal"]


def test_electrode_motion_alone_rings_nothing(data):
    motion = wfdb.rdrecord(str(data / "nstdb" / "em"), sampto=360 * 450).p_signal
    assert changes(alarms_of(Arrays(360, ecg=motion))) == []


def test_a_lead_that_was_off_and_is_then_no_longer_sent_ends_its_alarm():
    def run(source, start_s=0.0, states=None):
        graph = Monitor(only="alarms").for_signals(source.signals)
        pipeline = Pipeline(graph, "bed", source.signals, Wants(), start_s=start_s, states=states)
        for block in source.read():
            pipeline.put(Block(block.signal, block.start + block.signal.index_at(start_s), block.samples))
        return changes(of_type([event for _, event in pipeline.step()], Alarm)), pipeline.states()

    good = paced((15, 70))
    both = Arrays(250, ecg=np.hstack([good, np.full_like(good, np.nan)]))
    rung, states = run(both)
    assert rung == ["+lead_off"]
    assert run(both, 15.0, states)[0] == []
    assert run(Arrays(250, ecg=good), 15.0, states)[0] == ["-lead_off"]


def test_a_snapshot_of_another_version_is_refused_and_not_dropped_in_silence():
    with pytest.raises(InputError, match="not of version 1"):
        started().restore({"version": 2, "active": ["vf"], "detached": []})


def test_electrode_motion_rings_asystole_only_when_the_heart_has_stopped(data):
    """Its lulls are the same samples with and without a heart, but for the beats."""
    motion = wfdb.rdrecord(str(data / "nstdb" / "em"), sampto=360 * 60).p_signal[:, 1:]
    for scenario, rings in (("sinus", False), ("sinus:10,asystole", True)):
        heart = simulate(scenario, 60, leads=1, rate_hz=360).ecg
        assert ("+asystole" in changes(alarms_of(Arrays(360, ecg=heart + motion)))) == rings
