"""`cardiostream play`."""

import contextlib
import shlex
import signal
from typing import Annotated

import typer

from ...stream.errors import UsageError
from .common import complain, is_file
from .options import FileFlags, with_flag_groups


@with_flag_groups
def command(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A recording, or sim://SCENARIO.")],
    to: Annotated[str, typer.Option(metavar="SINK", help="lsl://NAME, mqtt://HOST/TOPIC, serial://PORT or -")],
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    *,
    file_flags: FileFlags,
) -> None:
    """Send a recording's samples, as a device would."""
    import asyncio

    from ...stream.address import Address
    from ...stream.source import Recording
    from ..addresses import open_source
    from ..playing.blocks import device_signals
    from ..playing.outlets import open_outlet
    from ..playing.player import play

    if not 0.01 <= speed <= 1000:
        raise UsageError(f"--speed cannot be {speed:g}: it must be from 0.01 to 1000")
    if file_flags.given and not is_file(source):
        raise UsageError("--channel, --rate and --unit are for files")
    recording = open_source(source, **file_flags.given)
    if not isinstance(recording, Recording):
        raise UsageError(f"{Address.parse(source)} is live already: play takes a file or sim://")
    signals = list(device_signals(recording))
    outlet = open_outlet(to, signals, recording.patient or "patient")
    complain(f"read it with: cardiostream run {shlex.join(outlet.readers)}", "play")
    if len(signals) > 1 and Address.parse(to).scheme in ("", "serial"):
        left_out = ", ".join(channel.name for each in signals[1:] for channel in each.channels)
        complain(f"lines have one sample rate, so these are left out: {left_out}", "warning")

    def say(state: str, message: str) -> None:
        complain(message, "warning" if state == "down" else "play")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # aiomqtt cannot run on Windows's default loop.
    with contextlib.suppress(KeyboardInterrupt), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(play(recording, outlet, say, speed=speed, loop=loop))
