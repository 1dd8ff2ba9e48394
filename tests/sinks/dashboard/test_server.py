import asyncio
import contextlib
import socket
import time
from types import SimpleNamespace

import aiohttp
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from cardiostream.app import Monitor
from cardiostream.sinks.dashboard import DashboardSink, memory, subscribers
from cardiostream.sources.simulator import Simulator
from cardiostream.stream import Block, Channel, Signal
from cardiostream.stream.errors import InputError, UsageError
from cardiostream.stream.events.alarms import Alarm
from cardiostream.stream.events.base import Event, Status
from cardiostream.stream.events.beats import Beat
from cardiostream.stream.events.outcome import ShockOutcome
from cardiostream.stream.events.shock import ShockAdvice
from cardiostream.stream.live.handover import TRANSIT_S, Handover

ECG = Signal("ecg", 250.0, (Channel("II", "ecg", "mV"),))
TOKEN = "a-token-for-these-tests"


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("CARDIOSTREAM_DASHBOARD_TOKEN", raising=False)


@contextlib.asynccontextmanager
async def serving(query="", **options):
    sink = DashboardSink(f"http://127.0.0.1:0{query}", **options)
    await sink.open()
    try:
        async with aiohttp.ClientSession(sink.url, cookie_jar=aiohttp.CookieJar(unsafe=True)) as client:
            yield sink, client
    finally:
        await sink.close()


def second(n, patient="p"):
    return Block(ECG, 250 * n, np.full((250, 1), float(n)), patient)


def alarm(name, t, active=True):
    return Alarm(patient="p", t=t, alarm=name, active=active, priority="high")


async def everything(sink, link):
    """What a subscriber has been sent so far."""
    await sink.write([Status(patient="p", t=0.0, component="test", state="info", message=(mark := str(time.time())))])
    found = []
    while (message := await link.receive_json(timeout=30)).get("message") != mark:
        found += [message] if message.get("component") != "test" else []
    return found


async def status_of(client, path, **headers):
    async with client.get(path, headers=headers) as response:
        return response.status


async def test_a_late_subscriber_gets_the_last_ten_seconds_and_the_active_alarms():
    async with serving() as (sink, client):
        await sink.write([alarm("af", 1.0), alarm("vt", 2.0), alarm("vt", 3.0, active=False)])
        for n in range(60):
            await sink.write([second(n), Beat(patient="p", t=n + 1.0, r=n + 0.5, rr_ms=1000.0), second(n, "other")])
        async with client.ws_connect("/events?waveforms=1&patient=p") as link:
            samples, af, *beats = await everything(sink, link)
        assert (af["alarm"], af["active"]) == ("af", True)
        assert samples["index"] == 49 * 250
        assert [row[0] for row in samples["samples"][::250]] == [*range(49, 60)]
        assert [beat["t"] for beat in beats] == [*range(50, 61)]
        async with client.ws_connect("/events") as link:
            assert {message["type"] for message in await everything(sink, link)} == {"alarm", "beat"}


async def test_subscribers_that_join_together_each_get_every_sample_once():
    async with serving() as (sink, client):
        links = []
        for n in range(6):
            await sink.write([second(n)])
            links.append(await client.ws_connect("/events?waveforms=1"))
        for link in links:
            rows = [row[0] for message in await everything(sink, link) for row in message["samples"]]
            assert rows == np.repeat(range(6), 250).tolist()
            await link.close()


async def test_an_old_advice_reaches_a_late_subscriber_as_undecided(monkeypatch):
    async with serving() as (sink, client):
        await sink.write([ShockAdvice(patient="p", t=1.0, advice="shock", rhythm="vf", probability=1.0, reason="")])
        for later_s, expected in ((-60, "shock"), (3, "undecided")):
            monkeypatch.setattr(subscribers, "time", SimpleNamespace(monotonic=lambda s=later_s: time.monotonic() + s))
            async with client.ws_connect("/events") as link:
                assert (await link.receive_json())["advice"] == expected


def shock(t, **stamps):
    return ShockAdvice(patient="p", t=t, advice="shock", rhythm="vf", probability=1.0, reason="", **stamps)


def with_time_left(left_s, *items):
    handover = Handover(items)
    for item in items:
        handover.goes_stale(item, time.monotonic() + left_s)
    return handover


async def test_advice_has_only_the_time_that_the_engine_left_it():
    outcome = ShockOutcome(patient="p", t=1.0, probability=0.5, amsa_mv_hz=9.0)
    async with serving() as (sink, client), client.ws_connect("/events") as link:
        await everything(sink, link)
        await sink.write(with_time_left(TRANSIT_S + 0.05, shock(1.0), outcome))
        time.sleep(0.1)  # noqa: ASYNC251 - the engine stands still
        await sink.write(with_time_left(60, shock(2.0)))
        assert [message["advice"] for message in await everything(sink, link)] == ["undecided", "shock"]
        assert sink.own_metrics() == {"expired_total": 1}


async def test_advice_does_not_wait_decided_behind_a_slow_subscribers_backlog():
    async with serving() as (sink, client), client.ws_connect("/events") as link:
        await everything(sink, link)
        [request] = sink._subscribers.values()
        link._conn.transport.pause_reading()
        # Whole frames of text, past what the system buffers, that aiohttp does not know of.
        while not request.transport.get_write_buffer_size():
            request.transport.write(b"\x81\x7e\xff\xff" + b'{"component": "test"}'.ljust(0xFFFF))
        await sink.write(with_time_left(TRANSIT_S + 0.2, shock(1.0)))
        await asyncio.sleep(0.3)
        link._conn.transport.resume_reading()
        assert [message["advice"] for message in await everything(sink, link)] == ["undecided"]


async def test_relayed_advice_that_a_broker_held_up_is_undecided_whatever_the_engines_clock():
    async with serving() as (sink, client), client.ws_connect("/events") as link:
        await everything(sink, link)
        # On time; 3 s slower; on time but slow in the engine; after a step of the engine's clock.
        stamps = [(1000.0, 5.0), (1000.0, 5.0), (997.0, 5.0), (1000.0, 2100.0), (500.0, 5.0)]
        sink.show([shock(t, wall=wall, latency_ms=latency_ms) for t, (wall, latency_ms) in enumerate(stamps)])
        decided = [message["advice"] == "shock" for message in await everything(sink, link)]
        assert decided == [True, True, False, False, True]


async def test_missing_samples_are_null_and_small_ones_keep_their_digits():
    pulse = Signal("ppg", 100.0, (Channel("ppg", "ppg"),))
    async with serving() as (sink, client), client.ws_connect("/events?waveforms=1") as link:
        await sink.write([Block(pulse, 0, np.array([[1.234567891e-7], [np.nan]]), "p")])
        assert (await link.receive_json())["samples"] == [[1.23457e-7], [None]]


async def test_an_acknowledgement_is_shared_and_lasts_only_as_long_as_its_alarm(monkeypatch):
    monkeypatch.setattr("cardiostream.sinks.dashboard.sink._PAST_SHARED_S", 0.0)
    async with serving() as (sink, client), client.ws_connect("/events") as one, client.ws_connect("/events") as two:
        await sink.write([alarm("vf", 1.0)])
        await one.send_json({"type": "acknowledge", "patient": "nobody", "alarm": "vf"})
        await one.send_json({"type": "acknowledge", "patient": "p", "alarm": "vf"})
        assert [(await two.receive_json())["type"] for _ in range(2)] == ["alarm", "acknowledged"]
        for items, expected in (
            ([second(20)], ["alarm", "acknowledged"]),
            ([alarm("vf", 22.0, active=False), alarm("vf", 23.0), second(40)], ["alarm"]),
        ):
            await sink.write(items)
            async with client.ws_connect("/events") as late:
                assert [message["type"] for message in await everything(sink, late)] == expected


async def test_a_stream_that_starts_again_forgets_its_alarms():
    async with serving() as (sink, client), client.ws_connect("/events") as link:
        await sink.write([alarm("vf", 30.0), second(30), second(0)])
        assert [message["type"] for message in await everything(sink, link)] == ["alarm", "restarted"]
        assert not sink.active_alarms("p")


def test_memory_is_bounded_in_beds(monkeypatch):
    monkeypatch.setattr(memory, "MAX_BEDS", 5)
    ward = memory.WardMemory()
    for n in range(20):
        ward.add(float(n), second(0, f"p{n}"))
    assert list(ward.stories()) == [f"p{n}" for n in range(15, 20)]


async def test_a_frozen_subscriber_is_cut_off_and_the_others_miss_nothing(monkeypatch):
    noise = np.random.default_rng(0).normal(size=(20_000, 1))
    monkeypatch.setattr(subscribers, "MAX_LAG_S", 0.2)
    async with serving() as (sink, client), client.ws_connect("/events?waveforms=1") as frozen:
        async with client.ws_connect("/events?waveforms=1") as awake:
            for n in range(2000):
                await sink.write([Block(ECG, n * len(noise), noise, "p")])
                assert (await awake.receive_json())["index"] == n * len(noise)
                async with client.get("/metrics") as response:
                    if "clients_dropped_total 1.0" in await response.text():
                        break
            else:
                pytest.fail("the frozen subscriber was kept")
        assert len([message async for message in frozen]) < n


async def test_clients_and_message_size_are_capped():
    async with serving("?max_clients=2") as (_, client):
        async with client.ws_connect("/events") as one, client.ws_connect("/events") as two:
            with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
                await client.ws_connect("/events")
            await one.send_str("x" * 5000)
            await two.send_str("not JSON")
            assert (await one.receive()).data == aiohttp.WSCloseCode.MESSAGE_TOO_BIG
            assert (await two.receive()).data == aiohttp.WSCloseCode.UNSUPPORTED_DATA
        assert await status_of(client, "/events") in (400, 503)
        assert await status_of(client, "/healthz") == 200


async def test_host_and_origin_are_checked():
    async with serving("?origins=https://ward.example") as (sink, client):
        for path in ("/", "/events", "/metrics", "/healthz", "/static/main.js"):
            assert await status_of(client, path, Host="rebound.example") == 403
            assert await status_of(client, path, Origin="http://other.example") == 403
        assert await status_of(client, "/", Host="localhost:9999") == 200
        for origin in ("null", "http://127.0.0.1:1", "http://localhost.example"):
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await client.ws_connect("/events", origin=origin)
        for origin in (sink.url, "https://ward.example"):
            async with client.ws_connect("/events", origin=origin) as link:
                assert not link.closed


async def test_a_warning_does_not_hide_that_a_sink_is_down():
    async with serving() as (sink, client):
        for state, health in (("down", "degraded"), ("warning", "degraded"), ("up", "ok")):
            await sink.write([Status(t=0.0, component="mqtt://broker", state=state, message="")])
            assert (await (await client.get("/healthz")).json())["status"] == health


async def test_an_event_that_is_no_json_shuts_no_one_out():
    class Odd(Event, kw_only=True, tag="odd"):
        value: object

    async with serving() as (sink, client):
        await sink.write([Odd(patient="p", t=1.0, value=object()), alarm("vf", 1.0)])
        async with client.ws_connect("/events") as link:
            warning, vf = await everything(sink, link)
    assert (warning["state"], "odd" in warning["message"], vf["alarm"]) == ("warning", True, "vf")


async def test_only_the_pages_own_files_are_served():
    async with serving() as (_, client):
        assert await status_of(client, "/static/..%2Fsink.py") == 404
        async with client.get("/static/main.js") as response:
            assert response.content_type == "text/javascript"
            assert "default-src 'self'" in response.headers["Content-Security-Policy"]


async def test_a_token_guards_all_but_the_health_check(monkeypatch):
    monkeypatch.setenv("CARDIOSTREAM_DASHBOARD_TOKEN", TOKEN)
    async with serving("?hosts=station.example") as (sink, client):
        for path in ("/", "/events", "/metrics", "/static/main.js", "/?token=wrong", "/?token=é"):
            assert await status_of(client, path) == 401
        assert await status_of(client, "/healthz") == 200
        assert await status_of(client, "/metrics", Authorization=f"Bearer {TOKEN}", Host="station.example") == 200
        async with client.get(f"/?token={TOKEN}") as response:
            assert (response.status, str(response.url)) == (200, f"{sink.url}/")
        async with client.ws_connect("/events") as link:
            assert not link.closed


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("http://0.0.0.0:8750", "needs a token"),
        ("http://[::]:8750", "needs a token"),
        ("http://station.example", "needs a token"),
        ("http://127.0.0.1?hosts=station.example", "needs a token"),
        ("http://0.0.0.0?token=short", "too weak"),
        ("http://127.0.0.1:99999", "no dashboard address"),
        ("http://127.0.0.1/ward", "no dashboard address"),
        ("http://127.0.0.1?max_clients=0", "at least 1"),
    ],
)
def test_an_unsafe_or_wrong_address_is_refused_before_anything_is_bound(address, words):
    with pytest.raises(UsageError, match=words):
        DashboardSink(address)


def test_the_default_is_loopback_and_the_name_hides_the_token():
    assert DashboardSink().url == DashboardSink("http://:8750").url == "http://127.0.0.1:8750"
    assert TOKEN not in DashboardSink(f"http://127.0.0.1?token={TOKEN}").name


async def test_a_taken_port_is_an_error_unless_any_will_do():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"http://127.0.0.1:{taken.getsockname()[1]}"
        strict, easy = DashboardSink(address), DashboardSink(address, any_port=True)
        with pytest.raises(InputError, match="in use"):
            await strict.open()
        await easy.open()
        assert easy.url != address
        await asyncio.gather(strict.close(), easy.close())


async def test_a_live_engine_shows_in_events_metrics_and_health():
    opened = asyncio.get_running_loop().create_future()
    graph = Monitor(Simulator(patient="Ada", ppg=1).paced(5), only="shock,pulse")
    graph.add(sink := DashboardSink("http://127.0.0.1:0", on_open=opened.set_result))
    running = asyncio.create_task(graph.run())
    async with aiohttp.ClientSession(await opened) as client, client.ws_connect("/events?waveforms=1") as link:
        seen = set()
        while not {"shock_advice", "clean_ppg"} <= seen:
            message = await link.receive_json(timeout=60)
            seen.add(message.get("signal", message["type"]))
        assert "mains" not in seen
        text = await (await client.get("/metrics")).text()
        values = {
            (sample.name, *sample.labels.values()): sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
        }
        assert values["cardiostream_latency_seconds_count", "shock_advice"] >= 1
        assert values["cardiostream_dashboard_clients",] == values["cardiostream_patients",] == 1
        for name in ("queue_depth", "dropped_total", "reconnects_total"):
            assert (f"cardiostream_{name}", sink.name) in values
        assert "Ada" not in text
        await sink.write([Status(t=0.0, component="broker", state="down", message="")])
        assert (await (await client.get("/healthz")).json())["status"] == "degraded"
    running.cancel()
    await asyncio.gather(running, return_exceptions=True)
