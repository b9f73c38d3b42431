"""The look that all figures share, their panels and legends, and how they are saved."""

import math
import os
import textwrap
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import matplotlib.style
from cycler import cycler
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from densreg._wording import printable

COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#000000", "#7A5C00", "#56B4E9"]
"""Okabe and Ito's colour-blind-safe palette, with brown for its yellow and its second blue last."""
INK = "#222222"
GREY = "#8A8A8A"
PALE_GREY = "#ECECEC"
PAGE_WIDTH = 7.0
"""Inches: the text width of a journal's page."""

_SETTINGS: dict[Any, Any] = {
    "axes.edgecolor": INK,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.06,
    "figure.figsize": (PAGE_WIDTH, 3.0),
    "figure.titlesize": 9,
    "font.size": 8,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
    "text.color": INK,
    "text.parse_math": False,  # a name with two dollar signs is not a formula
    "xtick.color": INK,
    "xtick.major.width": 0.6,
    "ytick.color": INK,
    "ytick.major.width": 0.6,
}
_NO_DATE = {".pdf": {"CreationDate": None}}


@contextmanager
def journal() -> Iterator[None]:
    """Settings for drawing a figure, whatever the user's own matplotlibrc says.

    All text is plain, so write Greek letters as they are, and give a logarithmic axis a
    formatter of plain numbers.
    """
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


class JournalFigure(Figure):
    """It spells out control characters, which no font draws and no SVG file may hold."""

    def draw(self, renderer: RendererBase) -> None:
        for axis in self.findobj(Axis):  # an axis writes its labels anew at each drawing
            labels = [label.get_text() for label in axis.get_majorticklabels()]
            if (spelt := [*map(_spelt_out, labels)]) != labels:
                axis.set_ticks(axis.get_majorticklocs(), spelt)
        for label in self.findobj(Text):
            label.set_text(_spelt_out(label.get_text()))
        super().draw(renderer)


def _spelt_out(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def save(figure: Figure, *paths: str | os.PathLike[str]) -> None:
    """Write the figure in each path's format. The same PNG or PDF always has the same bytes."""
    with journal():
        for path in paths:
            figure.savefig(path, metadata=_NO_DATE.get(Path(path).suffix.lower()))


def panels(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, filled row by row. `height` is a row's, in inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = JournalFigure(figsize=(PAGE_WIDTH, rows * height + 0.3))
    grid = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    figure.align_ylabels()
    return figure, grid


@journal()
def notice(text: str) -> Figure:
    """What stands in for a figure that has nothing to draw."""
    figure = JournalFigure(figsize=(PAGE_WIDTH, 0.5))
    figure.text(0.5, 0.5, text, color=GREY, ha="center", va="center")
    return figure


def wrapped(text: str, width: int) -> str:
    """A name on at most three lines, so that a long one cannot squeeze the plot away."""
    text = " ".join(text.split())
    name, bracket, remark = text.partition(" (")
    if bracket and max(len(name), len(remark) + 1) <= width < len(text):
        return f"{name}\n({remark}"
    return textwrap.fill(text, width, max_lines=3, placeholder="…")


def nth_colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def round_ticks(most: int | Literal["auto"], **options: Any) -> MaxNLocator:
    """Ticks that are 1, 2 or 5 times a power of ten apart."""
    return MaxNLocator(most, steps=[1, 2, 5, 10], **options)


def tick_at(axes: Axes, x: Sequence[float], style: str, log: bool = True) -> None:
    """Give the horizontal axis a tick at each of a setting's values, and no other."""
    if log:
        axes.set_xscale("log")
    axes.set_xticks(x, [format(value, style) for value in x])
    axes.minorticks_off()


def legend(figure: Figure, entries: Collection[tuple[str, Artist]]) -> None:
    """One legend, below all panels."""
    columns = math.ceil(len(entries) / math.ceil(len(entries) / 4))
    add_legend(figure, entries, 22, loc="outside lower center", ncols=columns)


def add_legend(
    owner: Figure | Axes, entries: Collection[tuple[str, Artist]], width: int, **place: Any
) -> None:
    """Add a legend. Its labels are set last, as matplotlib may drop one that starts with _."""
    box = owner.legend([handle for _, handle in entries], [""] * len(entries), **place)
    for text, (label, _) in zip(box.get_texts(), entries, strict=True):
        text.set_text(wrapped(label, width))
