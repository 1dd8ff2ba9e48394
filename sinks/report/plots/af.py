"""The stages of finding AF from the pulse."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....stream.signal import CLEAN_PPG
from ..episodes import KINDS, Episode, clock
from ..findings import Findings
from ..palette import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, PURPLE, SOFT
from ..panels import SHARE, Layout, panels
from ..tape import PAGE_S
from .style import clock_axis, label, legend, new_figure, plain
from .trends import draw_lanes, draw_panel

_SHOWN_S = 8.0
_STAGES: Layout = (
    (
        "Interval (ms)",
        300,
        None,
        (("rr", "beats", BLUE), ("rri_measured", "pulse", GREEN), ("rri_interpolated", "held", GREY)),
    ),
    ("CVRR", 0.2, None, (("cvrr", "", PURPLE),)),
    ("POW(HF) (ms²)", 1000, None, (("pow_hf", "", PURPLE),)),
    ("Separation of the two clusters", 1, None, (("af_separation", "", ORANGE),)),
    ("Evidence of AF", 1, SHARE, (("af_votes", "share of votes", ORANGE), ("af_probability", "probability", BLUE))),
)


def plot_cancelling(found: Findings) -> Figure:
    """The PPG before and after cleaning where there is most motion, and the autocorrelation that gives its interval."""
    motion = found.tapes.get("acc")
    end_s = min((motion.liveliest[0] + 1) * PAGE_S if motion else found.duration_s / 2 + _SHOWN_S, found.duration_s)
    frame = min(found.autocorrelations.items, key=lambda frame: abs(frame.t - end_s), default=None)
    start_s = max((frame.t if frame else end_s) - _SHOWN_S, 0)
    tapes = [("PPG as recorded", found.tapes["ppg"], SOFT), ("PPG after cleaning", found.tapes[CLEAN_PPG], GREEN)]
    tapes[1:1] = [("Motion", motion, "")] if motion else []
    figure = new_figure(f"From the PPG to its interval, at {clock(start_s)}", 0.6 + 1.25 * len(tapes))
    grid = figure.add_gridspec(len(tapes), 1 + bool(frame), width_ratios=[3, 1][: 1 + bool(frame)])
    for row, (title, tape, colour) in enumerate(tapes):
        axes = figure.add_subplot(grid[row, 0])
        times, samples = tape.cut(start_s, start_s + _SHOWN_S)
        for n, name in enumerate(tape.names):
            axes.plot(times, samples[:, n], color=colour or COLOURS[n], lw=0.9, label=None if colour else plain(name))
        clock_axis(axes, start_s, start_s + _SHOWN_S)
        label(axes, title, y=tape.unit)
        legend(axes)
    if frame:
        axes = figure.add_subplot(grid[:, 1])
        axes.axhline(0, color=SOFT, lw=0.5)
        axes.plot(np.arange(len(frame.correlation)) * frame.lag_step_ms, frame.correlation, color=GREEN, lw=1)
        if frame.peak_ms:
            axes.axvline(frame.peak_ms, color=INK, lw=0.8, ls="--")
        label(axes, "Autocorrelation: " + (f"{frame.peak_ms:.0f} ms" if frame.peak_ms else "no peak"), "lag (ms)")
    return figure


def plot_af_stages(found: Findings, episodes: Sequence[Episode], with_reference: bool = False) -> Figure:
    """From the intervals to the episodes, a Holter's beside them, and the clusters of the published rule."""
    trends, duration_s = found.trends, max(found.duration_s, 1)
    stages = panels(trends, _STAGES)
    figure = new_figure("Atrial fibrillation, stage by stage", 2.1 + 1.1 * len(stages))
    clustered = bool(trends.get("cvrr") and trends.get("pow_hf"))
    left, *right = figure.subfigures(1, 1 + clustered, width_ratios=(2.5, 1)[: 1 + clustered], squeeze=False)[0]
    heights = [1] * len(stages) + [1.4]
    *rows, lanes = left.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    clock_axis(lanes, 0, duration_s, most_ticks=8)
    for axes, stage in zip(rows, stages, strict=True):
        draw_panel(axes, stage)
    minutes = {
        "Published rule": ("af_marked", ORANGE),
        "AF minutes": ("af", BLUE),
        "Unreadable": ("af_unreadable", SOFT),
    }
    spans = {name: (colour, trends[key].spans_above(0.5)) for name, (key, colour) in minutes.items() if trends.get(key)}
    for kind in ("af", "holter")[: 1 + with_reference]:
        name = "AF episodes" if kind == "af" else KINDS[kind][0]
        spans[name] = (KINDS[kind][1], [(e.start, e.until(duration_s)) for e in episodes if e.kind == kind])
    draw_lanes(lanes, "Decisions", spans)
    if clustered:
        _draw_clusters(right[0].subplots(), found)
    return figure


def _draw_clusters(axes: Axes, found: Findings) -> None:
    columns = [found.trends[key].values for key in ("cvrr", "pow_hf", "af_marked")]
    longest = max(map(len, columns))
    cvrr, pow_hf, marked = (np.pad(c, (0, longest - len(c)), constant_values=np.nan) for c in columns)
    for name, colour, chosen in (("not marked", SOFT, ~(marked > 0.5)), ("marked", ORANGE, marked > 0.5)):
        axes.plot(cvrr[chosen], np.maximum(pow_hf[chosen], 1), ".", color=colour, ms=4, alpha=0.6, label=name)
    if (vote := found.clustering) and vote.low_centre and vote.high_centre:
        centres = np.array([vote.low_centre, vote.high_centre])
        axes.plot(centres[:, 0], np.maximum(centres[:, 1], 1), "x--", color=INK, ms=8, lw=0.7, label="centres")
        title = f"Clusters at {clock(vote.end)}: separation {vote.separation:.3g}"
    else:
        title = "Each minute; no clustering yet"
    axes.set_yscale("log")
    axes.set_box_aspect(1.1)
    axes.set_anchor("N")
    label(axes, title, "CVRR", "POW(HF) (ms²)")
    legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
