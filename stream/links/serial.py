"""A serial port that a source and a sink can hold at once.

It uses serialx's blocking calls, from threads: on Windows its asyncio transport needs the proactor
loop, on which aiomqtt cannot run.
"""

import contextlib
import errno
import os
import re
import select
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import serialx

from ..address import Address
from ..errors import UsageError

DEFAULT_BAUD = 115_200
READ_TIMEOUT_S = 0.25
WRITE_TIMEOUT_S = 0.5

_REMEDIES = {
    errno.ENOENT: "plug it in; `cardiostream info` lists the ports",
    errno.EACCES: "close any program that has it open; on Linux, join the dialout group",
    errno.EBUSY: "close the program that has it open, such as a serial monitor",
}


class SerialPort:
    """One holder's use of the port that an address names. Every failure is an `OSError`."""

    def __init__(self, address: Address) -> None:
        self.path = address.authority + address.path
        if re.fullmatch(r"/COM\d+", self.path, re.IGNORECASE):
            self.path = self.path[1:]
        if not self.path.strip("/") or "://" in self.path or not self.path.isprintable():
            raise UsageError(f"{address} names no port: write serial:///dev/ttyUSB0 or serial://COM3")
        self._baud: int | None = address.option("baud", int, ge=50, le=20_000_000)
        self._device = _DEVICES.setdefault(os.path.realpath(self.path), _Device())
        self._line: serialx.BaseSerial | None = None
        self._device.holders.add(self)

    @property
    def baud(self) -> int:
        """As this address says, or else as another address of the same port does."""
        return self._baud or max((other._baud or 0 for other in self._device.holders), default=0) or DEFAULT_BAUD

    @property
    def opened_at(self) -> float:
        """When the port was last opened, by any holder, on the monotonic clock."""
        return self._device.opened_at

    def open(self) -> None:
        device = self._device
        with device.writing, self._explained():
            if device.line is None:
                line = serialx.serial_for_url(
                    self.path, baudrate=self.baud, read_timeout=READ_TIMEOUT_S, write_timeout=WRITE_TIMEOUT_S
                )
                _keep_both_timeouts(line)
                line.open()
                device.line, device.opened_at = line, time.monotonic()
            elif device.line.baudrate != self.baud:
                raise UsageError(f"{self.path} cannot run at {device.line.baudrate} and {self.baud} baud at once")
            self._line = device.line

    def read(self) -> bytes:
        """What has arrived, as soon as there is any; empty after `READ_TIMEOUT_S`."""
        with self._using(self._device.reading) as line:
            # On Windows a longer read would wait for a pause in the data.
            data = line.read(1) or b""
            waiting = line.num_unread_bytes() if data else 0
            return data + (line.read(waiting) or b"") if waiting else data

    def write(self, data: bytes) -> None:
        with self._using(self._device.writing) as line:
            line.write(data)

    def replace_unsent(self, make: Callable[[], bytes]) -> None:
        """Withdraw what the port has not sent, and write what `make` gives once the port can take it."""
        with self._using(self._device.writing) as line:
            if line.num_unwritten_bytes():
                line.reset_write_buffer()
            if data := make() if sys.platform == "win32" else _write_when_ready(line.fileno(), make):
                line.write(data)

    def close(self) -> None:
        """Let go. The port closes with its last holder."""
        self._line, device = None, self._device
        if not any(holder._line is device.line for holder in device.holders):
            device.close(device.line)

    @contextlib.contextmanager
    def _using(self, lock: threading.Lock) -> Iterator[serialx.BaseSerial]:
        try:
            with lock, self._explained():
                if self._line is None or self._line is not self._device.line:
                    raise OSError(errno.EIO, "the port was lost")
                yield self._line
        except TimeoutError:
            raise
        except OSError:
            # At once, and for all holders: while it is open, Linux gives the returning board another name.
            self._device.close(self._line)
            raise

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except UsageError:
            raise
        except TimeoutError:
            raise TimeoutError(f"{self.path} takes no more data: is the other end reading?") from None
        except Exception as error:
            # Beside OSError, serialx lets through the errors of termios and pywin32, and has its own.
            remedy = _REMEDIES.get(getattr(error, "errno", 0), "check the cable and the port's name")
            raise OSError(f"{self.path}: {getattr(error, 'strerror', None) or error}: {remedy}") from None


def _write_when_ready(descriptor: int, make: Callable[[], bytes]) -> bytes:
    """Gives what did not fit. serialx's `write` would do its waiting after the data were made."""
    if select.select([], [descriptor], [], WRITE_TIMEOUT_S)[1]:
        data = make()
        with contextlib.suppress(BlockingIOError):
            return data[os.write(descriptor, data) :]
    raise TimeoutError


def _keep_both_timeouts(line: Any) -> None:
    """On Windows, serialx 1.15 sets a read's timeout by clearing the write's, and the other way round.

    With a thread for each, a read of a silent port could then wait for ever, and the port never close.
    """
    if apply := getattr(line, "_apply_commtimeouts", None):
        line._apply_commtimeouts = lambda **_: apply(read_timeout=READ_TIMEOUT_S, write_timeout=WRITE_TIMEOUT_S)


class _Device:
    def __init__(self) -> None:
        self.holders: weakref.WeakSet[SerialPort] = weakref.WeakSet()
        self.reading, self.writing = threading.Lock(), threading.Lock()
        self.line: serialx.BaseSerial | None = None
        self.opened_at = 0.0

    def close(self, line: serialx.BaseSerial | None) -> None:
        with self.reading, self.writing:
            if line is not None and line is self.line:
                self.line = None
                with contextlib.suppress(OSError):
                    line.close()


_DEVICES: weakref.WeakValueDictionary[str, _Device] = weakref.WeakValueDictionary()


def list_ports() -> list[tuple[str, str]]:
    """Each serial port's address, and what is plugged into it."""
    return [
        (f"serial://{port.device}", " ".join(filter(None, (port.manufacturer, port.product))))
        for port in serialx.list_serial_ports()
    ]
