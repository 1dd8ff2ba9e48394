"""The whole recording at a glance: the summary, and episodes over trends."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..episodes import KINDS, Episode, Lanes, clock, lanes_of
from ..palette import INK, SOFT
from ..panels import Line, Panel
from .style import clock_axis, label, legend, new_figure, plain

_MOST_POINTS = 3000
_LINE_IN = 0.2


def plot_trends(panels: Sequence[Panel], episodes: Sequence[Episode], duration_s: float) -> Figure:
    """A lane for each kind of episode, and under them each panel of trends."""
    kinds = len(lanes := lanes_of(episodes, duration_s))
    heights = [0.15 + 0.2 * kinds] * bool(kinds) + [1.0] * len(panels)
    figure = new_figure("Trends", 0.7 + sum(heights) + 0.3 * len(heights))
    rows = list(figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0])
    clock_axis(rows[-1], 0, duration_s)
    if kinds:
        draw_lanes(rows.pop(0), "Episodes", lanes)
    for axes, panel in zip(rows, panels, strict=True):
        draw_panel(axes, panel)
    return figure


def draw_lanes(axes: Axes, title: str, lanes: Lanes) -> None:
    for n, (colour, spans) in enumerate(lanes.values()):
        # The edge keeps an episode of seconds visible in a day.
        axes.broken_barh([(start, end - start) for start, end in spans], (n - 0.32, 0.64), color=colour, lw=0.6)
    axes.set_yticks(range(len(lanes)), list(lanes))
    axes.set_ylim(len(lanes) - 0.5, -0.5)
    label(axes, title)


def draw_panel(axes: Axes, panel: Panel) -> None:
    for line in panel.lines:
        _draw_line(axes, line)
    low, high = axes.get_ylim()
    margin = max(panel.least_span - (high - low), 0) / 2
    axes.set_ylim(panel.limits or (max(low - margin, 0), high + margin))
    label(axes, panel.title)
    legend(axes)


def _draw_line(axes: Axes, line: Line) -> None:
    times, values = line.trend.times, line.trend.values
    stride = len(values) // _MOST_POINTS
    if stride > 1:
        # Too many to tell apart: the mean of each group, over a band from its lowest to its highest.
        starts, known = np.arange(0, len(values), stride), np.isfinite(values)
        low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        counts = np.add.reduceat(known, starts)
        times, values = times[starts], np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts, counts, np.nan)
        axes.fill_between(times, low, high, color=line.colour, alpha=0.25, lw=0)
    axes.plot(times, values, color=line.colour, lw=0.8, label=line.name or None)
    known = np.pad(np.isfinite(values), 1)
    lonely = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(times[lonely], values[lonely], ".", color=line.colour, ms=3)


def plot_summary(
    title: str, lines: Sequence[tuple[str, str]], episodes: Sequence[Episode], duration_s: float, notice: str
) -> Figure:
    """The first page in print: the findings in words, and a list of episodes."""
    rows = [(topic, text) for topic, finding in lines for topic, text in _wrapped(topic, finding)]
    rows += [("", "")] * bool(episodes)
    for episode in episodes:
        words = f"{KINDS[episode.kind][0]}, {episode.length(duration_s)}"
        rows += _wrapped(clock(episode.start), f"{words}: {episode.note}" if episode.note else words)
    rows += [("", ""), *_wrapped("", notice)]
    height_in = 0.7 + _LINE_IN * len(rows)
    figure = new_figure(textwrap.shorten(title, 110) if " " in title else title[:110], height_in)
    for n, (topic, text) in enumerate(rows):
        y = 1 - (0.6 + _LINE_IN * n) / height_in
        figure.text(0.006, y, plain(topic[:1].upper() + topic[1:]), fontsize=9, color=SOFT)
        figure.text(0.17, y, plain(text), fontsize=9, color=INK)
    return figure


def _wrapped(topic: str, text: str) -> list[tuple[str, str]]:
    return [("" if n else topic, line) for n, line in enumerate(textwrap.wrap(text, 120))]
