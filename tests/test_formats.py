"""What earlier releases stored still opens. The files in tests/formats are never regenerated."""

import contextlib
import json
import tomllib
import typing
from pathlib import Path

import jsonschema
import msgspec
import pytest

from cardiostream.app import Monitor, read_events
from cardiostream.app.assemble import live_graph
from cardiostream.app.config import load_config
from cardiostream.sources import Simulator
from cardiostream.stream import Block
from cardiostream.stream.pipeline import Pipeline
from cardiostream.stream.routing import Wants
from cardiostream.stream.snapshot import Snapshot
from docs.generate import DOCS, event_types
from tests.support import assert_no_failure

STORED = Path(__file__).with_name("formats")


def validator(name):
    return jsonschema.Draft202012Validator(json.loads((DOCS / "schema" / f"{name}.json").read_text()))


def test_stored_events_of_every_type_fit_the_schema_and_the_classes():
    lines = (STORED / "events-v1.jsonl").read_bytes().splitlines()
    assert len(read_events(STORED / "events-v1.jsonl")) == len(lines) == 14
    for line in lines:
        validator("events").validate(json.loads(line))
        event = msgspec.json.decode(line, type=typing.Union[tuple(event_types())])  # noqa: UP007
        assert json.loads(line).items() <= event.to_dict().items()


async def test_live_events_fit_the_schema():
    check, source = validator("events"), Simulator("af:125,lead_off:3,vf:8", seconds=136, ppg=1)
    last = {(event.type, event.t > 126): event async for event in Monitor(source).events()}
    assert len(last) > 12
    for event in last.values():
        check.validate(event.to_dict())
    assert not check.is_valid({"type": "shock_advice", "t": 1, "advice": "maybe"})


def test_a_stored_config_runs(tmp_path):
    validator("config").validate(tomllib.loads((STORED / "config-v1.toml").read_text()))
    with contextlib.chdir(tmp_path):
        list(live_graph(load_config(STORED / "config-v1.toml")).replay())
    advice = read_events(tmp_path / "events.jsonl", "shock_advice")
    assert (set(advice.patient), len(advice)) == ({"bed-4"}, 12)


def test_a_stored_snapshot_keeps_its_episode_and_alarm():
    stored, source = (
        Snapshot.from_json((STORED / "snapshot-v1.json").read_bytes()),
        Simulator("sinus", seconds=900, ppg=1),
    )
    graph = Monitor().for_signals(source.signals)
    pipeline = Pipeline(graph, "bed", source.signals, Wants(), start_s=stored.t, states=stored.states)
    for block in source.read():
        pipeline.put(Block(block.signal, block.start + block.signal.index_at(stored.t), block.samples))
    events = [event for _, event in pipeline.step()]
    assert_no_failure(events)
    assert [(e.start < stored.t, e.end is None) for e in events if e.type == "af_episode"] == [(True, False)]
    assert [(e.alarm, e.active) for e in events if e.type == "alarm"] == [("af", False)]


@pytest.mark.parametrize(
    ("node", "kind", "scenario", "holds"),
    [
        ("shock", "rhythm", "vf", lambda e: e.type == "shock_advice" and e.advice == "shock"),
        ("outcome", "outcome", "vf", lambda e: e.type == "shock_outcome" and 0 < e.probability < 1),
        ("af", "af", "af", lambda e: e.type == "af" and e.af),
        ("qt", "t_end", "sinus", lambda e: e.type == "qt" and e.qt_ms),
    ],
)
def test_a_stored_model_works(node, kind, scenario, holds):
    source = Simulator(scenario, seconds=125 if kind == "af" else 20)
    for path in {STORED / f"{kind}-model-v1.json", *STORED.glob(f"{kind}-model-v*.json")}:
        assert any(map(holds, Monitor(source, settings={f"{node}.model": path}).replay())), path
