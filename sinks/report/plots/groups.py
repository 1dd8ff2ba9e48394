"""A measure between groups of recordings."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from ..palette import BLUE, INK, RED, SOFT
from .style import label, new_figure, plain

_MOST_BRACKETS = 6


def plot_groups(
    groups: Mapping[str, Sequence[float]],
    measure: str,
    p_values: Mapping[tuple[str, str], float] | None = None,
    *,
    threshold: float | None = None,
    log: bool = False,
) -> Figure:
    """A box for each group with every recording as a dot, and a bracket for the smallest `p_values`."""
    figure = new_figure(measure, 5, width_in=min(3 + 1.3 * len(groups), 14))
    smallest = sorted((p_values or {}).items(), key=lambda item: item[1])[:_MOST_BRACKETS]
    brackets, axes = figure.subplots(2, sharex=True, height_ratios=(0.01 + 0.06 * len(smallest), 1))
    names = list(groups)
    axes.boxplot(
        [groups[name] for name in names],
        tick_labels=[plain(f"{name} (n = {len(groups[name])})") for name in names],
        widths=0.5,
        showfliers=False,
        medianprops={"color": INK, "linewidth": 2},
        boxprops={"color": SOFT},
    )
    spread = np.random.default_rng(0)
    for place, values in enumerate(groups.values(), 1):
        axes.plot(place + spread.uniform(-0.15, 0.15, len(values)), values, "o", color=BLUE, ms=4, alpha=0.6)
    if threshold is not None:
        axes.axhline(threshold, color=RED, lw=0.8, ls="--")
    if log:
        positive = all(value > 0 for values in groups.values() for value in values)
        axes.set_yscale("log" if positive else "symlog")
    label(axes, y=measure)
    for level, (pair, p) in enumerate(smallest):
        left, right = (names.index(name) + 1 for name in pair)
        brackets.plot([left, left, right, right], np.add(level, [0, 0.2, 0.2, 0]), color=SOFT, lw=0.8)
        brackets.text((left + right) / 2, level + 0.28, f"p = {p:.2g}", ha="center", fontsize=8, color=INK)
    brackets.set_ylim(0, max(len(smallest), 1))
    brackets.set_axis_off()
    return figure
