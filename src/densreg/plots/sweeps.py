"""Scores over a grid of settings: curves along a numeric setting, or else a row for each point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from densreg.plots.style import (
    COLOURS,
    INK,
    PAGE_WIDTH,
    journal,
    legend,
    nth_colour,
    tick_at,
    wrapped,
)

_MARKERS = "osD^v<>P"
_BARS = {  # by `too_narrow`
    False: ("95% interval of the paired difference from the reference", "-"),
    True: ("Paired interval, too narrow: it omits the chains' spread", ":"),
}


@dataclass(frozen=True)
class Mark:
    series: str
    place: float | str
    """A setting's value if the panels have a numeric axis, or else the name of a row."""
    value: float
    margin: float
    """Half the interval of its paired difference from the reference, which itself has 0."""
    too_narrow: bool = False
    """Whether that leaves out the spread between chains."""


@dataclass(frozen=True)
class SweepPanel:
    marks: Sequence[Mark]
    in_paper: dict[str, float]
    """The printed figure, by series."""


@journal()
def plot_sweep(studies: Sequence[tuple[str, dict[str, SweepPanel]]], setting: str | None) -> Figure:
    """A row of panels for each titled study, one for each score. `setting` names a numeric axis."""
    marks = [mark for _, scores in studies for panel in scores.values() for mark in panel.marks]
    series = list(dict.fromkeys(mark.series for mark in marks))
    places: list[Any] = list(dict.fromkeys(mark.place for mark in marks))
    height = 2.0 if setting else 0.8 + len(places) * (0.14 + 0.05 * len(series))
    figure = Figure(figsize=(PAGE_WIDTH, len(studies) * height + 0.5))
    grid = figure.subplots(len(studies), len(studies[0][1]), sharey=not setting, squeeze=False)
    entries: dict[str, Artist] = {
        name: Line2D([], [], linestyle="", **_look(i)) for i, name in enumerate(series)
    }
    for (title, scores), row in zip(studies, grid, strict=True):
        row[0].set_title(wrapped(title, 90 // len(row)))
        for axes, (score, panel) in zip(row, scores.items(), strict=True):
            for i, name in enumerate(series):
                offset = 0.6 * ((i + 0.5) / len(series) - 0.5)
                rows = None if setting else {place: k + offset for k, place in enumerate(places)}
                if own := [mark for mark in panel.marks if mark.series == name]:
                    _series(axes, own, i, rows)
                if name in panel.in_paper:
                    line = axes.axhline if setting else axes.axvline
                    line(panel.in_paper[name], color=nth_colour(i), linestyle="--", lw=0.8)
                    entries["Printed in the paper"] = Line2D([], [], color=INK, ls="--", lw=0.8)
            if setting:
                log = 0 < 8 * min(places) <= max(places)
                tick_at(axes, sorted(places)[:: 1 + len(places) // 8], "g", log)
                axes.set(xlabel=wrapped(setting, 30), ylabel=score)
            else:
                axes.set_yticks(range(len(places)), [wrapped(place, 48) for place in places])
                axes.set(xlabel=score, ylim=(len(places) - 0.5, -0.5))
                axes.locator_params(axis="x", nbins=4)
            axes.grid(axis="y")
    for too_narrow in sorted({mark.too_narrow for mark in marks if mark.margin}):
        label, dashes = _BARS[too_narrow]
        entries[label] = Line2D([], [], color=INK, ls=dashes, lw=0.7)
    legend(figure, entries.items())
    return figure


def _look(index: int) -> dict[str, Any]:
    marker = _MARKERS[(index + index // len(COLOURS)) % len(_MARKERS)]
    return {"color": nth_colour(index), "marker": marker, "markersize": 3.5}


def _series(axes: Axes, marks: list[Mark], index: int, rows: Mapping[Any, float] | None) -> None:
    """A curve along a numeric setting; or, given each place's height in `rows`, dots."""
    look = {"elinewidth": 0.7, **_look(index)}
    if rows:
        y, x, margin = np.array([(rows[m.place], m.value, m.margin) for m in marks]).T
        bars = axes.errorbar(x, y, xerr=margin, ls="", **look)
    else:
        marks = sorted(marks, key=lambda mark: mark.place)
        x, y, margin = np.array([(m.place, m.value, m.margin) for m in marks]).T
        bars = axes.errorbar(x, y, margin, capsize=2, **look)
    dashes: Any = [_BARS[mark.too_narrow][1] for mark in marks]
    bars.lines[2][0].set_linestyle(dashes)
