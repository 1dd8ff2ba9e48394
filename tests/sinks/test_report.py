import base64
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.async_api import expect

from cardiostream.app import make_report
from cardiostream.sinks.report import page as page_module
from cardiostream.sinks.report import trend as trend_module
from cardiostream.sinks.report.episodes import MAX_OF_A_KIND, Episode, Episodes, lanes_of
from cardiostream.sinks.report.findings import Findings, Thinned
from cardiostream.sinks.report.plots.style import save_figure
from cardiostream.sinks.report.report import _FIGURES
from cardiostream.sinks.report.tape import Page, Tape, unpack
from cardiostream.sinks.report.trend import Trend
from cardiostream.sources import Arrays, Simulator, simulate
from cardiostream.stream import Block, Channel, InputError, Signal, UsageError
from cardiostream.stream.events import Beat, ShockAdvice
from tests.browser import page  # noqa: F401
from tests.support import cli

HOSTILE = "</script><script>alert(1)</script>$\\frac{$ 心"
SCRIPT = "sinus:100,vf:20,discharge:1,sinus:19,af"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    holter = tmp_path_factory.mktemp("holter") / "holter.csv"
    holter.write_text("start,end\n140,300\n")
    options = {"leads": "frank", "rate_hz": 1000, "ppg": 1, "acc": True, "alternans_uv": 50, "noise_uv": 3}
    return make_report(Simulator(SCRIPT, seconds=300, patient=HOSTILE, **options), reference=holter)


def test_every_paper_has_its_figures(report):
    figures = report.figures()
    assert set(figures) == {
        *("summary", "trends", "episodes-1", "scalograms-1", "cancelling", "af"),
        *("t-end", "alternans", "averaged-beat", "crystals"),
    }
    assert all(re.fullmatch(_FIGURES, name) for name in figures)
    assert "positive" in figures["alternans"].get_suptitle()
    lanes = [tick.get_text() for axes in figures["af"].axes for tick in axes.get_yticklabels()]
    assert {"AF episodes", "AF by Holter"} <= set(lanes)


def test_the_scalogram_is_of_the_fibrillation(report):
    ((_, window),) = report.scalograms
    plain = window.scalograms[0]
    assert plain.energy.shape == (2500, 200)
    assert np.median(plain.nsi_hz) == pytest.approx(5, abs=1)
    assert abs(window.ecg).max() < 2  # the discharge is not in it


def test_fibrillation_has_no_rate(report):
    rates = report.findings.trends["heart_rate"].values
    assert np.nanmean(rates[10:100]) == pytest.approx(72, abs=2)
    assert np.isnan(rates[107:119]).all()


async def test_the_page_zooms_to_an_episode_and_shows_names_as_text(report, page, tmp_path):  # noqa: F811
    (path,) = report.save(tmp_path / "report.html")
    trouble = []
    page.on("dialog", trouble.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or trouble.append(request))
    await page.goto(path.as_uri())
    await page.wait_for_selector("body[data-ready]")
    assert await page.inner_text("h1") == HOSTILE
    assert await page.inner_text("#range") == "0:00:00 to 0:05:00"

    await page.click("tr:has-text('Shock advised') button")
    assert re.fullmatch(r"0:01:3\d to 0:02:1\d", await page.inner_text("#range"))
    await expect(page.locator(".chart-title").first).to_contain_text(await page.inner_text("#range"))
    times, lead = np.array(await page.evaluate("strip.data.slice(0, 2)"), float)
    _, taped = report.findings.tapes["ecg"].cut(times[0], times[-1] + 0.001)
    assert np.ptp(lead[: len(taped)] - taped[:, 0]) < 1e-6

    await page.click("text=Whole recording")
    await page.locator(".u-over").nth(2).scroll_into_view_if_needed()
    box = await page.locator(".u-over").nth(2).bounding_box()
    await page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 20)
    await page.mouse.down()
    await page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 20, steps=3)
    await page.mouse.up()
    assert await page.evaluate("view") == pytest.approx([60, 120], abs=2)
    assert not trouble


def test_the_command_writes_all_three_formats(tmp_path):
    source = tmp_path / "<b>&.csv"
    np.savetxt(source, simulate("arrest", 25, leads=1).ecg, "%.3f", header="ecg (mV)", comments="")
    for name in ("episodes-2", "af"):
        save_figure(Figure(), tmp_path / f"<b>&-{name}.png")
    (mine := tmp_path / "<b>&-t-end.png").write_bytes(b"not from a report")
    done = cli("analyze", source, "--rate", 250, "--only", "shock", "--report", "--pdf", "--png", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "<h1>&lt;b&gt;&amp;</h1>" in (tmp_path / "<b>&.html").read_text()
    mine.unlink()
    images = sorted(path.name for path in tmp_path.glob("*.png"))
    assert images == [f"<b>&-{name}.png" for name in ("episodes-1", "scalograms-1", "summary", "trends")]
    assert (tmp_path / "<b>&.pdf").read_bytes().count(b"/Type /Page ") == len(images)


@pytest.mark.parametrize(
    "arrays",
    [{"ecg": np.zeros(50)}, {"ecg": np.zeros(3000)}, {"ecg": np.full(3000, np.nan)}, {"rr": np.full(300, 800.0)}],
    ids=["a moment", "flat", "missing", "intervals"],
)
def test_a_recording_with_little_in_it_still_has_a_report(arrays, tmp_path):
    (path,) = make_report(Arrays(250, patient=HOSTILE, **arrays)).save(tmp_path / "report.html")
    assert "<dt>" in path.read_text(encoding="utf-8")


def test_a_wrong_path_is_explained(report, tmp_path):
    with pytest.raises(UsageError, match=r"\.html"):
        report.save(tmp_path / "report.docx")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        report.save(tmp_path / "file" / "report.html")
    with pytest.raises(InputError, match=r"absent\.csv"):
        make_report(Simulator(seconds=1), reference=tmp_path / "absent.csv")


def test_a_signal_over_the_budget_keeps_its_episodes_first(report, monkeypatch):
    monkeypatch.setattr(page_module, "TAPE_BUDGET_BYTES", 5000)
    kept = page_module._tape_data(report.findings.tapes["ecg"], report.findings.episodes.of_kind("shock"))
    assert (kept["names"], kept["rate_hz"]) == (["vx"], 100)
    assert 1 in kept["pages"]
    assert 4 not in kept["pages"]


@pytest.mark.parametrize("dead", [np.nan, 0.0])
@pytest.mark.parametrize(("dead_from_s", "name"), [(0, "II"), (130, "II"), (600, "I")])
def test_a_signal_over_the_budget_keeps_a_lead_that_lives(monkeypatch, dead, dead_from_s, name):
    monkeypatch.setattr(page_module, "TAPE_BUDGET_BYTES", 20_000)
    signal = Signal("ecg", 250, (Channel("I", "ecg", "mV"), Channel("II", "ecg", "mV")))
    samples = np.random.default_rng(0).normal(0, (0.1, 0.2), (600 * 250, 2))
    samples[dead_from_s * 250 :, 0] = dead
    tape = Tape(signal, [0, 1])
    tape.add(Block(signal, 0, samples))
    kept = page_module._tape_data(tape, [])
    packed, offsets, steps = kept["pages"][0]
    shown = unpack(Page(base64.b64decode(packed), offsets, steps))
    assert kept["names"] == [name]
    assert shown.std() == pytest.approx({"I": 0.1, "II": 0.2}[name] / 2**0.5, rel=0.05)


@pytest.mark.parametrize(("unit", "size", "error"), [("mV", 1, 0.0026), ("counts", 1e6, 1500)])
def test_the_tape_gives_back_samples_and_holes(unit, size, error):
    signal = Signal("ecg", 250, (Channel("I", "ecg", unit), Channel("II", "ecg", unit)))
    samples = size * (300 + np.random.default_rng(0).normal(size=(50_000, 2)))
    samples[20_000:20_100, 1] = np.nan
    tape = Tape(signal, [0, 1])
    for start in (0, 7000, 14_000, 46_000):
        tape.add(Block(signal, start, samples[start : start + 7000]))
    samples[21_000:46_000] = np.nan
    np.testing.assert_allclose(tape.cut(0, 200)[1], samples, atol=error, rtol=0)


def test_what_is_gathered_is_bounded(monkeypatch):
    monkeypatch.setattr(trend_module, "MAX_BINS", 100)
    trend, sample, episodes = Trend(), Thinned(50), Episodes()
    for t in range(1, 3201):
        trend.add(t, t)
        sample.add(t)
        episodes.begin("gap", t)
        episodes.finish("gap", t + 0.5)
    assert trend.bin_s == 32
    np.testing.assert_allclose(trend.values, trend.times - 15.5)
    assert sample.items == list(range(1, 3201, 64))
    assert (len(episodes.listed), episodes.counts["gap"]) == (MAX_OF_A_KIND, 3200)


def test_an_undecided_second_is_a_hole_and_a_slow_beat_is_not():
    findings = Findings()
    for t, chance in enumerate((0.9, None, 0.9), 1):
        findings.write([ShockAdvice(t=t, advice="undecided", rhythm="unknown", probability=chance, reason="")])
    findings.write([Beat(t=r, r=r, rr_ms=2000.0) for r in (0.5, 2.5)])
    np.testing.assert_equal(findings.trends["shockable"].values, [0.9, np.nan, 0.9])
    np.testing.assert_equal(findings.trends["heart_rate"].values, [30, 30, 30])


def test_only_an_open_episode_lasts_to_the_end():
    episodes = [Episode("af", 0, 0), Episode("af", 100, None)]
    assert lanes_of(episodes, 400)["AF"][1] == [(0, 0), (100, 400)]
    assert [episode.length(400) for episode in episodes] == ["0 s", "5 min, to the end"]


def test_an_endless_simulation_is_refused():
    with pytest.raises(InputError, match="never ends"):
        make_report(Simulator())
