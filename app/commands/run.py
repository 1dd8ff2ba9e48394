"""`cardiostream run`."""

import contextlib
import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote, urlencode

import typer

from ...stream.errors import UsageError
from .common import is_file
from .options import FileFlags, Only, RayAddress, Seconds, SettingFlags, with_flag_groups

if TYPE_CHECKING:
    from ...stream.live.host import Host
    from ..config import Config


@with_flag_groups
def command(
    sources: Annotated[
        list[str] | None, typer.Argument(metavar="SOURCE...", help="Addresses of sources, or one CONFIG.toml.")
    ] = None,
    to: Annotated[
        list[str] | None, typer.Option(metavar="SINK", help="Where events go; may be repeated. Default: -")
    ] = None,
    only: Only = None,
    patient: Annotated[str | None, typer.Option(metavar="ID", help="The name in events, for all sources.")] = None,
    seconds: Seconds = None,
    speed: Annotated[
        float, typer.Option(metavar="X", min=0, help="Play files and sim:// at X times real time; 0 is unpaced.")
    ] = 1.0,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=4096, help="Spread the patients over N processes or actors.")
    ] = None,
    ray: RayAddress = None,
    *,
    file_flags: FileFlags,
    setting_flags: SettingFlags,
) -> None:
    """Run the live engine, from addresses or a TOML graph.

    \b
    Sources: a recording, -, sim://arrest, lsl://NAME, mqtt://HOST/TOPIC,
             'serial:///dev/ttyUSB0?rate=250&channels=ecg'
    Sinks:   -, FILE.jsonl, FILE.edf, lsl://NAME, mqtt://HOST/TOPIC,
             serial://PORT, http://127.0.0.1:8750, fhir+https://HOST/BASE
    """
    from ..assemble import live_graph
    from ..live import run_until_stopped
    from ..notices import Notices

    addresses = list(sources or ())
    if any(address.lower().endswith(".toml") for address in addresses):
        if len(addresses) > 1 or setting_flags.path:
            raise UsageError("give one CONFIG.toml alone, or sources with --config")
        setting_flags = dataclasses.replace(setting_flags, path=Path(addresses.pop()))
    config = setting_flags.load()
    config.source = _described(addresses, file_flags) or config.source
    config.sink = [*config.sink, *(to or ())]
    config.only = config.only if only is None else only
    config.patient = patient or config.patient
    graph = live_graph(config, speed)
    if all(sink.name != "-" for sink, _ in graph.sinks):
        graph.add(Notices())
    # Standard output is for events alone, whatever a library or a user's operator prints.
    with contextlib.redirect_stdout(sys.stderr):
        host = _spread_host(config, workers, ray) if workers or ray else None
        run_until_stopped(graph, seconds=seconds, silence_s=config.silence_s, host=host)


def _described(addresses: list[str], flags: FileFlags) -> list[dict[str, Any] | str]:
    """Entries for a config's sources. The flags describe the files among them, or if there are none, the links."""
    if not flags.given or any(map(is_file, addresses)):
        return [{"address": each, **flags.given} if is_file(each) else each for each in addresses]
    if not addresses or any(each.lower().startswith("sim://") for each in addresses):
        raise UsageError("--channel, --rate and --unit are for files and links that are named as arguments")
    given = {"channels": ",".join(flags.channels or ()).replace("=", ":"), "rate": flags.rate_hz, "unit": flags.unit}
    query = urlencode({key: value for key, value in given.items() if value}, quote_via=quote)
    return [f"{each}{'&' if '?' in each else '?'}{query}" for each in addresses]


def _spread_host(config: "Config", workers: int | None, ray: str | None) -> "Host":
    from ..scale.on_ray import ray_workers
    from ..scale.processes import ProcessWorker
    from ..scale.spread import SpreadHost

    return SpreadHost(
        ray_workers(ray, workers, config) if ray else [ProcessWorker(config) for _ in range(workers or 1)]
    )
