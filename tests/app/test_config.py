import json

import pytest

from cardiostream.app.assemble import live_graph
from cardiostream.app.config import Config, load_config
from cardiostream.app.diagram import Diagram
from cardiostream.stream import CardiostreamError, UsageError
from tests.support import cli

SOURCE = 'source = "sim://running?seconds=12"\n'
OWN_OPERATOR = """
from dataclasses import dataclass
from cardiostream.stream import Event, Operator

class Tick(Event, kw_only=True, tag="tick"):
    step: int

@dataclass
class Ticker(Operator):
    every: int = 1
    emits = (Tick,)

    def on_second(self, t):
        print("this must not reach the events")
        return Tick(t=t, step=self.every) if t % self.every == 0 else None
"""
GRAPH = """
[operators.smooth]
use = "IirFilter"
inputs = ["ppg"]
high_hz = 8

[operators.tick]
use = "own_ticker:Ticker"
inputs = ["smooth"]
every = 4

[[sink]]
address = "-"
inputs = ["tick"]
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own_ticker.py").write_text(OWN_OPERATOR)
    (tmp_path / "graph.toml").write_text(SOURCE + GRAPH)
    return tmp_path / "graph.toml"


@pytest.mark.parametrize("flags", [[], ["--workers", 1]])
def test_a_graph_with_the_users_own_operator_runs(own, flags):
    done = cli("run", own, "--speed", 0, "--set", "tick.every=6", *flags)
    assert [(e["type"], e["t"]) for e in map(json.loads, done.stdout.splitlines())] == [("tick", 6), ("tick", 12)]


def test_check_prints_the_graph(own):
    assert "smooth: IirFilter(high_hz=8.0) <- ppg" in cli("check", own).stdout
    assert "n0 -->|ppg| n1" in cli("check", own, "--mermaid").stdout


def test_check_says_whose_each_source_is(tmp_path):
    sources = ["mqtt://localhost/beds/+", "lsl://a?patient=one", "lsl://b?patient=two", "lsl://c?patient=two"]
    (tmp_path / "c.toml").write_text(f"only = 'beats'\nsource = {sources}")
    assert cli("check", tmp_path / "c.toml").stdout.splitlines()[-3:] == [
        "a patient for each name in mqtt://localhost/beds/+",
        "patient one <- lsl://a",
        "patient two <- lsl://b lsl://c",
    ]


def test_mermaid_keeps_names_as_text(tmp_path):
    (tmp_path / "c.toml").write_text(SOURCE + "[operators.'a\"]<b>']\nuse = 'MainsNotch'")
    assert '["a#34;#93;#60;b#62;<br/>' in Diagram(live_graph(load_config(tmp_path / "c.toml"))).mermaid()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sorce = 'x'", "unknown key sorce: did you mean source"),
        ("version = 2", "has version 2"),
        ("source = ", "is not TOML"),
        ("#" * 1_000_001, "over 1000000 bytes"),
        ("", "there is no source"),
        ("silence_s = -1", "silence_s: Expected `float` > 0"),
        ("[[source]]\nrate = 5", r"source\[0\].address is missing"),
        ("[[source]]\naddress = 'lsl://a'\npatient = 'x'", r"source\[0\].patient: a link's options go in its address"),
        ("source = 'ftp://host/x'", "is no source"),
        (SOURCE + "sink = 'out.txt'", "is no sink"),
        (SOURCE + "[[sink]]\naddress = '-'\noverwrit = true", r"sink\[0\].overwrit: did you mean overwrite"),
        (SOURCE + "[[sink]]\naddress = '-'\ninputs = ['nothing']", "'nothing', which is not in the graph"),
        (SOURCE + "only = ['shok']", "no analysis 'shok'"),
        (SOURCE + "[settings.mains]\nwidth_hz = 0", "mains.width_hz cannot be 0"),
        (SOURCE + "[settings]\nwidth_hz = 2", "did you mean mains.width_hz"),
        (SOURCE + "[operators.f]\nuse = 'Nope'", "operators.f.use: there is no Nope"),
        (SOURCE + "[operators.f]\nuse = 'os:getcwd'", "not a subclass"),
        (SOURCE + "[operators.f]\nuse = 'IirFilter'", "operators.f: give low_hz"),
        (SOURCE + "[operators.f]\nuse = 'IirFilter'\nlow_hz = 'x'", "operators.f.low_hz cannot be 'x'"),
        (SOURCE + "[operators.f]\nuse = 'MainsNotch'\ninputs = ['f']", "cycle"),
    ],
    ids=lambda value: value[-30:],
)
def test_errors_name_the_key(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(CardiostreamError, match=message):
        Diagram(live_graph(load_config(tmp_path / "c.toml")))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_set_overrides_a_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "c.toml").write_text("[settings.mains]\r\nmains_hz = 50\r\nwidth_hz = 2\r\n", encoding)
    config = load_config(tmp_path / "c.toml", ["mains.mains_hz=off", "silence_s=3"])
    assert (config.settings, config.silence_s) == ({"mains.mains_hz": "off", "mains.width_hz": 2}, 3)
    with pytest.raises(UsageError, match="KEY=VALUE"):
        load_config(None, ["mains.mains_hz"])


def test_a_recording_never_joins_a_link_whose_patient_has_its_name():
    graph = live_graph(Config(source=["sim://sinus", "-?rate=250&patient=sinus", "sim://running?patient=sinus"]))
    assert [source.patient for source in graph.sources] == ["sinus-2", "sinus", "sinus"]
