"""Laying out panels, titles and legends. Call these within `style.journal()`."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from densreg.plots.style import GREY, PAGE_WIDTH


def panels(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, filled row by row. `height` is a row's, in inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(PAGE_WIDTH, rows * height + 0.3))
    grid = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    figure.align_ylabels()
    return figure, grid


def notice(text: str) -> Figure:
    """What stands in for a figure that has nothing to draw."""
    figure = Figure(figsize=(PAGE_WIDTH, 0.5))
    figure.text(0.5, 0.5, text, color=GREY, ha="center", va="center")
    return figure


def wrapped(text: str, width: int) -> str:
    """A name on at most three lines, so that a long one cannot squeeze the plot away."""
    text = " ".join(text.split())
    name, bracket, remark = text.partition(" (")
    if bracket and max(len(name), len(remark) + 1) <= width < len(text):
        return f"{name}\n({remark}"
    return textwrap.fill(text, width, max_lines=3, placeholder="…")


def legend(figure: Figure, entries: Sequence[tuple[str, Artist]]) -> None:
    """One legend, below all panels."""
    columns = math.ceil(len(entries) / math.ceil(len(entries) / 4))
    add_legend(figure, entries, 22, loc="outside lower center", ncols=columns)


def add_legend(
    owner: Figure | Axes, entries: Sequence[tuple[str, Artist]], width: int, **place: Any
) -> None:
    """Add a legend. Its labels are set last, as matplotlib may drop one that starts with _."""
    box = owner.legend([handle for _, handle in entries], [""] * len(entries), **place)
    for text, (label, _) in zip(box.get_texts(), entries, strict=True):
        text.set_text(wrapped(label, width))
