"""Serving the dashboard, and showing people to it."""

import os
import sys
import threading
import webbrowser
from collections.abc import Callable

from ...sinks.dashboard import DEFAULT_PORT, DashboardSink


def dashboard_for_people(host: str, port: int | None, say: Callable[[str], None], *, browser: bool) -> DashboardSink:
    """A dashboard that says its address. With no `port`, it takes the default or else any free one."""

    def announce(url: str) -> None:
        say(f"Dashboard: {url}  (Ctrl-C stops)")
        if browser and _has_desktop():
            # Some launchers wait for the browser to close.
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    host = f"[{host}]" if ":" in host and not host.startswith("[") else host
    address = f"http://{host}:{DEFAULT_PORT if port is None else port}"
    return DashboardSink(address, any_port=port is None, on_open=announce)


def _has_desktop() -> bool:
    """Without one, `webbrowser` would start a text browser over our own output."""
    if sys.platform in ("darwin", "win32"):
        return "SSH_CONNECTION" not in os.environ
    return any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
