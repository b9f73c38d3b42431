"""Methods' errors side by side, with the paper's where it prints one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from densreg.plots.panels import legend, wrapped
from densreg.plots.style import COLOURS, INK, PAGE_WIDTH, journal

_BAR = "#9CC7E4"
_SEED: dict[str, Any] = {"marker": "o", "markersize": 2.5, "color": COLOURS[0], "linestyle": ""}
_PAPER: dict[str, Any] = {"marker": "D", "markerfacecolor": "white", "color": INK, "linestyle": ""}


@dataclass(frozen=True)
class MethodError:
    by_seed: Sequence[float]
    in_paper: float | None


@dataclass(frozen=True)
class StudyErrors:
    title: str
    methods: Sequence[str]
    errors: dict[str, Sequence[MethodError]]
    """For each metric, one for each method."""


@journal()
def plot_errors(comparisons: Sequence[StudyErrors]) -> Figure:
    """A row of panels for each comparison, and a column for each metric."""
    names = [[wrapped(method, 36) for method in c.methods] for c in comparisons]
    lines = [len(row) * max(1 + 0.6 * name.count("\n") for name in row) for row in names]
    figure = Figure(figsize=(PAGE_WIDTH, 0.18 * sum(lines) + 0.75 * len(lines) + 0.3))
    grid = figure.subplots(
        len(lines), len(comparisons[0].errors), sharey="row", squeeze=False, height_ratios=lines
    )
    for comparison, labels, row in zip(comparisons, names, grid, strict=True):
        row[0].set_title(wrapped(comparison.title, 45))
        row[0].set_yticks(range(len(labels)), labels)
        row[0].set_ylim(len(labels) - 0.4, -0.6)
        for axes, (metric, errors) in zip(row, comparison.errors.items(), strict=True):
            _bars(axes, errors)
            axes.set_xlabel(metric)

    drawn = [error for c in comparisons for errors in c.errors.values() for error in errors]
    entries: list[tuple[str, Patch | Line2D]] = [("Ours", Patch(color=_BAR))]
    if any(len(error.by_seed) > 1 for error in drawn):
        entries.append(("One seed", Line2D([], [], **_SEED)))
    if any(error.in_paper is not None for error in drawn):
        entries.append(("Printed in the paper", Line2D([], [], **_PAPER)))
    legend(figure, entries)
    return figure


def _bars(axes: Axes, errors: Sequence[MethodError]) -> None:
    for place, error in enumerate(errors):
        if error.by_seed and np.isfinite(error.by_seed).all():
            axes.barh(place, np.mean(error.by_seed), height=0.68, color=_BAR)
            if len(error.by_seed) > 1:
                axes.plot(error.by_seed, [place] * len(error.by_seed), **_SEED)
        else:
            axes.text(0, place, " undefined", va="center")
        if error.in_paper is not None:
            axes.plot(error.in_paper, place, **_PAPER)
    axes.set_xlim(left=0)
    axes.grid(axis="x")
    axes.set_axisbelow(True)
    axes.tick_params(axis="y", length=0)
