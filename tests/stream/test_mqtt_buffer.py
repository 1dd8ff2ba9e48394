"""The quick path must give what paho gives, for any mix of packets."""

import asyncio
import selectors
from types import SimpleNamespace

import numpy as np
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from cardiostream.stream.address import Address
from cardiostream.stream.links.mqtt import Broker
from cardiostream.stream.links.mqtt_buffer import PacketBuffer
from cardiostream.stream.links.mqtt_client import MqttClient
from tests.links import Mosquitto, needs_mosquitto


@needs_mosquitto
@pytest.mark.parametrize("version", [3, 5])
async def test_a_backlog_of_mixed_messages_comes_whole_and_in_order(tmp_path, monkeypatch, version):
    random, got, quick, take = np.random.default_rng(version), [], [], PacketBuffer.take_message
    monkeypatch.setattr(PacketBuffer, "take_message", lambda self: quick.append(take(self)) or quick[-1])
    sizes = [*range(130), *range(16370, 16390), 70000, *random.integers(0, 900, 300)]
    sent = [(f"in/bett-ü{n % 7}", random.bytes(size)) for n, size in enumerate(random.permutation(sizes))]
    expiry = Properties(PacketTypes.PUBLISH)
    expiry.MessageExpiryInterval = 60
    watched = asyncio.get_running_loop()._selector
    with Mosquitto(tmp_path) as broker:
        reading = Broker(Address.parse(f"{broker.url}/in/+?version={version}")).connect(got.append)
        async with reading, Broker(Address.parse(f"{broker.url}/in")).connect() as writer, asyncio.timeout(30):
            for qos in (0, 1):
                for first in range(0, len(sent), 100):
                    batch = enumerate(sent[first : first + 100])
                    await asyncio.gather(
                        *(writer.publish(*each, qos, False, None if n % 9 else expiry) for n, each in batch)
                    )
                while len(got) < (qos + 1) * len(sent):  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
            # Acknowledgements are written ahead of their turn, which must not leave the loop waiting to write.
            await asyncio.sleep(0.05)
            assert not any(key.events & selectors.EVENT_WRITE for key in watched.get_map().values())
    assert [(each.topic.value, each.payload) for each in got] == sent + sent
    assert {each.qos for each in quick if each} == {0, 1}


async def test_a_flood_does_not_keep_the_event_loop(monkeypatch):
    packet, got, pieces = b"\x30\x07\x00\x01tbody", [], []

    def receive(most):
        pieces.append(packet[4:] * bool(pieces) + packet * 3 + packet[:4])
        assert len(pieces) <= 2
        return pieces[-1]

    # The time for reading runs out with each piece.
    clock = SimpleNamespace(monotonic=lambda: float(len(pieces)))
    monkeypatch.setattr("cardiostream.stream.links.mqtt_client.time", clock)
    client = MqttClient(got.append, hostname="127.0.0.1")
    monkeypatch.setattr(client._client, "_sock", SimpleNamespace(recv=receive, fileno=lambda: 0))
    for count in (3, 7):
        client._read()
        assert [message.payload for message in got] == [b"body"] * count
