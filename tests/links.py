"""Real transports for tests, all on loopback: mosquitto, a pty that can be unplugged, and LSL outlets."""

import json
import os
import shutil
import socket
import subprocess
import threading
import time

import paho.mqtt.client as paho
import pytest

from cardiostream.stream.links.lsl import LslOutlet

MOSQUITTO = shutil.which("mosquitto", path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout_s=30.0):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {timeout_s} s"
        time.sleep(0.02)
    return value


class Mosquitto:
    """A broker that can be killed and started again on the same port."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port, self.process = free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        # As root it would otherwise become a user who cannot read our files.
        self._config.write_text(f"user root\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n")

    def start(self):
        self.process = subprocess.Popen([MOSQUITTO, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_until(self._listens)
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def _listens(self):
        assert self.process.poll() is None, "mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class MqttClient:
    """Plain paho, sharing no code with the product. It reconnects by itself."""

    def __init__(self, broker, topic=None):
        self.messages, subscribed = [], threading.Event()
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.paho.on_connect = lambda client, *_: client.subscribe(topic or "nothing", 1)
        self.paho.on_subscribe = lambda *_: subscribed.set()
        self.paho.on_message = lambda _, __, message: self.messages.append(message)
        self.paho.on_socket_open = lambda _, __, line: line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.paho.reconnect_delay_set(0.02, 0.02)
        self.paho.connect("127.0.0.1", broker.port)
        self.paho.loop_start()
        assert subscribed.wait(30)

    def publish(self, topic, payload, **options):
        self.paho.publish(topic, payload if isinstance(payload, bytes | str) else json.dumps(payload), **options)

    def events(self, kind):
        return [json.loads(m.payload) for m in list(self.messages) if m.topic.endswith(f"/{kind}")]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        self.paho.loop_stop()
        # paho closes its inner sockets only when it is collected.
        self.paho._reset_sockets()


class Pty:
    """The board's end of a serial port whose name stays the same when it is plugged in again."""

    def __init__(self, path):
        self.path, self.url = path, f"serial://{path}"
        self._board = self._host = None
        self._lock = threading.Lock()

    def plug(self):
        import tty

        with self._lock:
            self._board, self._host = os.openpty()
            tty.setraw(self._host)
            os.set_blocking(self._board, False)
            self.path.symlink_to(os.ttyname(self._host))
        return self

    def unplug(self):
        with self._lock:
            if self._board is not None:
                self.path.unlink()
                os.close(self._board)
                os.close(self._host)
                self._board = None

    def write(self, data):
        """As a UART does, lose what nobody takes."""
        with self._lock:
            try:
                return os.write(self._board, data) if self._board is not None else 0
            except BlockingIOError:
                return 0

    def read(self):
        with self._lock:
            try:
                return os.read(self._board, 65536) if self._board is not None else b""
            except BlockingIOError:
                return b""

    def fileno(self):
        return self._board

    def __enter__(self):
        return self.plug()

    def __exit__(self, *_):
        self.unplug()


def lsl_outlet(name, labels=("ecg",), unit="millivolts", *, kind="ECG", rate_hz=250, form="double64", source_id=None):
    import pylsl

    info = pylsl.StreamInfo(name, kind, len(labels), rate_hz, form, name if source_id is None else source_id)
    if any(labels):
        info.set_channel_labels(list(labels))
    if unit:
        info.set_channel_units(unit)
    return LslOutlet(pylsl.StreamOutlet(info))


needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="install the package mosquitto to run this test")


@pytest.fixture
def broker(tmp_path):
    """A running mosquitto. Import this fixture into a test module to use it."""
    if not MOSQUITTO:
        pytest.skip("install the package mosquitto to run this test")
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def pty(tmp_path):
    with Pty(tmp_path / "ttyUSB0") as port:
        yield port
