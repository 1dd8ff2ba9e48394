import asyncio
import json
import ssl
import subprocess
from datetime import datetime

import aiohttp
import pytest
from aiohttp import web
from fhir.resources.R4B.bundle import Bundle

from cardiostream.app import Monitor
from cardiostream.sinks.fhir import FhirSink
from cardiostream.sinks.fhir import sink as sink_module
from cardiostream.sources.simulator import Simulator
from cardiostream.stream.errors import InputError, UsageError
from cardiostream.stream.events.alarms import Alarm
from cardiostream.stream.events.beats import Beat
from cardiostream.stream.events.saecg import Saecg
from cardiostream.stream.events.shock import ShockAdvice
from tests.support import Collect


class FhirServer:
    """Stores batches as R4 says. `faults` are used up one a request: a status, or a function of the reply."""

    def __init__(self):
        self.stored, self.bundles, self.headers, self.faults = [], [], [], []
        self.entry_status = lambda entry: None

    async def handle(self, request):
        bundle = await request.json()
        self.bundles.append(bundle)
        self.headers.append(request.headers)
        fault = self.faults.pop(0) if self.faults else None
        if isinstance(fault, int):
            return web.Response(status=fault, headers={"Location": "/elsewhere"})
        entries = [{"response": {"status": self.entry_status(each) or self.store(each)}} for each in bundle["entry"]]
        reply = web.json_response({"resourceType": "Bundle", "type": "batch-response", "entry": entries})
        return fault(request) if fault else reply

    def store(self, entry):
        request, resource = entry["request"], entry["resource"]
        for other in self.stored:
            same_id = request["method"] == "PUT" and request["url"] == f"Observation/{other['id']}"
            if same_id or request.get("ifNoneExist") == "identifier={system}|{value}".format(**other["identifier"][0]):
                return "200 OK"
        self.stored.append(resource)
        return "201 Created"

    def of(self, code):
        return [each for each in self.stored if code in [coding["code"] for coding in each["code"]["coding"]]]


@pytest.fixture
async def server(monkeypatch):
    monkeypatch.delenv("CARDIOSTREAM_FHIR_TOKEN", raising=False)
    monkeypatch.setattr(sink_module, "_FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(sink_module, "_LONGEST_RETRY_S", 0.02)
    fhir, app = FhirServer(), web.Application()
    app.router.add_post("/r4", fhir.handle)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    fhir.address = f"fhir+http://127.0.0.1:{runner.addresses[0][1]}/r4"
    fhir.runner = runner
    yield fhir
    await runner.cleanup()


async def send(address, events):
    """Gives what the sink reported."""
    sink, said = FhirSink(address), []
    sink.report = lambda *status: said.append(status)
    await sink.write(events)
    await sink.close()
    return said


def alarms(count, patient="p1"):
    return [Alarm(patient=patient, t=float(n), alarm="vf", active=n % 2 == 0, priority="high") for n in range(count)]


def assert_valid(bundle):
    # fhir.resources has R4 as R4B, in which Bundle and Observation have the same elements.
    Bundle.model_validate(bundle)
    text = json.dumps(bundle)
    assert not [empty for empty in ("null", '""', "[]", "{}", "NaN") if empty in text]
    assert len({entry["fullUrl"] for entry in bundle["entry"]}) == len(bundle["entry"])
    for entry in bundle["entry"]:
        for part in (entry["resource"], *entry["resource"].get("component", ())):
            assert sum(key.startswith("value") or key == "dataAbsentReason" for key in part) == 1


def hang_up(request):
    request.transport.abort()
    return web.Response()


async def test_every_analysis_gives_valid_observations_with_the_true_values(server):
    source = Simulator("sinus:125,vf", seconds=140, ppg=1, heart_rate_bpm=80, qtc_ms=420, patient="bed 1")
    graph = Monitor(source)
    graph.add(FhirSink(f"{server.address}?start=2025-03-01T12:00:00Z"))
    await graph.run()
    await send(server.address, [Saecg(patient="p", t=1.0, beats=3, reason="too few beats")])
    for bundle in server.bundles:
        assert_valid(bundle)
    heart, pulse, qt = server.of("147842"), server.of("149530"), server.of("8634-8")
    assert heart[3]["valueQuantity"]["value"] == pytest.approx(80, abs=3)
    assert heart[3]["valueQuantity"]["code"] == "/min"
    assert heart[3]["effectivePeriod"]["start"].startswith("2025-03-01T12:00:30")
    assert pulse[3]["valueQuantity"]["value"] == pytest.approx(80, abs=4)
    assert len(server.of("8867-4")) == len(heart) + len(pulse)
    assert qt[3]["component"][1]["valueQuantity"]["value"] == pytest.approx(420, abs=30)
    assert "dataAbsentReason" in heart[-1]
    assert server.of("8884-9")[-1]["valueCodeableConcept"]["text"] == "vf"
    assert server.of("alarm-vf")[0]["valueBoolean"] is True
    assert all(server.of(code) for code in ("shock-outcome", "af", "cvrr", "twa", "late-potentials"))
    assert len(server.bundles) < len(server.stored) / 3


@pytest.mark.parametrize("method", ["post", "put"])
async def test_nothing_is_lost_or_stored_twice_while_the_server_fails(server, method):
    def not_fhir(request):
        return web.Response(text="<html>Sign in</html>")

    def too_short(request):
        return web.json_response({"resourceType": "Bundle", "entry": []})

    server.faults = [503, hang_up, 429, not_fhir, None, 401, 400, too_short, 307, 413, hang_up, 404]
    said = await send(f"{server.address}?batch=8&method={method}&start=2025-01-01T00:00:00Z", alarms(50))
    assert not server.faults
    assert sorted(datetime.fromisoformat(each["effectiveDateTime"]).second for each in server.stored) == [*range(50)]
    assert [state for state, *_ in said] == ["down", "up", "down", "up"]
    assert_valid(server.bundles[0])


async def test_an_outage_in_a_live_run_shows_as_a_status_and_in_the_metrics(server):
    server.faults = [503] * 3
    graph, seen, sink = Monitor(Simulator(seconds=30), only="shock"), Collect(), FhirSink(server.address)
    graph.sources.append(Simulator(seconds=2, patient="slow").paced())
    graph.add(sink)
    graph.add(seen)
    await graph.run()
    assert [e.state for e in seen.events if e.type == "status" and e.component == sink.name] == ["down", "up"]
    assert sink.metrics()["reconnects_total"][sink.name] == 1
    assert sink.metrics()["queue_depth"][sink.name] == 0


async def test_advice_that_goes_stale_while_the_connection_is_made_is_undecided(server, monkeypatch):
    connect = aiohttp.TCPConnector.connect

    async def slowly(*arguments, **options):
        await asyncio.sleep(0.3)
        return await connect(*arguments, **options)

    monkeypatch.setattr(aiohttp.TCPConnector, "connect", slowly)
    shock = {"t": 1.0, "advice": "shock", "rhythm": "vf", "probability": 1.0, "reason": ""}
    await send(server.address, [ShockAdvice(patient=str(ms), latency_ms=ms, **shock) for ms in (1800.0, 0.0)])
    assert [each["component"][0]["valueCodeableConcept"]["text"] for each in server.stored] == ["undecided", "shock"]


async def test_a_failed_entry_is_retried_and_a_refused_one_counted(server):
    answers = iter(["201", "500 Internal Server Error", "422 Unprocessable Entity"])
    server.entry_status = lambda entry: next(answers, None)
    said = await send(server.address, alarms(4))
    assert [len(bundle["entry"]) for bundle in server.bundles] == [4, 1]
    assert server.bundles[1]["entry"][0] == server.bundles[0]["entry"][1]
    assert [count for state, _, count in said if state == "warning"] == [1]


async def test_retry_after_is_obeyed_and_what_is_left_at_the_end_is_counted(server, monkeypatch, caplog):
    monkeypatch.setattr(sink_module, "_LAST_TRIES_S", 1.0)
    server.faults = [lambda request: web.Response(status=429, headers={"Retry-After": "60"})]
    await send(server.address, alarms(3))
    assert len(server.bundles) == 1
    assert "last 3 observations" in caplog.text


async def test_a_full_queue_makes_the_engine_wait(server):
    sink = FhirSink(f"{server.address}?keep=2")
    await sink.write(alarms(2))
    waiting = asyncio.create_task(sink.write(alarms(1)))
    await asyncio.sleep(0.05)
    assert not waiting.done()
    sending = asyncio.create_task(sink.watch())
    await waiting
    sending.cancel()
    await sink.close()
    assert len(server.stored) == 3


@pytest.mark.parametrize(("latency_ms", "expected"), [(0.0, "shock"), (2500.0, "undecided")])
async def test_a_late_advice_leaves_as_undecided_but_keeps_its_rhythm(server, latency_ms, expected):
    advice = ShockAdvice(t=5.0, advice="shock", rhythm="vf", probability=0.9, reason="VF", latency_ms=latency_ms)
    await send(server.address, [advice])
    [stored] = server.stored
    assert stored["valueCodeableConcept"]["text"] == "vf"
    assert stored["component"][0]["valueCodeableConcept"]["text"] == expected


async def test_the_last_beats_of_a_run_are_not_lost(server):
    await send(server.address, [Beat(patient="p", t=n + 0.5, r=float(n), rr_ms=1000.0) for n in range(1, 4)])
    assert server.of("8867-4")[0]["valueQuantity"]["value"] == 60


async def test_a_patient_name_is_never_a_path_or_a_query(server):
    await send(f"{server.address}?subject=id", [*alarms(1, "p-1"), *alarms(1, "../x?a=b|c\n")])
    assert [each["subject"].get("reference") for each in server.stored] == ["Patient/p-1", None]
    assert server.stored[1]["subject"]["identifier"]["value"] == "../x?a=b|c"
    assert "a=b" not in json.dumps([entry["request"] for entry in server.bundles[0]["entry"]])
    assert_valid(server.bundles[0])


async def test_the_token_comes_from_the_environment_or_a_file_that_may_change(server, monkeypatch, tmp_path):
    monkeypatch.setenv("CARDIOSTREAM_FHIR_TOKEN", "first")
    await send(server.address, alarms(1))
    file = tmp_path / "token"
    file.write_text("expired\n")
    server.faults = [lambda request: file.write_text("renewed\n") and web.Response(status=401)]
    said = await send(f"{server.address}?token_file={file}", alarms(1))
    assert [each["Authorization"] for each in server.headers] == ["Bearer first", "Bearer expired", "Bearer renewed"]
    assert server.headers[0]["Content-Type"].startswith("application/fhir+json")
    assert "expired" not in str(said)


async def test_https_sends_only_to_a_trusted_server(server, monkeypatch, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ed25519",
        "-nodes",
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    ]
    files = ["-keyout", key, "-out", certificate]
    await asyncio.to_thread(subprocess.run, [*make, *files], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    await web.TCPSite(server.runner, "127.0.0.1", 0, ssl_context=tls).start()
    address = f"fhir+https://127.0.0.1:{server.runner.addresses[1][1]}/r4"
    assert not await send(f"{address}?ca={certificate}", alarms(1))
    monkeypatch.setattr(sink_module, "_LAST_TRIES_S", 1.5)
    [(_, message, _)] = await send(address, alarms(1))
    assert "not trusted" in message
    assert len(server.stored) == 1


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("fhir+http://fhir.invalid/r4", "unencrypted"),
        ("fhir+https://me:secret@127.0.0.1/r4", "fhir\\+https://HOST/BASE"),
        ("fhir+https://127.0.0.1:port/r4", "fhir\\+https://HOST/BASE"),
        ("fhir+https://127.0.0.1/r4?method=patch", "post or put"),
        ("fhir+https://127.0.0.1/r4?system=not a uri", "URI"),
        ("fhir+https://127.0.0.1/r4?start=noon", "start"),
        ("fhir+https://127.0.0.1/r4?token=secret", "unknown option"),
        ("fhir+https://127.0.0.1/r4?token_file=/no/such/file", "token_file"),
        ("fhir+https://127.0.0.1/r4?ca=/no/such/file", "PEM"),
    ],
)
def test_a_wrong_address_is_refused_before_anything_is_sent(address, words, monkeypatch):
    monkeypatch.setenv("CARDIOSTREAM_FHIR_TOKEN", "secret")
    with pytest.raises((UsageError, InputError), match=words) as refusal:
        FhirSink(address)
    assert "secret" not in str(refusal.value)
