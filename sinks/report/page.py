"""A report as one HTML file that needs nothing else."""

import base64
import io
import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from .episodes import KINDS, Episode, clock, lanes_of
from .findings import Findings
from .panels import panels
from .plots.style import DPI, any_alphabet
from .tape import Page, Tape, pack, unpack

TAPE_BUDGET_BYTES = 8_000_000  # a third more as text
_COARSE_MV = 0.02
_STATIC = Path(__file__).parent / "static"
_UPLOT = Path(__file__).parents[1] / "dashboard" / "static" / "vendor"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_MOVES = {"whole": "Whole recording", "in": "Zoom in", "out": "Zoom out", "earlier": "Earlier", "later": "Later"}


class Plate(NamedTuple):
    """A figure, the `section` that it belongs to, and what to know when reading it."""

    name: str
    section: str
    caption: str
    figure: Figure


def render(
    findings: Findings,
    episodes: Sequence[Episode],
    heading: str,
    summary: Sequence[tuple[str, str]],
    plates: Iterable[Plate],
    notice: str,
) -> str:
    sections = {"Summary": _summary(summary), "Timeline": _timeline()}
    if episodes:
        sections["Episodes"] = _episode_table(findings, episodes)
    for plate in plates:
        sections[plate.section] = sections.get(plate.section, "") + _figure(plate)
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    # With every "<" escaped, nothing in the data can end its element.
    data = json.dumps(_chart_data(findings, episodes), separators=(",", ":")).replace("<", "\\u003c")
    licence = _read(_UPLOT / "LICENSE-uPlot.txt")
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(findings.patient)}: cardiostream report</title><link rel="icon" href="data:,">
<style>{_read(_UPLOT / "uPlot.min.css")}{_read(_STATIC / "report.css")}</style></head>
<body><header><p class="kicker">cardiostream report</p><h1>{escape(findings.patient)}</h1>
<p class="kicker">{escape(heading)}</p>
<nav>{"".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items())}</nav></header>
<main>{"".join(f'<section id="{anchors[t]}"><h2>{t}</h2>{body}</section>' for t, body in sections.items())}</main>
<footer>{escape(notice)}</footer>
<script type="application/json" id="data">{data}</script>
<script>/* {licence} */{_read(_UPLOT / "uPlot.iife.min.js")}</script>
<script>{_read(_STATIC / "report.js")}</script></body></html>
"""


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _summary(lines: Sequence[tuple[str, str]]) -> str:
    return "<dl>" + "".join(f"<dt>{escape(topic)}</dt><dd>{escape(text)}</dd>" for topic, text in lines) + "</dl>"


def _timeline() -> str:
    buttons = "".join(f'<button data-move="{move}">{name}</button>' for move, name in _MOVES.items())
    return (
        '<p class="hint">Drag across a chart to zoom, click to see the signal at that moment, '
        "double-click to see it all.</p>"
        f'<div class="toolbar">{buttons}<span id="range"></span></div><div id="charts"></div>'
        "<noscript>The timeline needs JavaScript; the PDF has the same trends.</noscript>"
    )


def _episode_table(findings: Findings, episodes: Sequence[Episode]) -> str:
    rows = []
    for episode in sorted(episodes, key=lambda episode: episode.start):
        name, colour = KINDS[episode.kind]
        end = episode.until(findings.duration_s)
        rows.append(
            f'<tr><td><i style="background:{colour}"></i>{name}</td><td>{clock(episode.start)}</td>'
            f"<td>{episode.length(findings.duration_s)}</td>"
            f"<td>{escape(episode.note)}</td>"
            f'<td><button data-start="{episode.start:.2f}" data-end="{end:.2f}">Show</button></td></tr>'
        )
    unlisted = findings.episodes.counts.total() - len(findings.episodes.listed)
    more = f'<p class="hint">{unlisted:,} later episodes are not listed; the events file has them.</p>'
    head = "<tr><th>Episode</th><th>Start</th><th>Length</th><th>Note</th><th></th></tr>"
    return f'<div class="scroll"><table>{head}{"".join(rows)}</table></div>{more * bool(unlisted)}'


def _figure(plate: Plate) -> str:
    image = io.BytesIO()
    with any_alphabet():
        plate.figure.savefig(image, format="png", dpi=DPI)
    source = base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure id="figure-{plate.name}"><img alt="{escape(plate.figure.get_suptitle())}" '
        f'src="data:image/png;base64,{source}"><figcaption>{escape(plate.caption)}</figcaption></figure>'
    )


def _as_json(page: Page) -> list[Any]:
    return [base64.b64encode(page.packed).decode(), page.offsets, page.steps]


def _chart_data(findings: Findings, episodes: Sequence[Episode]) -> dict[str, Any]:
    duration_s = max(findings.duration_s, 1.0)
    lanes = lanes_of(episodes, duration_s)
    charts = [
        {
            "title": panel.title,
            "least_span": panel.least_span,
            "limits": panel.limits,
            "series": [
                {"name": name, "colour": colour, "bin_s": trend.bin_s, "page": _as_json(pack(trend.values[:, None], 0))}
                for name, colour, trend in panel.lines
            ],
        }
        for panel in panels(findings.trends)
    ]
    urgent = next((spans[0][0] for _, spans in lanes.values()), 0)
    tape = findings.main_tape
    signal = _tape_data(tape, episodes) if tape else None
    return {"duration": duration_s, "focus": urgent, "lanes": lanes, "panels": charts, "tape": signal}


def _tape_data(tape: Tape, episodes: Sequence[Episode]) -> dict[str, Any]:
    """The whole signal if it fits. If not, its soundest channel, coarser; and if that does not, the episodes first."""
    coarse = tape.size_bytes > TAPE_BUDGET_BYTES
    thinning = 2 if coarse and tape.rate_hz >= 200 else 1
    kept = tape.soundest_channel() if coarse else 0
    pages, room = {}, TAPE_BUDGET_BYTES
    for number in _pages_by_interest(tape, episodes):
        page = tape.page(number)
        if coarse:
            samples = unpack(page)[:, kept].reshape(-1, thinning, 1).mean(axis=1)
            page = pack(samples, _COARSE_MV if tape.unit == "mV" else 8 * page.steps[kept], effort=4)
            if (room := room - len(page.packed)) < 0:
                break
        pages[number] = _as_json(page)
    return {
        "title": "ECG" if "ecg" in tape.signal.roles else "PPG",
        "names": [tape.names[kept]] if coarse else tape.names,
        "unit": tape.unit,
        "rate_hz": tape.rate_hz / thinning,
        "page_rows": tape.page_rows // thinning,
        "pages": pages,
    }


def _pages_by_interest(tape: Tape, episodes: Sequence[Episode]) -> list[int]:
    page_s = tape.page_rows / tape.rate_hz
    edges = [t for episode in episodes for t in (episode.start, episode.until(episode.start))]
    wanted = {int((t + shift) // page_s) for t in edges for shift in (-10, 10)}
    return sorted(tape.page_numbers, key=lambda number: number not in wanted)
