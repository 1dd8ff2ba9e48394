"""The end of the T wave by each method (Ishikawa and Horigome)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....stream.events.beats import BeatWave
from ....stream.events.qt import Qt
from ..episodes import clock
from ..palette import BLUE, GREEN, INK, ORANGE, RED, SOFT
from .style import label, legend, new_figure

_METHODS = {
    "t_end_cwt_vlml": ("VLML, CWT", BLUE, "-"),
    "t_end_dyadic_vlml": ("VLML, dyadic", BLUE, ":"),
    "t_end_cwt_min": ("Min, CWT", ORANGE, "-"),
    "t_end_dyadic_min": ("Min, dyadic", ORANGE, ":"),
    "t_end_tangent": ("Tangent", GREEN, "-"),
    "t_end": ("Best estimate", RED, "--"),
}


def plot_t_ends(beats: Sequence[Qt], example: tuple[Qt, BeatWave] | None = None) -> Figure:
    """One beat with every method's mark; the QT by each method; and Min against the tangent."""
    figure = new_figure(f"T end by method, in {len(beats):,} beats spread over the recording", 3.7)
    panels = list(figure.subplots(1, 2 + bool(example), width_ratios=[1.7] * bool(example) + [1.1, 1]))
    if example:
        _draw_example(panels.pop(0), *example)
    boxes, scatter = panels
    onsets = np.array([beat.qrs_onset for beat in beats])
    qt_ms = {field: 1000 * (np.array([getattr(b, field) for b in beats], float) - onsets) for field in _METHODS}
    boxes.boxplot(
        [values[np.isfinite(values)] for values in qt_ms.values()],
        tick_labels=[name for name, _, _ in _METHODS.values()],
        orientation="horizontal",
        showfliers=False,
        medianprops={"color": INK},
        boxprops={"color": SOFT},
    )
    boxes.invert_yaxis()
    label(boxes, "QT by method", "ms")
    pairs = np.column_stack([qt_ms["t_end_tangent"], qt_ms["t_end_dyadic_min"]])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    scatter.plot(*pairs.T, ".", color=BLUE, ms=3, alpha=0.4)
    spread = len(pairs) > 2 and pairs.std(axis=0).min() > 0
    correlation = f": r = {np.corrcoef(pairs.T)[0, 1]:.2f}" if spread else ""
    label(scatter, f"Min against tangent{correlation}", "QT by tangent (ms)", "QT by Min, dyadic (ms)")
    return figure


def _draw_example(axes: Axes, qt: Qt, wave: BeatWave) -> None:
    lead = wave.leads.index(qt.lead) if qt.lead in wave.leads else 0
    part = slice(max(wave.row(qt.qrs_onset - 0.06), 0), wave.row((qt.t_end or qt.r + 0.4) + 0.12))
    times_ms = 1000 * (wave.r - qt.qrs_onset + (np.arange(len(wave.samples)) - wave.r_row) / wave.rate_hz)
    level = wave.samples[wave.row(qt.qrs_onset - 0.025) : wave.row(qt.qrs_onset), lead].mean()
    axes.axhline(0, color=SOFT, lw=0.5)
    axes.plot(times_ms[part], wave.samples[part, lead] - level, color=INK, lw=1)
    for field, (name, colour, dashes) in _METHODS.items():
        if (t_end := getattr(qt, field)) is not None:
            axes.axvline(1000 * (t_end - qt.qrs_onset), color=colour, ls=dashes, lw=1, label=name)
    label(axes, f"A typical beat, at {clock(qt.r)} in lead {wave.leads[lead]}", "ms after QRS onset", wave.unit)
    legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3)
