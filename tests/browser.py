"""The dashboard in a real Chromium, and commands that serve it."""

import asyncio
import contextlib
import re
import subprocess

import pytest
from playwright.async_api import expect

from bench.browser import CHROMIUM, chromium_page
from tests.support import COMMAND

PATIENCE_MS = 90_000
expect.set_options(timeout=PATIENCE_MS)
# Chromium logs each attempt to reach an engine that a test has killed, and asks for the tab's icon when it likes.
_ENGINE_GONE = re.compile(r"^WebSocket connection to|ERR_CONNECTION_\w+ at \S+/static/icon\.svg$")


@pytest.fixture
async def page():
    """Fails the test on any error in the console. Import this fixture into a test module to use it."""
    if not CHROMIUM:
        pytest.skip("install the package chromium to run this test")
    async with chromium_page() as opened:
        opened.set_default_timeout(PATIENCE_MS)
        errors = []
        opened.on("pageerror", lambda error: errors.append(str(error)))
        opened.on(
            "console", lambda said: said.type == "error" and errors.append(f"{said.text} at {said.location['url']}")
        )
        yield opened
    unexpected = [error for error in errors if not _ENGINE_GONE.search(error)]
    assert not unexpected, unexpected


@contextlib.contextmanager
def running(*arguments, **options):
    with subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


async def dashboard_of(process):
    """The address that a command prints."""
    while line := await asyncio.to_thread(process.stdout.readline):
        if line.startswith("Dashboard: "):
            return line.split()[1]
    pytest.fail("no address was printed")


async def assert_moves(canvas):
    """It shows three different pictures."""
    seen = set()
    async with asyncio.timeout(PATIENCE_MS / 1000):
        while len(seen) < 3:
            seen.add(await canvas.evaluate("canvas => canvas.toDataURL()"))
            await asyncio.sleep(0.15)
