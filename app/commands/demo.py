"""`cardiostream demo`."""

from typing import Annotated

import typer

from ...stream.errors import UsageError
from .options import Browser, Port, Seconds

MOST_SPEED = 100


def command(
    seconds: Seconds = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Play at X times real time.")] = 1.0,
    port: Port = None,
    browser: Browser = True,
) -> None:
    """Show a simulated ward, here and in a browser."""
    if not 0.1 <= speed <= MOST_SPEED:
        raise UsageError(f"--speed cannot be {speed:g}: give 0.1 to {MOST_SPEED}")
    from ..live import run_until_stopped
    from ..ready import Monitor
    from ..station.demo_ward import demo_ward
    from ..station.opening import dashboard_for_people
    from ..station.terminal import TerminalView

    view = TerminalView()
    view.say("Six simulated patients; bed 1 arrests after 12 s. For research and prototypes: not a medical device.")
    graph = Monitor(*demo_ward(speed, lambda: view.has_reader))
    graph.add(dashboard_for_people("127.0.0.1", port, view.say, browser=browser))
    graph.add(view)
    run_until_stopped(graph, seconds=seconds)
