"""Small panels with a curve for each seed or chain: traces, or a score against a setting."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from densreg.plots.panels import legend, panels, wrapped
from densreg.plots.style import COLOURS, GREY, INK, journal

_SHADE = "#ECECEC"

XY: TypeAlias = tuple[Sequence[float], Sequence[float]]


@dataclass(frozen=True)
class Trace:
    title: str
    x_label: str
    y_label: str
    curves: dict[str, Sequence[XY]]
    """By their name in the legend. Curves of one name share a colour."""
    burn_in: int = 0
    in_paper: float | None = None


@dataclass(frozen=True)
class NeighborScores:
    k: Sequence[int]
    chosen: int
    train_rmse: Sequence[float]
    test_rmse: Sequence[float]
    test_coverage90: Sequence[float]


@journal()
def plot_traces(traces: Sequence[Trace], columns: int = 3) -> Figure:
    figure, grid = panels(len(traces), columns, height=1.75)
    names = list(dict.fromkeys(name for trace in traces for name in trace.curves))
    entries: dict[str, Artist] = {}
    for axes, trace in zip(grid, traces, strict=True):
        for name, curves in trace.curves.items():
            colour = COLOURS[names.index(name) % len(COLOURS)]
            for x, y in curves:
                axes.plot(x, y, color=colour, linewidth=0.5 if trace.burn_in else 0.9, alpha=0.85)
            if 1 < len(names) <= len(COLOURS):
                entries[name] = Line2D([], [], color=colour)
        if trace.burn_in:
            axes.axvspan(0, trace.burn_in, color=_SHADE, linewidth=0, zorder=0)
            entries["Burn-in"] = Patch(color=_SHADE)
            _leave_out_start(axes, trace)
        if trace.in_paper is not None:
            entries["The paper's value"] = axes.axhline(trace.in_paper, color=INK, linestyle="--")
        counts = all(value % 1 == 0 for _, y in _all_curves(trace) for value in y)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=counts, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 2.5, 5, 10]))
        axes.ticklabel_format(useOffset=False)
        axes.set(xlabel=trace.x_label, ylabel=trace.y_label)
        lines = trace.title.split("\n")
        axes.set_title("\n".join(wrapped(line, 80 // columns) for line in lines))
    if entries:
        legend(figure, sorted(entries.items(), key=lambda entry: entry[0] not in names))
    return figure


@journal()
def plot_neighbors(studies: Sequence[tuple[str, Sequence[NeighborScores]]]) -> Figure:
    """Error beside coverage, for each titled study. Each seed has its own curves."""
    figure, grid = panels(2 * len(studies), columns=2, height=1.75)
    for (title, seeds), left, right in zip(studies, grid[::2], grid[1::2], strict=True):
        nominal = right.axhline(0.9, color=GREY, linestyle=":")
        for scores in seeds:
            (train,) = left.plot(scores.k, scores.train_rmse, "s--", color=COLOURS[1], ms=3)
            (test,) = left.plot(scores.k, scores.test_rmse, "o-", color=COLOURS[0], ms=3)
            right.plot(scores.k, scores.test_coverage90, "o-", color=COLOURS[0], ms=3)
            for axes in (left, right):
                chosen = axes.axvline(scores.chosen, color=_SHADE, linewidth=8, zorder=0)
        left.set_title(wrapped(title, 45))
        _against_k(left, "RMSE", seeds[0].k)
        _against_k(right, "90% coverage,\nbefore widening", seeds[0].k)
    legend(
        figure,
        [
            ("Test rows", test),
            ("Training rows", train),
            ("The k used", chosen),
            ("Nominal coverage", nominal),
        ],
    )
    return figure


def _all_curves(trace: Trace) -> list[XY]:
    return [curve for curves in trace.curves.values() for curve in curves]


def _leave_out_start(axes: Axes, trace: Trace) -> None:
    """Scale the axis without the first fifth of the burn-in, which would flatten all the rest."""
    later = [
        value
        for x, y in _all_curves(trace)
        for sweep, value in zip(x, y, strict=True)
        if sweep > trace.burn_in / 5
    ]
    later += [] if trace.in_paper is None else [trace.in_paper]
    margin = 0.1 * (max(later) - min(later)) or 1
    axes.set_ylim(min(later) - margin, max(later) + margin)


def _against_k(axes: Axes, label: str, k: Sequence[int]) -> None:
    axes.set(xscale="log", xlabel="Neighbours, k", ylabel=label)
    axes.set_xticks(k, [str(count) for count in k])
    axes.minorticks_off()
    axes.margins(y=0.12)
