"""Connections to an MQTT broker, and names that are safe in a topic."""

import asyncio
import contextlib
import dataclasses
import re
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from typing import Any, NoReturn
from urllib.parse import unquote

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..address import Address
from ..errors import InputError, UsageError
from .mqtt_client import MqttClient
from .secret import read_secret

BROKER_OPTIONS = ("qos", "version", "username", "password_env", "password_file", "ca", "cert", "key")
PASSWORD_VARIABLE = "CARDIOSTREAM_MQTT_PASSWORD"
KEEPALIVE_S = 5
ANSWER_WITHIN_S = 3.0
# An MQTT 5 broker holds back anything larger, so that we never have to keep it in memory.
MAX_PACKET_BYTES = 16 << 20

# Reason codes of MQTT 5, onto which paho also maps those of 3.1.1.
_WRONG_VERSION, _BAD_PASSWORD, _NOT_AUTHORISED = 132, 134, 135
_NO_RETAIN, _NO_QOS = 154, 155
_HOST = re.compile(r"(?:\[(?P<six>[0-9A-Fa-f:.]+)\]|(?P<name>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?))(?::(?P<port>\d{1,5}))?")


def topic_level(name: str) -> str:
    """Any text as exactly one topic level: what could mean more is percent-encoded."""
    unsafe = "/#+%$\\" + ("." if ".." in name or name == "." else "")
    return "".join(
        letter
        if letter.isprintable() and letter not in unsafe
        else "".join(f"%{byte:02X}" for byte in letter.encode(errors="surrogatepass"))
        for letter in name
    )


class Broker:
    """The broker, topic and credentials that an `mqtt://` or `mqtts://` address names."""

    def __init__(self, address: Address) -> None:
        credentials, _, where = address.authority.rpartition("@")
        host = _HOST.fullmatch(where)
        if not host or int(host["port"] or 0) > 65535 or ("@" in address.path and ":" in where):
            # Not repeated: with a / or ? in a password, part of that would be taken for the host.
            raise UsageError(
                f"an MQTT address is mqtt://[USER@]HOST[:PORT]/TOPIC, with a password in {PASSWORD_VARIABLE}"
            )
        self.name = str(address)
        self.host = host["six"] or host["name"]
        self.port = int(host["port"] or (8883 if address.scheme == "mqtts" else 1883))
        self.topic = address.path.removeprefix("/")
        if not self.topic or not self.topic.isprintable() or len(self.topic) > 1000:
            raise UsageError(f"{self.name} needs a topic of 1 to 1000 characters, as in mqtt://HOST/ward")
        self.qos = address.option("qos", int, 1, ge=0, le=1)
        self.version = address.option("version", int, 5)
        if self.version not in (3, 5):
            raise UsageError(f"{self.name}: version is 5, or 3 for MQTT 3.1.1")
        user, _, password = credentials.partition(":")
        self._username = address.option("username", str) or unquote(user) or None
        self._password = unquote(password) or read_secret(address, "password", PASSWORD_VARIABLE)
        self._tls = _tls_context(address)
        self._accepted_before = False
        # What a last will must do without, as the broker's refusals have shown.
        self._will_limits: dict[str, Any] = {}

    @contextlib.asynccontextmanager
    async def connect(
        self, on_message: Callable[[aiomqtt.Message], None] | None = None, will: aiomqtt.Will | None = None
    ) -> AsyncIterator[MqttClient]:
        """One connection. Its failures, those in the body too, are `ConnectionError`s.

        With `on_message`, the topic is subscribed to and nothing is queued. Credentials that have never
        been accepted are an `InputError`. Leaving with an error cuts the line, so the `will` goes out.
        """
        if isinstance(asyncio.get_running_loop(), getattr(asyncio, "ProactorEventLoop", ())):
            raise UsageError(
                "MQTT cannot run on Windows's default event loop:"
                " use asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)"
            )
        client = self._client(on_message, will and dataclasses.replace(will, **self._will_limits))
        try:
            await client.__aenter__()
            if on_message:
                granted: Any = (await client.subscribe(self.topic, self.qos))[0]
                if granted.is_failure:
                    refusal = InputError if not self._accepted_before else ConnectionError
                    raise refusal(f"{self.name} refuses the subscription: check the broker's access list")
            self._accepted_before = True
            yield client
            await client.__aexit__(None, None, None)
        except aiomqtt.MqttError as error:
            raise self._explained(error) from None
        finally:
            await client.cut()

    def _client(self, on_message: Callable[[aiomqtt.Message], None] | None, will: aiomqtt.Will | None) -> MqttClient:
        limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limits.MaximumPacketSize = MAX_PACKET_BYTES
        return MqttClient(
            on_message,
            hostname=self.host,
            port=self.port,
            username=self._username,
            password=self._password,
            # 23 letters and digits are all that a broker must accept.
            identifier=f"cardiostream{secrets.token_hex(5)}",
            protocol=aiomqtt.ProtocolVersion.V5 if self.version == 5 else aiomqtt.ProtocolVersion.V311,
            properties=limits if self.version == 5 else None,
            will=will,
            tls_context=self._tls,
            keepalive=KEEPALIVE_S,
            timeout=ANSWER_WITHIN_S,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    def _explained(self, error: aiomqtt.MqttError) -> Exception:
        code = getattr(getattr(error, "rc", None), "value", None)
        refusal = ConnectionError if self._accepted_before else InputError
        if code in (_BAD_PASSWORD, _NOT_AUTHORISED):
            return refusal(
                f"{self.name} refuses the login: give USER@HOST, and the password in {PASSWORD_VARIABLE}"
                " or with ?password_file="
            )
        if isinstance(error.__context__, ssl.SSLCertVerificationError):
            return refusal(
                f"{self.name} is not trusted ({error.__context__.verify_message}): give its CA with ?ca=,"
                " and use the host name in its certificate"
            )
        if code == _WRONG_VERSION and self.version == 5:
            self.version = 3
            return ConnectionError("the broker does not speak MQTT 5, so 3.1.1 is tried")
        if code in (_NO_RETAIN, _NO_QOS):
            self._will_limits |= {"retain": False} if code == _NO_RETAIN else {"qos": 0}
            return ConnectionError(f"the broker lacks {'retained messages' if code == _NO_RETAIN else 'QoS 1'}")
        if self._accepted_before:
            return ConnectionError(f"lost the broker at {self.host}:{self.port} ({error})")
        needs = "a client certificate (?cert= and ?key=)" if self._tls else "mqtts:// or ?version=3"
        return ConnectionError(
            f"no broker answers at {self.host}:{self.port} ({error}): start it, or see if it needs {needs}"
        )


async def until_lost(client: aiomqtt.Client) -> NoReturn:
    """Wait for the end of a connection from `Broker.connect`, and raise `MqttError`."""
    await anext(client.messages)
    raise AssertionError("messages are never queued")


class _TidySocket(ssl.SSLSocket):
    """paho leaves a socket open when its handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _tls_context(address: Address) -> ssl.SSLContext | None:
    files = {key: address.query[key] for key in ("ca", "cert", "key") if key in address.query}
    if address.scheme != "mqtts":
        if files:
            raise UsageError(f"{address}: {', '.join(files)} is for TLS: write mqtts://")
        return None
    if "key" in files and "cert" not in files:
        raise UsageError(f"{address}: a key needs its certificate: add ?cert=")
    try:
        context = ssl.create_default_context(cafile=files.get("ca"))
        context.sslsocket_class = _TidySocket
        if "cert" in files:
            # The empty password keeps OpenSSL from asking for one on the terminal.
            context.load_cert_chain(files["cert"], files.get("key"), password="")
    except OSError as error:
        raise InputError(
            f"{address}: cannot load {', '.join(files.values())} ({error.strerror}): use unencrypted PEM"
        ) from None
    return context
