import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pylsl
import pytest

from cardiostream.app.addresses import open_source
from cardiostream.app.assemble import live_graph
from cardiostream.app.config import Config
from cardiostream.sources import LslSource, Simulator
from cardiostream.sources.links.survey import describe, in_reach
from cardiostream.sources.simulator import simulate
from cardiostream.stream import Channel, InputError
from cardiostream.stream.links.lsl import open_outlet
from tests.devices import Engine, paced, side_by_side, sinus, unique
from tests.links import lsl_outlet, wait_until

ECG = sinus(20)


def test_every_numeric_format_in_microvolts():
    microvolts = np.arange(-100, 100)

    def scenario(form):
        outlet = lsl_outlet(name := unique("it's " + form), ["II"], "microvolts", form=form)
        with Engine(f"lsl://{name}") as engine:
            engine.wait_until_up()
            outlet.push_chunk(microvolts[:, None])
            np.testing.assert_allclose(engine.wait_for_samples(200), microvolts / 1000)
        assert engine.blocks()[0].signal.channels == (Channel("II", "ecg", "mV"),)

    side_by_side(scenario, ["float32", "double64", "int8", "int16", "int32", "int64"])


def test_a_stream_is_found_by_type_and_the_query_fills_in_what_it_does_not_say():
    kind = unique("type")
    outlet = lsl_outlet(unique("amp"), ["Fz", "EXG1"], None, kind=kind, rate_hz=0)
    with Engine(f"lsl://?type={kind}&rate=250&channels=ecg:EXG1&scale=0.5&offset=1") as engine:
        engine.wait_until_up()
        outlet.push_chunk([[0, 3], [0, 5]])
        assert engine.wait_for_samples(2).tolist() == [1, 2]
    with pytest.raises(InputError, match=r"add \?rate="):
        describe(open_source(f"lsl://?type={kind}"))
    _other = lsl_outlet(other_name := unique("amp"), kind=kind)
    with pytest.raises(InputError, match=f"matches .*{other_name}.*name one"):
        describe(open_source(f"lsl://?type={kind}"))


def test_stamps_that_jitter_or_step_back_move_no_sample():
    def scenario(fault):
        outlet, random = lsl_outlet(name := unique(fault)), np.random.default_rng(0)
        with Engine(f"lsl://{name}") as engine:
            engine.wait_until_up()
            began = pylsl.local_clock() + 100
            for n in paced(4):
                exact = began + np.arange(25 * n, 25 * n + 25) / 250
                stamps = {"jitter": exact + random.normal(0, 0.03, 25), "back": exact - 60 * (n > 20)}
                outlet.push_chunk(ECG[25 * n : 25 * n + 25, None], stamps.get(fault, np.full(25, exact[-1])).tolist())
            np.testing.assert_array_equal(engine.wait_for_samples(1000), ECG[:1000])
        assert len(engine.said("stepped backwards")) == (fault == "back")

    side_by_side(scenario, ["jitter", "back", "bursts"])


def test_ppg_and_motion_at_different_rates_share_one_time_base():
    patient = simulate("running", 12, seed=2)
    ppg = lsl_outlet(ppg_name := unique("ppg"), [""], None, kind="PPG", rate_hz=patient.ppg_rate_hz)
    acc = lsl_outlet(acc_name := unique("acc"), ["x", "y", "z"], "g", kind="Accelerometer", rate_hz=25)
    with Engine(LslSource(f"lsl://{ppg_name}", f"lsl://{acc_name}"), only="pulse") as engine:
        wait_until(lambda: len(engine.said("connected")) == 2)
        began, motion = pylsl.local_clock(), patient.acc[::5]
        for n in paced(9.2, 0.2):
            ppg.push_chunk(patient.ppg[25 * n : 25 * n + 25, :1], began + (n + 1) / 5)
            if n >= 2:
                acc.push_chunk(motion[5 * n : 5 * n + 5], began + (n + 1) / 5)
        pulses = wait_until(lambda: engine.events("pulse_rri")[1:])
    np.testing.assert_array_equal(engine.samples("acc")[10:200], motion[10:200, 0])
    assert pulses[0].t == 9
    assert pulses[0].latency_ms is not None


def test_an_outlet_that_freezes_gives_way_to_its_successor():
    script = f"from tests.links import lsl_outlet; outlet = lsl_outlet({(name := unique('frozen'))!r}); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, cwd=Path(__file__).parents[2]) as old:
        try:
            with Engine(f"lsl://{name}") as engine:
                engine.wait_until_up()
                old.send_signal(signal.SIGSTOP)
                # Only the newest outlet of a machine hears a search at once, so here that is another one.
                successor, _bystander = lsl_outlet(name), lsl_outlet(unique("bystander"))
                wait_until(lambda: successor.push_chunk(ECG[:5, None]) or engine.blocks())
        finally:
            old.kill()
    assert engine.said("was replaced", "down")


def test_a_restart_under_a_new_source_id_is_followed_but_not_a_namesake_that_ran_beside_it():
    def scenario(ids):
        ours = lsl_outlet(name := unique("twin"), source_id=ids[0])
        with Engine(f"lsl://{name}") as engine:
            engine.wait_until_up()
            namesake = lsl_outlet(name, source_id=ids[1])
            for _ in paced(2):
                ours.push_chunk(np.ones((25, 1)))
            del ours
            wait_until(lambda: namesake.push_chunk(np.full((5, 1), 2.0)) or engine.said("ran beside ours", "warning"))
            restarted = lsl_outlet(name, source_id=ids[2])
            wait_until(lambda: restarted.push_chunk(np.full((5, 1), 3.0)) or 3 in engine.samples())
        assert 2 not in engine.samples()

    side_by_side(scenario, [("a", "b", "c"), ("", "", "")])


def test_an_outlet_dropped_straight_after_a_push_sends_it_all_before_it_closes():
    samples = np.arange(5000.0)[:, None]

    def scenario(_):
        outlet = open_outlet(name := unique("last"), "ECG", [Channel("II", "ecg", "mV")], rate_hz=250)
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0], as_numpy=True)
        # Else the first pull would fetch the description, and wait for ever for an outlet that has gone.
        inlet.info(30)
        inlet.open_stream(30)
        wait_until(outlet.have_consumers)
        outlet.push_chunk(samples)
        del outlet
        np.testing.assert_array_equal(inlet.pull_chunk(5, len(samples))[0], samples)

    side_by_side(scenario, range(4))


def test_no_match_lists_what_is_there():
    _outlet = lsl_outlet(name := "0" + unique("there"))
    with pytest.raises(InputError, match=f"start its outlet.*lsl://{name} \\(ECG, 1 ch, 250 Hz"):
        describe(open_source("lsl://nobody"), 3)
    assert f"lsl://{name}" in dict(in_reach()["LSL streams"])


def test_without_liblsl_the_message_says_what_to_do(monkeypatch, tmp_path):
    for module in [name for name in sys.modules if name.startswith("pylsl")]:
        monkeypatch.delitem(sys.modules, module)
    (tmp_path / "liblsl.so").write_text("for another processor")
    monkeypatch.setenv("PYLSL_LIB", str(tmp_path / "liblsl.so"))
    with pytest.raises(InputError, match=r"install it .* set PYLSL_LIB"):
        describe(open_source("lsl://any"))


def test_the_sink_gives_json_and_a_numeric_stream_for_each_per_second_output():
    name = unique("out")
    with Engine(Simulator("vf").paced(3), f"lsl://{name}"):
        inlets = [
            pylsl.StreamInlet(pylsl.resolve_byprop("name", each, timeout=30)[0], recover=False)
            for each in (name, f"{name}-shock_advice")
        ]
        assert inlets[1].info(30).get_channel_labels() == ["advice", "probability", "t"]
        inlets[0].open_stream(30)
        inlets[1].open_stream(30)
        time.sleep(0.1)
        numbers = wait_until(lambda: (row := inlets[1].pull_sample(1)[0]) and row[0] == 1 and row)
        wanted = ("shock_advice", numbers[2])
        while ((event := json.loads(inlets[0].pull_sample(30)[0][0]))["type"], event["t"]) != wanted:
            pass
        inlets.clear()
    assert (event["advice"], event["probability"]) == ("shock", numbers[1])


def test_links_that_name_different_patients_are_never_joined():
    def patients(*addresses):
        return [(source.name, source.patient) for source in live_graph(Config(source=list(addresses))).sources]

    assert patients("lsl://a?patient=ann", "lsl://b") == [("lsl://a lsl://b", "ann")]
    assert patients("lsl://a?patient=ann", "lsl://b?patient=bob", "serial:///dev/null?rate=250&patient=cy") == [
        ("lsl://a", "ann"),
        ("lsl://b", "bob"),
        ("serial:///dev/null", "cy"),
    ]
