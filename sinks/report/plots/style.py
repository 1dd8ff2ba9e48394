"""The look that all plots share. Figures are made without pyplot, so no display or global state is needed."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MultipleLocator

from ....stream.errors import InputError
from ...disk import cannot_write
from ..episodes import clock
from ..palette import INK, LINE, SOFT

WIDTH_IN = 10.5
DPI = 140
CREATOR = "cardiostream"
_TIME_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)


def plain(text: object) -> str:
    """Users' text as matplotlib must get it to draw it as it is, and not as a formula."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text)).replace("$", r"\$")


def new_figure(title: str, height_in: float, width_in: float = WIDTH_IN) -> Figure:
    figure = Figure((width_in, height_in), layout=ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.05))
    figure.suptitle(plain(title), x=0.006, ha="left", fontsize=11, fontweight="bold", color=INK)
    return figure


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Name a panel and its axes, and tone down its frame."""
    axes.set_title(plain(title), loc="left", fontsize=9, color=INK, pad=4)
    axes.set_xlabel(plain(x), fontsize=8, color=SOFT)
    axes.set_ylabel(plain(y), fontsize=8, color=SOFT)
    axes.tick_params(which="both", labelsize=7.5, color=LINE, labelcolor=SOFT, length=2.5)
    axes.yaxis.get_offset_text().set_fontsize(7.5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color(LINE)


def legend(axes: Axes, **options: Any) -> None:
    """In one row at the top right, level with the title, unless `options` say otherwise."""
    if axes.get_legend_handles_labels()[0]:
        place = options or {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 8, "borderpad": 0}
        axes.legend(fontsize=7.5, frameon=False, handlelength=1.3, columnspacing=1.2, borderaxespad=0.2, **place)


def clock_axis(axes: Axes, start_s: float, end_s: float, most_ticks: int = 12) -> None:
    axes.set_xlim(start_s, end_s)
    step_s = next((step for step in _TIME_STEPS_S if end_s - start_s <= most_ticks * step), (end_s - start_s) / 10)
    axes.xaxis.set_major_locator(MultipleLocator(step_s))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda t, _: clock(t)))


@contextlib.contextmanager
def any_alphabet() -> Iterator[None]:
    """A name in a script that the bundled font lacks is drawn as boxes, which is no reason to warn."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def save_figure(figure: Figure, path: Path) -> None:
    creator_key = "Software" if path.suffix.lower() == ".png" else "Creator"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with any_alphabet():
            figure.savefig(path, dpi=DPI, metadata={creator_key: CREATOR})
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None
