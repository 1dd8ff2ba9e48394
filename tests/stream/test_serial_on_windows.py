"""serialx's own Windows class, over a mock of the Win32 calls."""

import importlib
import sys
from unittest.mock import MagicMock

import serialx

from cardiostream.stream.address import Address
from cardiostream.stream.links.serial import SerialPort


def test_a_write_never_clears_the_timeout_of_a_read(monkeypatch):
    api, name = MagicMock(), "serialx.platforms.serial_win32"
    for module in ("win32con", "win32file", "winerror", "serialx.serialx_rust", "serialx.platforms._win32api"):
        monkeypatch.setitem(sys.modules, module, api)
    monkeypatch.setattr(serialx.common, "register_uri_handler", MagicMock())
    monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.setattr(serialx, "serial_for_url", importlib.import_module(name).Win32Serial)
    del sys.modules[name]
    api.WriteFile.return_value, api.GetOverlappedResult.side_effect = (0, 1), [0, 1, 0]
    api.GetCommModemStatus.return_value = 0

    port = SerialPort(Address.parse("serial://COM3"))
    port.open()
    assert (port.read(), port.write(b"x"), port.read()) == (b"", None, b"")
    port.close()
    timeouts = [call.args[1] for call in api.SetCommTimeouts.call_args_list]
    assert [(each.ReadTotalTimeoutConstant, each.WriteTotalTimeoutConstant) for each in timeouts] == [(250, 500)]
