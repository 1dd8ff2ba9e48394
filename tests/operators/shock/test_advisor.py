import itertools
import json

import numpy as np
import pytest

from cardiostream.app.ready import Monitor
from cardiostream.operators import ShockAdvisor
from cardiostream.operators.model_file import ModelFileError
from cardiostream.operators.shock.rhythm_model import SHIPPED
from cardiostream.sources import Arrays
from cardiostream.sources.files import open_recording
from cardiostream.sources.simulator import simulate
from cardiostream.stream import Block, Channel, Signal, UsageError
from cardiostream.stream.events.shock import ShockAdvice
from cardiostream.stream.port import gap_of
from tests.support import assert_no_failure, chain, check_properties, of_type, run

TIME = np.arange(20 * 250) / 250


def advise(ecg, rate_hz=250, settings=None, **more):
    events = run(chain(ShockAdvisor(**settings or {})), Arrays(rate_hz, ecg=ecg, **more)).events
    assert_no_failure(events)
    return of_type(events, ShockAdvice)


def words(advice, field="advice", start=0):
    return {getattr(each, field) for each in advice[start:]}


def ecg_of(script, seconds=20, **options):
    return simulate(script, seconds, **{"seed": 1, "leads": 1} | options).ecg


def pulse(rate_bpm):
    phase = TIME * rate_bpm / 60 % 1
    return phase * np.exp(-5 * phase) * (1 - phase)


@pytest.mark.parametrize("leads", [1, 3])
@pytest.mark.parametrize(
    ("script", "rhythm", "advice"),
    [
        ("sinus", "organised", "no_shock"),
        ("af", "organised", "no_shock"),
        ("slow_vt", "slow_vt", "no_shock"),
        ("rapid_vt", "rapid_vt", "shock"),
        ("vf", "vf", "shock"),
        ("fine_vf", "fine_vf", "shock"),
        ("asystole", "asystole", "no_shock"),
    ],
)
def test_each_simulated_rhythm_is_named(script, rhythm, advice, leads):
    said = advise(ecg_of(script, leads=leads))
    assert [each.t for each in said] == list(range(1, 21))
    assert [each.advice for each in said[:3]] == ["undecided", *["undecided" if advice == "shock" else advice] * 2]
    assert words(said, start=6) == {advice}
    assert np.mean([each.rhythm == rhythm for each in said[6:]]) > 0.75
    assert all((each.probability > 0.5) == (advice == "shock") for each in said[6:])


def test_advice_follows_an_arrest_without_flicker():
    said = advise(ecg_of("arrest", 50, leads=3))
    shocks = [each.t for each in said if each.advice == "shock"]
    assert shocks == list(range(shocks[0], shocks[-1] + 1))
    assert 12 < shocks[0] <= 12 + 5
    assert 32 <= shocks[-1] < 33 + 4


def test_advice_is_withdrawn_within_four_seconds_of_conversion():
    for seed in range(5):
        said = advise(ecg_of("vf:12,sinus", seed=seed))
        assert said[11].advice == "shock"
        assert words(said, start=15) == {"no_shock"}


@pytest.mark.parametrize(("after", "advice"), [("sinus", "no_shock"), ("vf", "shock")])
def test_a_discharge_ends_the_advice_and_the_rhythm_is_read_afresh(after, advice):
    said = advise(ecg_of(f"vf:10,discharge:1,{after}", 22))
    assert (said[9].advice, words(said[10:13]), words(said, start=18)) == ("shock", {"undecided"}, {advice})


def test_a_real_arrest(data):
    said = of_type(Monitor(open_recording(data / "cudb" / "cu01.hea"), only="alarms").replay(), ShockAdvice)
    assert 214 < next(each.t for each in said if each.advice == "shock") <= 220


@pytest.mark.parametrize("rate_hz", [100, 128, 176, 360, 499.7, 2000])
def test_any_rate(rate_hz):
    said = advise(ecg_of("sinus:10,vf", rate_hz=rate_hz), rate_hz)
    assert words(said[3:10]) == {"no_shock"}
    assert words(said, start=15) == {"shock"}


@pytest.mark.parametrize(("gain", "script"), list(itertools.product([0.3, -1, 3], ["sinus", "vf"])))
def test_gain_polarity_offset_and_pacing_spikes_change_nothing(gain, script):
    ecg = gain * ecg_of(script) + 300
    ecg[100::214] += 8
    assert words(advise(ecg), start=6) == {"shock" if script == "vf" else "no_shock"}


@pytest.mark.parametrize(
    "options",
    [{"t_wave_gain": 4, "heart_rate_bpm": 130}, {"heart_rate_bpm": 190}, {"t_wave_gain": 2, "heart_rate_bpm": 210}],
)
def test_tall_t_waves_and_svt_are_not_shocked(options):
    assert words(advise(ecg_of("sinus", **options)), start=3) == {"no_shock"}


@pytest.mark.parametrize("script", ["asystole", "sinus"])
@pytest.mark.parametrize("start_s", [0, 8])
def test_chest_compressions_start_no_advice(script, start_s):
    for rate_bpm in (100, 120):
        phase = 2 * np.pi * TIME * rate_bpm / 60
        ecg = ecg_of(script)[:, 0] + 0.6 * (np.sin(phase) + 0.2 * np.sin(2 * phase + 1)) * (start_s <= TIME)
        assert "shock" not in words(advise(ecg))


@pytest.mark.parametrize("rate_bpm", [175, 200, 250, 300])
def test_flutter_that_is_a_sine_wave_is_shocked(rate_bpm):
    assert words(advise(np.sin(2 * np.pi * rate_bpm / 60 * TIME)), start=7) == {"shock"}


def junk():
    random, sinus = np.random.default_rng(0), ecg_of("sinus")[:, 0]
    yield "flat", np.zeros(len(TIME))
    yield "missing", np.full(len(TIME), np.nan)
    yield "two beats", np.where(TIME < 1.7, sinus, 0)
    yield "holes", np.where(TIME * 4.3 % 1 < 0.2, np.nan, sinus)
    yield "long holes", np.where(TIME % 6 < 1.5, np.nan, sinus)
    yield "infinite", np.where(TIME % 5 < 0.01, np.inf, sinus)
    yield "hiss", random.standard_normal(len(TIME))
    yield "rail to rail", 5 * np.sign(np.cumsum(random.standard_normal(len(TIME))))
    yield "saturated", np.clip(sinus + 30 * np.exp(-(TIME % 8)), -5, 5)
    yield "pacing alone", np.where(np.arange(len(TIME)) % 200 == 0, 10, 0.005 * random.standard_normal(len(TIME)))


@pytest.mark.parametrize("name", [name for name, _ in junk()])
def test_junk_is_never_shocked(name):
    said = advise(dict(junk())[name])
    assert len(said) == 20
    assert "shock" not in words(said)


@pytest.mark.parametrize("rate_hz", [100, 104, 125, 154, 176, 250, 1000])
def test_hum_is_never_shocked_even_without_the_notch(rate_hz):
    for hz, mv in itertools.product((50, 60), (0.2, 1, 8)):
        assert "shock" not in words(advise(mv * np.sin(2 * np.pi * hz * np.arange(9 * rate_hz) / rate_hz + 1), rate_hz))


def test_noise_alone_is_undecided():
    hiss = np.random.default_rng(0).standard_normal(60 * 250)
    for noise in (0.3 * hiss, 0.05 * hiss.cumsum()):
        assert np.mean([each.rhythm == "artefact" for each in advise(noise)[3:]]) > 0.85


@pytest.mark.parametrize(
    ("script", "hum_mv", "advice"),
    [("fine_vf", 1, "undecided"), ("asystole", 1, "undecided"), ("vf", 0.3, "shock"), ("sinus", 3, "no_shock")],
)
def test_under_hum_far_larger_than_itself_only_beats_are_believed(script, hum_mv, advice):
    source = Arrays(250, ecg=ecg_of(script)[:, 0] + hum_mv * np.sin(2 * np.pi * 50 * TIME))
    assert words(of_type(Monitor(source, only="alarms").replay(), ShockAdvice), start=12) == {advice}


def test_real_floating_leads_are_never_shocked(data):
    events = list(Monitor(open_recording(data / "devices" / "faros.EDF"), only="alarms").replay())
    assert_no_failure(events)
    assert "shock" not in words(of_type(events, ShockAdvice))


def test_a_dead_line_is_unknown_and_not_asystole():
    assert words(advise(np.full(len(TIME), 1.5)), "rhythm") == {"unknown"}


def test_a_gap_ends_the_advice_at_once_but_a_lost_sample_does_not():
    ecg = ecg_of("vf", 25)
    ecg[8 * 250], ecg[10 * 250 : 12 * 250] = np.nan, np.nan
    said = advise(ecg)
    assert (words(said[6:10]), words(said[10:13]), words(said, start=13)) == ({"shock"}, {"undecided"}, {"shock"})


@pytest.mark.parametrize("after", ["sinus", "asystole", "vf"])
def test_two_seconds_after_a_gap_in_vf_a_plain_rhythm_is_decided(after):
    ecg = ecg_of(f"vf:11,{after}")
    ecg[10 * 250 : 12 * 250] = np.nan
    said = advise(ecg)
    assert (said[12].advice, words(said, start=13)) == ("undecided", {"shock" if after == "vf" else "no_shock"})


def test_vf_that_began_in_a_gap_gets_the_full_reading():
    ecg = ecg_of("sinus:11,vf")
    ecg[10 * 250 : 12 * 250] = np.nan
    said = advise(ecg)
    assert (words(said[10:15]), words(said, start=15)) == ({"undecided"}, {"shock"})


def test_an_arrest_is_remembered_across_a_restart():
    ecg, signal = ecg_of("vf").astype(float), Signal("ecg", 250, (Channel("ii", "ecg", "mV"),))

    def resumed(state, seconds):
        advisor = ShockAdvisor()
        advisor.start(signal)
        if state:
            advisor.restore(state)
        advisor.on_gap(gap_of(signal, 0, seconds[0] - 1))
        for t in seconds:
            advisor.on_block(Block(signal, 250 * (t - 1), ecg[250 * (t - 1) : 250 * t]))
            advice = advisor.on_second(t).advice
        return advice, json.loads(json.dumps(advisor.snapshot()))

    state = resumed(None, range(2, 13))[1]
    assert (resumed(state, (15, 16))[0], resumed({}, (15, 16))[0]) == ("shock", "undecided")


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_wrong_unit_is_undecided_and_names_the_scale(factor):
    said = advise(factor * ecg_of("vf") / 2)
    assert words(said) == {"undecided"}
    assert all("scale" in each.reason for each in said[2:])


def test_raw_counts_wait_for_a_qrs():
    counts = {"units": {"ecg": "counts"}}
    assert all("scale" in each.reason for each in advise(ecg_of("vf"), **counts))
    source = Arrays(250, ecg=512 + 200 * ecg_of("vf:10,sinus:15,vf", 35), **counts)
    said = of_type(Monitor(source, only="shock").replay(), ShockAdvice)
    assert all(each.advice == "undecided" and "scale" in each.reason for each in said[:10])
    assert (said[23].advice, said[-1].advice) == ("no_shock", "shock")


def test_other_leads_help():
    vf, sinus = ecg_of("vf")[:, 0], ecg_of("sinus")[:, 0]
    hiss = np.random.default_rng(0).standard_normal(len(vf))
    assert "shock" not in words(advise(np.column_stack([vf, sinus])))
    for useless in (0.004 * hiss, hiss, hiss * np.nan, hiss * 0):
        assert words(advise(np.column_stack([useless, vf])), start=7) == {"shock"}


@pytest.mark.parametrize("sensor", [{"ppg": pulse(80)}, {"ppg": -pulse(80)}, {"abp": 70 + 600 * pulse(80)}])
def test_a_pulse_that_goes_on_holds_the_shock_back(sensor):
    ecg = ecg_of("sinus:8,vf")
    said = advise(ecg, **sensor)
    assert "shock" not in words(said)
    assert (said[-1].rhythm, said[-1].pulse_bpm) == ("artefact", pytest.approx(80, abs=2))
    assert advise(ecg, settings={"pulse_veto": False}, **sensor)[-1].advice == "shock"
    assert advise(ecg_of("sinus:8,rapid_vt"), **sensor)[-1].rhythm == "slow_vt"


@pytest.mark.parametrize(
    "sensor",
    [
        {"ppg": np.where(TIME < 8, pulse(70), 0)},
        {"ppg": np.where(TIME > 12, pulse(110), 0)},
        {"ppg": np.sin(2 * np.pi * 12.5 * TIME)},
        {"ppg": np.sin(2 * np.pi * 6 * TIME)},
        {"abp": 20 + 40 * pulse(80)},
    ],
    ids=["pulse stops", "compressions begin", "probe off", "tremor", "ripple in the line"],
)
def test_what_is_no_pulse_holds_nothing_back(sensor):
    assert words(advise(ecg_of("sinus:8,vf"), **sensor), start=12) == {"shock"}


def test_the_limits_are_settable():
    vt = ecg_of("rapid_vt", heart_rate_bpm=190)
    assert advise(vt)[-1].vt_rate_bpm == pytest.approx(190, abs=8)
    assert advise(vt, settings={"rapid_vt_bpm": 220})[-1].rhythm == "slow_vt"
    assert advise(ecg_of("slow_vt", heart_rate_bpm=140), settings={"rapid_vt_bpm": 120})[-1].rhythm == "rapid_vt"
    assert advise(ecg_of("fine_vf"), settings={"asystole_mv": 0.3})[-1].rhythm == "asystole"
    with pytest.raises(UsageError, match="withdraw_below"):
        ShockAdvisor(withdraw_below=0.9)


@pytest.mark.parametrize(("change", "message"), [({"version": 9}, "version 9"), ({"sha256": "0"}, "damaged")])
def test_a_bad_model_is_refused_by_name(tmp_path, change, message):
    path = tmp_path / "mine.json"
    path.write_text(json.dumps(json.loads(SHIPPED.read_text()) | change))
    with pytest.raises(ModelFileError, match=rf"mine\.json.*{message}"):
        ShockAdvisor(model=path)


def test_properties():
    source = Arrays(250, ecg=ecg_of("sinus:6,vf:7,lead_off:1,asystole", leads=2), ppg=pulse(70) * (TIME < 6))
    seen = check_properties(lambda source: Monitor(source, only="alarms"), source)
    assert words(of_type(seen.events, ShockAdvice)) == {"shock", "no_shock", "undecided"}
