"""`cardiostream watch`."""

from typing import Annotated

import typer

from .options import Browser, Port, Seconds


def command(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="The mqtt://HOST/TOPIC to which an engine sends, with ?waveforms=1.")
    ],
    port: Port = None,
    host: Annotated[
        str, typer.Option(metavar="H", help="Where to listen. Any but loopback needs CARDIOSTREAM_DASHBOARD_TOKEN.")
    ] = "127.0.0.1",
    seconds: Seconds = None,
    browser: Browser = True,
) -> None:
    """Serve the dashboard from an engine's MQTT output."""
    from ..station.opening import dashboard_for_people
    from ..station.relay import Relay

    dashboard = dashboard_for_people(host, port, lambda line: print(line, flush=True), browser=browser)
    Relay(source, dashboard).run_until_stopped(seconds)
