import contextlib
import io
import os
import re
import signal
import socket
import subprocess
import time

import numpy as np
import pytest
from playwright.async_api import expect
from rich.console import Console

from cardiostream.app.station.terminal import TerminalView
from cardiostream.sinks.dashboard import DEFAULT_PORT
from cardiostream.stream import Block, Channel, Signal
from cardiostream.stream.events.alarms import Alarm
from cardiostream.stream.events.beats import Beat
from cardiostream.stream.events.qt import Qt
from tests.browser import assert_moves, dashboard_of, page, running  # noqa: F401
from tests.links import wait_until
from tests.support import COMMAND, cli


async def test_an_arrest_raises_the_advice_and_a_stopped_engine_goes_stale_and_recovers(page):  # noqa: F811
    with running("demo", "--port", 0, "--no-browser") as engine:
        url = await dashboard_of(engine)
        await page.goto(url)
        await expect(page.locator(".tile")).to_have_count(6)
        first = page.locator(".tile").first
        await assert_moves(first.locator("canvas").first)
        await expect(first.locator(".advice")).to_have_text("SHOCK ADVISED")
        await expect(first).to_contain_text(re.compile(r"Bed 1 \(arrest\).*!!!VF", re.DOTALL))

        engine.send_signal(signal.SIGSTOP)
        await expect(page.locator(".tile.stale")).to_have_count(6)
        await expect(page.get_by_role("alert")).to_contain_text("No connection")
        assert await page.get_by_text("SHOCK ADVISED").count() == 0
        engine.send_signal(signal.SIGCONT)
        await expect(page.locator(".tile.stale")).to_have_count(0)
        await expect(page.get_by_role("alert")).to_be_hidden()
    await expect(page.locator(".tile.stale")).to_have_count(6)
    with running("run", "sim://sinus", "--patient", "Bed 1 (arrest)", "--only", "shock", "--to", url):
        tile = page.locator(".tile", has_text="Bed 1")
        await expect(tile.locator(".advice")).to_have_text("No shock advised")
        await expect(tile.locator(".alarm")).to_have_count(0)


def test_piped_and_with_its_port_taken_it_tells_the_whole_story_and_opens_a_browser(tmp_path):
    browser = tmp_path / "browser"
    browser.write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    browser.chmod(0o755)
    with contextlib.ExitStack() as stack:
        # If it cannot be taken, someone else has done so for us.
        with contextlib.suppress(OSError):
            stack.enter_context(socket.create_server(("127.0.0.1", DEFAULT_PORT)))
        demo = stack.enter_context(running("demo", "--speed", 4, env={**os.environ, "BROWSER": str(browser)}))
        story, deadline = "", time.monotonic() + 150
        wanted = (r"arrest\) +SHOCK ADVISED(?s:.*)arrest\) +no shock", r"runner\) +pulse", "atrial fib", "alternans of")
        while not all(re.search(pattern, story) for pattern in wanted):
            assert time.monotonic() < deadline and demo.poll() is None, story
            story += demo.stdout.readline()
        demo.send_signal(signal.SIGTERM)
        story += demo.stdout.read()
        assert demo.wait() == 0
    url = re.search(r"Dashboard: (\S+)", story)[1]
    assert not url.endswith(str(DEFAULT_PORT))
    assert wait_until(lambda: (tmp_path / "opened").exists() and (tmp_path / "opened").read_text().strip()) == url
    assert "\x1b" not in story


def test_it_ends_quietly_when_its_reader_leaves():
    command = [*COMMAND, "demo", "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        demo.stdout.readline()
        demo.stdout.close()
        try:
            assert demo.wait(120) == 0
        finally:
            demo.kill()
        assert "Error" not in demo.stderr.read()


def test_it_stops_by_itself_and_refuses_what_it_cannot_do():
    assert cli("demo", "--seconds", 1, "--port", 0, "--no-browser").returncode == 0
    assert cli("demo", "--speed", 0).returncode == 2
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = cli("demo", "--seconds", 1, "--port", taken.getsockname()[1], "--no-browser")
    assert refused.returncode == 1
    assert re.match(r"error: port \d+ is in use", refused.stderr.splitlines()[-1])


def test_one_unmeasurable_beat_does_not_blank_the_qtc():
    view = TerminalView(Console(file=(screen := io.StringIO())))
    values_ms = (500, 510, 590, None)
    view.write([Qt(patient="p", t=t, r=t, qrs_onset=t, qtc_fridericia_ms=ms) for t, ms in enumerate(values_ms)])
    view.close()
    assert "QTc 510" in screen.getvalue()


@pytest.mark.parametrize("terminal", [True, False])
def test_the_terminal_shows_rate_and_alarms_and_takes_a_name_as_text(terminal):
    screen, patient = io.StringIO(), "[red]x\x1b]0;title\x07"
    view = TerminalView(Console(file=screen, force_terminal=terminal, width=130, _environ={"TERM": "xterm"}))
    ecg = Signal("ecg", 250.0, (Channel("II", "ecg", "mV"),))
    view.write(
        [
            Block(ecg, 0, np.eye(250)[:, 100:101], patient),
            Beat(patient=patient, t=1.0, r=0.4, rr_ms=500.0),
            Alarm(patient=patient, t=1.0, alarm="vt", active=True, priority="high"),
        ]
    )
    view.close()
    shown = screen.getvalue()
    assert all(text in shown for text in ("[red]x", "120", "!!! VT"))
    assert "\x1b]" not in shown
    assert ("▁▁▁▁█▁" in shown) == terminal
