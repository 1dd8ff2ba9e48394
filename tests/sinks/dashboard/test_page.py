"""The page, fed by hand so that each test decides what the engine says."""

import asyncio
import itertools

import numpy as np
import pytest
from playwright.async_api import expect

from cardiostream.operators.wavelets.gabor import FREQUENCIES_HZ, GaborTransform
from cardiostream.sinks.dashboard import DashboardSink
from cardiostream.sources.simulator import simulate
from cardiostream.stream import Block, Channel, Signal
from cardiostream.stream.events.af import Af, RriVariability
from cardiostream.stream.events.alarms import Alarm
from cardiostream.stream.events.base import Status
from cardiostream.stream.events.beats import Beat
from cardiostream.stream.events.pulse import PulseRri
from cardiostream.stream.events.qt import Qt
from cardiostream.stream.events.shock import ShockAdvice
from cardiostream.stream.events.twa import Twa
from tests.browser import assert_moves, page  # noqa: F401

MARKUP = "<script>alert(1)</script><img src=x>"
ECG = Signal("ecg", 250.0, (Channel("II", "ecg", "mV"),))
PPG = Signal("ppg", 100.0, (Channel("ppg", "ppg"),))
COUNT_TONES = """
window.pitches = [];
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { pitches.push(this.frequency.value); start.call(this, when); };
"""


class Station:
    """Sends each patient in `signals` a sine, and the events that `each_step(t)` gives."""

    def __init__(self):
        self.sink = DashboardSink("http://127.0.0.1:0")
        self.signals, self.each_step = {}, lambda t: []

    async def feed(self):
        for step in itertools.count():
            for patient, signal in list(self.signals.items()):
                count = round(signal.rate_hz / 10)
                index = np.arange(step * count, (step + 1) * count)[:, None]
                await self.sink.write([Block(signal, step * count, np.sin(index / 17), patient)])
            await self.sink.write(self.each_step((step + 1) / 10))
            await asyncio.sleep(0.1)


@pytest.fixture
async def station():
    station = Station()
    await station.sink.open()
    feeding = asyncio.create_task(station.feed())
    yield station
    feeding.cancel()
    await station.sink.close()


def alarm(patient, name, priority, active=True):
    return Alarm(patient=patient, t=0.0, alarm=name, active=active, priority=priority)


async def test_alarms_sort_the_ward_sound_and_are_acknowledged_for_everyone(page, station):  # noqa: F811
    station.signals = {"bed 10": ECG, "bed 2": ECG, MARKUP: ECG}
    await station.sink.write([Status(patient=MARKUP, t=0.0, component=MARKUP, state="down", message=MARKUP)])
    await page.add_init_script(COUNT_TONES)
    await page.goto(station.sink.url)
    names = page.locator(".tile .name")
    await expect(names).to_have_text([MARKUP, "bed 2", "bed 10"])
    await page.get_by_role("button", name="Sound off").click()
    await expect(page.get_by_role("button", name="Sound on")).to_be_visible()

    await station.sink.write([alarm("bed 10", "vf", "high"), alarm("bed 2", "af", "medium")])
    await expect(names).to_have_text(["bed 10", "bed 2", MARKUP])
    # Priority and kind are in the text, not only in the colour.
    await expect(page.locator(".tile .alarm")).to_have_text(["!!!VFAcknowledge", "!!AFAcknowledge"])
    await page.wait_for_function("() => pitches.includes(880)")
    await page.evaluate("pitches.length = 0")
    await page.locator(".tile .alarm").first.click()
    await page.wait_for_function("() => pitches.includes(587)")

    await page.reload()
    await expect(page.locator(".tile .alarm")).to_have_text(["!!!VF✓ seen", "!!AFAcknowledge"])
    await station.sink.write([alarm(MARKUP, "lead_off", "low")])
    await page.locator(".tile", has_text="bed 2").click()
    await page.get_by_role("link", name=f"! LEAD OFF at {MARKUP}").click()
    await expect(page.locator("h1")).to_have_text(MARKUP)
    await expect(page.get_by_role("link", name="!!! VF at bed 10")).to_be_visible()
    assert await page.locator("body script, main img").count() == 0


async def test_a_bed_shows_its_own_panels_fits_a_phone_and_goes_stale_alone(page, station):  # noqa: F811
    def events(t):
        ecg = {"patient": "ecg", "t": t}
        return [
            Beat(**ecg, r=t, rr_ms=750.0),
            Qt(**ecg, r=t, qrs_onset=t, t_end=t, qt_ms=400.0, qtc_fridericia_ms=440.0),
            ShockAdvice(**ecg, advice="no_shock", rhythm="organised", probability=0.01, reason="regular beats"),
            Twa(**ecg, amplitude_uv=61, noise_uv=2, p_value=1e-9, positive=True, **traces),
            PulseRri(patient="wrist", t=t, rri_ms=500.0, rate_bpm=120.0, status="measured"),
            RriVariability(patient="wrist", t=t, start=0.0, end=t, cvrr=0.25, pow_hf=900.0),
            Af(patient="wrist", t=t, start=0.0, end=t, af=True, source="ppg"),
        ]

    traces = {"lead": "II", "trace_start_ms": 80, "trace_step_ms": 20, "even_uv": (0, 90, 0), "odd_uv": (0, 30, 0)}
    station.signals, station.each_step = {"ecg": ECG, "wrist": PPG}, events
    await page.set_viewport_size({"width": 360, "height": 740})
    panels = page.locator("[data-panel]:visible")
    expected = {
        "wrist": ({"ppg", "vitals", "intervals"}, {"pulse": "120", "af": "Present", "cvrr": "0.250"}),
        "ecg": (
            {"ecg", "scalograms", "vitals", "advice", "intervals", "qt", "alternans"},
            {"heart": "80", "qtc": "440", "advice": "No shock advised", "amplitude": "61 ± 2 µV"},
        ),
    }
    for patient, (shown, figures) in expected.items():
        await page.goto(f"{station.sink.url}/#bed={patient}")
        for field, text in figures.items():
            await expect(page.locator(f"#bed [data-f={field}]")).to_have_text(text)
        await expect(panels).to_have_count(len(shown))
        assert set(await panels.evaluate_all("all => all.map((each) => each.dataset.panel)")) == shown
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
    for field in ("ecg", "plain", "pseudo"):
        await assert_moves(page.locator(f"#bed canvas[data-f={field}]"))

    # Without waveforms, as under overload, the advice must stay.
    del station.signals["ecg"]
    await expect(page.locator("[data-panel=ecg].stale")).to_be_visible()
    await expect(page.locator(".bed:not(.stale) .advice")).to_have_text("No shock advised")
    station.signals["ecg"], station.each_step = (
        ECG,
        lambda t: [Beat(patient="rr", t=t, r=t, rr_ms=1e3, latency_ms=None)],
    )
    await expect(page.locator("#bed .advice")).to_have_text("No current advice")
    await page.get_by_role("link", name="Ward").click()
    del station.signals["wrist"]
    await expect(page.locator(".tile.stale .name")).to_have_text(["wrist"])
    await expect(page.locator(".tile", has_text="rr").last.locator("output").first).to_have_text("60")
    await expect(page.locator(".tile.stale output").first).to_have_text("– –")
    assert await page.evaluate("document.documentElement.scrollWidth") == 360
    await station.sink.close()
    await expect(page.get_by_role("status").first).to_have_text("Reconnecting")
    assert await page.evaluate("document.documentElement.scrollWidth") == 360


async def test_three_digits_fit_their_tile_in_a_wide_font(page, station):  # noqa: F811
    await page.goto(station.sink.url)
    await page.evaluate("document.documentElement.style.fontFamily = 'DejaVu Sans, Verdana, monospace'")
    station.each_step = lambda t: [
        PulseRri(patient=name, t=t, rri_ms=1000.0, rate_bpm=188.0, status="measured") for name in station.signals
    ]
    for beds, width in ((1, 1280), (1, 360), (24, 1280)):
        station.signals = {f"bed {n}": PPG for n in range(beds)}
        await page.set_viewport_size({"width": width, "height": 800})
        await expect(page.locator(".tile .large output")).to_have_text(beds * ["188"])
        await expect(page.locator(".dense")).to_have_count(int(beds > 1))
        outputs = page.locator(".tile output")
        assert await outputs.evaluate_all("all => all.every((each) => each.scrollWidth <= each.clientWidth)")


async def test_the_log_has_each_event_once_even_if_their_times_agree(page, station):  # noqa: F811
    await page.goto(station.sink.url)
    await expect(page.get_by_role("status").first).to_have_text("Live")
    await station.sink.write([alarm("p", "vf", "high"), alarm("p", "vf", "high", active=False)])
    for state in ("down", "up", "down"):
        await asyncio.sleep(0.01)
        await station.sink.write([Status(t=0.0, component="broker", state=state, message=state)])
    told = ["broker: down", "broker: up", "broker: down", "VF ended", "!!! VF"]
    await expect(page.locator(".log li span")).to_have_text(told)
    station.sink._cut_off(*station.sink._subscribers)
    await station.sink.write([alarm("q", "af", "low")])
    await expect(page.locator(".log li span")).to_have_text(["! AF", *told])


async def test_a_bed_follows_its_channels_and_withdraws_its_findings_when_stale(page, station):  # noqa: F811
    await page.goto(station.sink.url)
    found = await page.evaluate(
        """async () => {
            const bed = new (await import("./static/beds.js")).Bed("p");
            const block = { type: "samples", t: 1, signal: "ecg", rate: 250, delay_s: 0, roles: ["ecg", "ecg"] };
            bed.add({ ...block, index: 0, channels: ["I", "II"], units: ["mV", "mV"], samples: [[0, 0]] }, 0);
            bed.add({ ...block, index: 1, channels: ["V1"], units: ["counts"], samples: [[0]] }, 0);
            bed.add({ type: "af", t: 1, af: false }, 0);
            const af = (now) => (bed.judge(now, true), bed.within("af", 90)?.af ?? null);
            return [bed.channels("ecg").map(({ name, unit }) => [name, unit]), af(1), af(5)];
        }"""
    )
    assert found == [[["V1", "counts"]], False, None]


async def test_the_pages_scalogram_is_the_engines(page, station):  # noqa: F811
    await page.goto(station.sink.url)
    found = await page.evaluate(
        """async (rows) => {
            const { Trace } = await import("./static/trace.js");
            const gabor = await import("./static/gabor.js");
            const trace = new Trace({ rate: 250, delay: 0 });
            const transform = new gabor.SlidingGabor(trace);
            for (let n = 0; n < rows.length; n += 25) {
                trace.add(n, rows.slice(n, n + 25), 0, 0);
                transform.advance();
            }
            return gabor.FREQUENCIES_HZ.map((hz, row) => [hz, [...transform.magnitudes[row].slice(-500)]]);
        }""",
        (ecg := simulate("vf", 10, leads=1, wander_uv=0).ecg).tolist(),
    )
    engine = np.abs(GaborTransform()(ecg[:, 0]))[1::5]
    for hz in (3, 5, 8, 12):
        row = engine[:, np.argmin(abs(FREQUENCIES_HZ - hz))]
        assert np.abs(dict(found)[hz] - row)[50:].max() < 0.06 * row.max()
