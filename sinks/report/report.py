"""A recording's findings as figures, and as HTML, PDF or PNG files."""

import os
import re
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from ...stream.errors import InputError, UsageError
from ...stream.signal import CLEAN_PPG
from ..disk import cannot_write, remove_if_ours
from .episodes import KINDS, Episode, clock
from .findings import Findings
from .page import Plate, render
from .panels import panels
from .plots.af import plot_af_stages, plot_cancelling
from .plots.alternans import plot_alternans
from .plots.saecg import plot_averaged_beat, plot_crystals
from .plots.scalograms import ScalogramWindow, plot_scalograms
from .plots.strips import Strip, plot_strips
from .plots.style import CREATOR, DPI, any_alphabet, save_figure
from .plots.t_end import plot_t_ends
from .plots.trends import plot_summary, plot_trends

NOTICE = "For research and prototypes. cardiostream is not a medical device, and nobody has reviewed these findings."
MOST_STRIPS, STRIPS_A_PAGE = 36, 6
STRIP_BEFORE_S, STRIP_S = 6.0, 12.0
_FIGURES = r"summary|trends|episodes-\d+|scalograms-\d+|cancelling|af|t-end|alternans|averaged-beat|crystals"


@dataclass
class Report:
    """`findings` after a run, with what only the application can work out.

    `summary` is (topic, finding) lines, `scalograms` is (title, window) pairs, and `reference` is a
    Holter's AF episodes as (start, end) in stream seconds.
    """

    findings: Findings
    heading: str = ""
    summary: Sequence[tuple[str, str]] = ()
    scalograms: Sequence[tuple[str, ScalogramWindow]] = ()
    reference: Sequence[tuple[float, float]] | None = None

    def figures(self) -> dict[str, Figure]:
        """Every page as a matplotlib figure, by name."""
        return {plate.name: plate.figure for plate in self._printed_plates()}

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write `.html` or `.pdf`, or for `.png` a file for each figure, and name what was written."""
        path = Path(path)
        kind = path.suffix.lower()
        if kind not in (".html", ".pdf", ".png"):
            raise UsageError(f"cannot write a report to {path}: end its name in .html, .pdf or .png")
        written = []
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if kind == ".html":
                page = render(self.findings, self._episodes(), self.heading, self.summary, self._plates(), NOTICE)
                path.write_text(page, encoding="utf-8", errors="replace")
            elif kind == ".pdf":
                with PdfPages(path, metadata={"Creator": CREATOR}) as pdf, any_alphabet():
                    for plate in self._printed_plates():
                        pdf.savefig(plate.figure, dpi=DPI, bbox_inches="tight", pad_inches=0.4)
            else:
                for file in list(path.parent.iterdir()):
                    if re.fullmatch(rf"{re.escape(path.stem)}-({_FIGURES})\.png", file.name):
                        remove_if_ours(file, (CREATOR.encode(),))
                for plate in self._printed_plates():
                    written.append(path.with_name(f"{path.stem}-{plate.name}.png"))
                    save_figure(plate.figure, written[-1])
        except OSError as error:
            raise InputError(cannot_write(path, error)) from None
        return written or [path]

    def _episodes(self) -> list[Episode]:
        end_s = self.findings.duration_s
        holter = [Episode("holter", start, min(end, end_s)) for start, end in self.reference or () if start < end_s]
        return self.findings.episodes.listed + holter

    def _printed_plates(self) -> Iterator[Plate]:
        """In the HTML, the first two are text and the zoomable timeline."""
        found = self.findings
        listed = found.episodes.foremost(MOST_STRIPS, found.duration_s)
        lines = [("Recording", self.heading), *self.summary]
        if (count := found.episodes.counts.total()) > len(listed):
            lines.append(("Episodes", f"{count:,}; these are the {len(listed)} longest of their kinds"))
        yield Plate("summary", "", "", plot_summary(found.patient, lines, listed, found.duration_s, NOTICE))
        if panels(found.trends) or self._episodes():
            yield Plate("trends", "", "", plot_trends(panels(found.trends), self._episodes(), found.duration_s))
        yield from self._plates()

    def _plates(self) -> Iterator[Plate]:
        """One at a time, so that only one figure is in memory."""
        yield from self._strips()
        for n, (title, window) in enumerate(self.scalograms, 1):
            caption = "NSI is the mean frequency at each moment; NTI is the mean time at each frequency."
            yield Plate(f"scalograms-{n}", "Scalograms", caption, plot_scalograms(window, title))
        yield from self._pulse_and_af()
        yield from self._repolarisation()
        if self.findings.saecg:
            result, beat = self.findings.saecg
            caption = result.reason or "Late potentials need two of the three limits in brackets."
            yield Plate("averaged-beat", "Signal-averaged ECG", caption, plot_averaged_beat(result, beat))
            caption = "The filtered QRS is shaded. These measures have no established limits."
            yield Plate("crystals", "Signal-averaged ECG", caption, plot_crystals(beat))

    def _strips(self) -> Iterator[Plate]:
        found = self.findings
        tape = found.main_tape
        if tape is None:
            return
        chosen = found.episodes.foremost(MOST_STRIPS, found.duration_s)
        for first in range(0, len(chosen), STRIPS_A_PAGE):
            strips = []
            for episode in chosen[first : first + STRIPS_A_PAGE]:
                start_s = max(min(episode.start - STRIP_BEFORE_S, found.duration_s - STRIP_S), 0)
                times, samples = tape.cut(start_s, start_s + STRIP_S)
                lead = tape.best_channel(samples)
                title = f"{KINDS[episode.kind][0]} at {clock(episode.start)}, for {episode.length(found.duration_s)}"
                strips.append(Strip(title, times, samples[:, lead], tape.names[lead], tape.unit, episode.start))
            caption = "The dashed line is the start of the episode, as reported."
            if len(chosen) < len(found.episodes.listed):
                caption += " These are the longest of each kind; Show in the list opens any other."
            figure = plot_strips(strips, "The onset of each episode")
            yield Plate(f"episodes-{first // STRIPS_A_PAGE + 1}", "Episodes", caption, figure)

    def _pulse_and_af(self) -> Iterator[Plate]:
        found = self.findings
        if {"ppg", CLEAN_PPG} <= found.tapes.keys():
            caption = (
                "Intervals are measured on the cleaned pulse. With an accelerometer, this is near its greatest motion."
            )
            figure = plot_cancelling(found)
            yield Plate("cancelling", "Pulse and AF", caption, figure)
        if found.trends["af_unreadable"] or self.reference is not None:
            caption = "Orange belongs to the published rule, blue to the default detector."
            figure = plot_af_stages(found, self._episodes(), self.reference is not None)
            yield Plate("af", "Pulse and AF", caption, figure)

    def _repolarisation(self) -> Iterator[Plate]:
        found = self.findings
        if beats := found.t_ends.items:
            usual_ms = statistics.median(beat.qt_ms or 0 for beat in beats)
            example = min(
                found.t_end_examples.items,
                key=lambda pair: (pair[1].kind != "normal", abs((pair[0].qt_ms or 0) - usual_ms)),
                default=None,
            )
            caption = "The published methods read one beat in one lead; the best estimate joins leads and beats."
            yield Plate("t-end", "T end", caption, plot_t_ends(beats, example))
        if found.alternans:
            which = "The most significant window." if found.alternans[0].positive else "The quietest window."
            caption = f"{which} The ratio sets the red band against the grey one; noise alone often takes it above 3."
            yield Plate("alternans", "T-wave alternans", caption, plot_alternans(*found.alternans))
