"""The manual's snippets run, its links lead somewhere, and its generated pages are current."""

import asyncio
import contextlib
import re
import shlex
import tomllib
from pathlib import Path

import msgspec
import pytest

from cardiostream.app import Monitor
from cardiostream.app.assemble import live_graph
from cardiostream.app.cli import build
from cardiostream.app.config import Config, load_config
from cardiostream.app.diagram import Diagram
from cardiostream.sinks import DashboardSink
from cardiostream.sources import Simulator
from docs.generate import generated
from tests.support import cli

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *(page for folder in ("docs", "examples", "bench") for page in (ROOT / folder).rglob("*.md")),
]


def snippets(language):
    return [
        pytest.param(code, id=f"{page.relative_to(ROOT)}-{n}")
        for page in sorted(PAGES)
        for n, code in enumerate(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))
    ]


def commands():
    lines = [line for block in snippets("sh") for line in block.values[0].replace("\\\n", " ").splitlines()]
    found = [re.search(r"(?:^|\| |bin/)cardiostream ([^|&]*(?:&\S[^|&]*)*)", line) for line in lines]
    return [shlex.split(each[1], comments=True) for each in found if each]


async def follow_a_dashboard(follow):
    opened = asyncio.get_running_loop().create_future()
    monitor = Monitor(Simulator().paced(5), only="shock")
    monitor.add(DashboardSink("http://127.0.0.1:0", on_open=opened.set_result))
    running = asyncio.create_task(monitor.run(seconds=2))
    await asyncio.gather(follow((await opened).rstrip("/")), running)


@pytest.mark.parametrize("code", snippets("python"))
def test_python_snippets_run(code, tmp_path, capsys):
    names = {"__name__": "__main__"}
    with contextlib.chdir(tmp_path):
        exec(compile(code, "snippet", "exec", dont_inherit=True), names)
        if "follow" in names:
            asyncio.run(follow_a_dashboard(names["follow"]))
    assert capsys.readouterr().out or list(tmp_path.iterdir())


@pytest.mark.parametrize("code", snippets("toml"))
def test_configs_are_valid(code, tmp_path):
    (tmp_path / "c.toml").write_text(code)
    # Stricter than the loader, as the JSON Schema is in an editor.
    msgspec.convert(tomllib.loads(code), Config)
    config = load_config(tmp_path / "c.toml")
    config.source = config.source or ["sim://af"]
    assert "sink" in Diagram(live_graph(config)).text()


@pytest.mark.parametrize("words", commands(), ids=" ".join)
def test_commands_use_flags_that_exist(words):
    from typer.main import get_command

    command = get_command(build())
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    flags = {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}
    assert {word for word in words if word.startswith("--")} <= flags


@pytest.mark.parametrize(
    "words", [w for w in commands() if w[0] == "analyze" and w[1].startswith("sim:")], ids=" ".join
)
def test_commands_that_need_no_device_run(words, tmp_path):
    assert "SHOCK advised" in cli(*words, cwd=tmp_path, check=True).stdout


@pytest.mark.parametrize("words", [w for w in commands() if w[0] == "run" and ".toml" not in w[1]], ids=" ".join)
def test_run_commands_make_a_graph_that_can_run(words, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("cardiostream.app.live.run_until_stopped", lambda graph, **_: drawn.append(Diagram(graph)))
    monkeypatch.chdir(tmp_path)
    build()([re.sub(r"^-\?", "stdio://?", word) for word in words], standalone_mode=False)
    assert "sink" in drawn[0].text()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            if not path.exists() or (anchor and anchor not in anchors(path)):
                broken.append((page.name, target, anchor))
    assert broken == []


def test_generated_pages_are_current():
    assert [path.name for path, text in generated().items() if path.read_text() != text] == [], "run `make docs`"
