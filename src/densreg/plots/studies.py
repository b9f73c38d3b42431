"""A study's figures: its errors, the paper's beside them, its traces, densities and sweeps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from statistics import median_low
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from densreg.plots.style import (
    COLOURS,
    GREY,
    INK,
    PAGE_WIDTH,
    PALE_GREY,
    JournalFigure,
    journal,
    legend,
    nth_colour,
    panels,
    round_ticks,
    tick_at,
    wrapped,
)

_BAR = "#9CC7E4"
_SEED: dict[str, Any] = {"marker": "o", "markersize": 2.5, "color": COLOURS[0], "linestyle": ""}
_PAPER: dict[str, Any] = {"marker": "D", "markerfacecolor": "white", "color": INK, "linestyle": ""}
_MISSED: dict[str, Any] = _PAPER | {"markerfacecolor": COLOURS[4]}
_TRUTH = "#DDDDDD"
_RUG = 0.1
"""Each method's particles lie a further share of the peak below zero."""
_VISIBLE = 0.03
"""The axis ends where every density is below this share of its own peak."""
_DWARFING = 2.5
"""A curve is cut off if its peak is over this many times the median one."""

XY: TypeAlias = tuple[Sequence[float], Sequence[float]]


@dataclass(frozen=True)
class MethodError:
    by_seed: Sequence[float]
    in_paper: float | None
    interval: tuple[float, float] | None = None
    """Where one more split is expected."""


class ErrorBar(NamedTuple):
    method: int
    """Its position, which gives it the same colour in every figure."""
    name: str
    error: MethodError


@journal()
def plot_errors(methods: Sequence[str], studies: Sequence[tuple[str, list[ErrorBar]]]) -> Figure:
    """A panel for each titled study, with a bar for the test RMSE of each of its methods."""
    names = [[wrapped(bar.name, 36) for bar in bars] for _, bars in studies]
    lines = [len(row) * max(1 + 0.6 * name.count("\n") for name in row) for row in names]
    height = 0.18 * sum(lines) + 0.75 * len(lines) + 0.06 * len(methods) + 0.3
    figure = JournalFigure(figsize=(PAGE_WIDTH, height))
    grid = figure.subplots(len(lines), squeeze=False, height_ratios=lines)
    drawn: dict[int, Artist] = {}
    entries: dict[str, Artist] = {}
    for (title, bars), labels, (axes,) in zip(studies, names, grid, strict=True):
        for place, (method, _, error) in enumerate(bars):
            if np.isfinite(error.by_seed).all():
                hatch = "//" * (method // len(COLOURS))
                look: dict[str, Any] = {"color": nth_colour(method), "alpha": 0.45, "hatch": hatch}
                (drawn[method],) = axes.barh(place, np.mean(error.by_seed), height=0.68, **look)
            else:
                axes.text(0, place, " undefined", va="center")
            entries |= _draw_error(axes, place, error)
        axes.set(title=wrapped(title, 70), xlabel="Test RMSE", xlim=(0, None))
        _name_rows(axes, labels)
    legend(figure, [*((methods[key], drawn[key]) for key in sorted(drawn)), *entries.items()])
    return figure


@journal()
def plot_printed(
    studies: Mapping[str, Mapping[str, Mapping[str, MethodError]]],
    baselines: Mapping[tuple[str, str], float],
) -> Figure:
    """The paper's figures by study, score and method; least squares' by study and score."""
    methods = [list(dict.fromkeys(chain(*scores.values()))) for scores in studies.values()]
    columns = list(dict.fromkeys(chain(*studies.values())))
    heights = [len(names) + 0.5 for names in methods]
    figure = JournalFigure(figsize=(PAGE_WIDTH, 0.16 * sum(heights) + 0.42 * len(heights) + 0.6))
    grid = figure.subplots(
        len(studies), len(columns), sharey="row", squeeze=False, height_ratios=heights
    )
    entries: dict[str, Artist] = {}
    for (study, scores), names, row in zip(studies.items(), methods, grid, strict=True):
        row[0].set_ylabel(wrapped(study, 12), fontweight="bold")
        for score, axes in zip(columns, row, strict=True):
            for name, error in scores.get(score, {}).items():
                entries |= _draw_error(axes, names.index(name), error)
            if (study, score) in baselines:
                line = axes.axvline(baselines[study, score], color=COLOURS[2], ls="--", lw=0.9)
                entries["Least squares"] = line
            axes.set(title=score, xscale="log")
            _round_log_ticks(axes)
            _name_rows(axes, [wrapped(name, 30) for name in names])
            axes.set_visible(score in scores)
    legend(figure, entries.items())
    return figure


def _draw_error(axes: Axes, place: int, error: MethodError) -> dict[str, Artist]:
    """Return what was drawn, by its name in the legend."""
    drawn: dict[str, Artist] = {}
    low, high = error.interval or (-np.inf, np.inf)
    if error.interval:
        band = axes.hlines(place, low, high, color=_BAR, linewidth=7)
        drawn["Prediction interval"] = band
    places = [place] * len(error.by_seed)
    (drawn["One split"],) = axes.plot(error.by_seed, places, **_SEED)
    if error.in_paper is not None and low <= error.in_paper <= high:
        (drawn["Printed in the paper"],) = axes.plot(error.in_paper, place, **_PAPER)
    elif error.in_paper is not None:
        (drawn["Printed, outside it"],) = axes.plot(error.in_paper, place, **_MISSED)
    return drawn


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="x")
    axes.set_axisbelow(True)
    axes.tick_params(axis="y", length=0)


def _round_log_ticks(axes: Axes) -> None:
    """Three or so plain numbers, whether the axis spans a factor of 2 or of 100."""
    low, high = axes.get_xlim()
    steps = (1, 3) if high > 12 * low else (1, 2, 5) if high > 4 * low else (1, 2, 3, 5, 7)
    locator = LogLocator(subs=steps, numticks=99) if high > 2.5 * low else round_ticks(3)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()


@dataclass(frozen=True)
class Trace:
    title: str
    x_label: str
    y_label: str
    curves: dict[str, Sequence[XY]]
    """By their name in the legend. Curves of one name share a colour."""
    burn_in: int = 0
    in_paper: float | None = None

    @property
    def all_curves(self) -> list[XY]:
        return [curve for curves in self.curves.values() for curve in curves]


@journal()
def plot_traces(traces: Sequence[Trace], columns: int = 3) -> Figure:
    figure, grid = panels(len(traces), columns, height=1.75)
    names = list(dict.fromkeys(name for trace in traces for name in trace.curves))
    entries: dict[str, Artist] = {}
    for axes, trace in zip(grid, traces, strict=True):
        for name, curves in trace.curves.items():
            colour = nth_colour(names.index(name))
            for x, y in curves:
                axes.plot(x, y, color=colour, linewidth=0.5 if trace.burn_in else 0.9, alpha=0.85)
            if 1 < len(names) <= len(COLOURS):
                entries[name] = Line2D([], [], color=colour)
        if trace.burn_in:
            axes.axvspan(0, trace.burn_in, color=PALE_GREY, linewidth=0, zorder=0)
            entries["Burn-in"] = Patch(color=PALE_GREY)
            _leave_out_start(axes, trace)
        if trace.in_paper is not None:
            entries["The paper's value"] = axes.axhline(trace.in_paper, color=INK, linestyle="--")
        counts = all(value % 1 == 0 for _, y in trace.all_curves for value in y)
        axes.yaxis.set_major_locator(round_ticks(5, integer=counts))
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 2.5, 5, 10]))
        axes.ticklabel_format(useOffset=False)
        axes.set(xlabel=trace.x_label, ylabel=trace.y_label)
        lines = trace.title.split("\n")
        axes.set_title("\n".join(wrapped(line, 80 // columns) for line in lines))
    if entries:
        legend(figure, sorted(entries.items(), key=lambda entry: entry[0] not in names))
    return figure


def _leave_out_start(axes: Axes, trace: Trace) -> None:
    """Scale the axis without the first fifth of the burn-in, which would flatten all the rest."""
    later = [
        value
        for x, y in trace.all_curves
        for sweep, value in zip(x, y, strict=True)
        if sweep > trace.burn_in / 5
    ]
    later += [] if trace.in_paper is None else [trace.in_paper]
    margin = 0.1 * (max(later) - min(later)) or 1
    axes.set_ylim(min(later) - margin, max(later) + margin)


class NeighborScores(NamedTuple):
    k: Sequence[int]
    chosen: int
    train_rmse: Sequence[float]
    test_rmse: Sequence[float]
    test_coverage90: Sequence[float]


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
                chosen = axes.axvline(scores.chosen, color=PALE_GREY, linewidth=8, zorder=0)
        left.set_title(wrapped(title, 45))
        for axes, label in (left, "RMSE"), (right, "90% coverage,\nbefore widening"):
            axes.set(xlabel="Neighbours, k", ylabel=label, ymargin=0.12)
            tick_at(axes, seeds[0].k, "d")
    entries = {"Test rows": test, "Training rows": train, "The k used": chosen}
    legend(figure, [*entries.items(), ("Nominal coverage", nominal)])
    return figure


@dataclass
class ResponsePredictions:
    """Each method's prediction of one response of one row, by the method's position."""

    observed: float
    densities: dict[int, XY] = field(default_factory=dict)
    particles: dict[int, Sequence[float]] = field(default_factory=dict)
    truth: XY | None = None
    masses: dict[int, Sequence[tuple[float, float]]] = field(default_factory=dict)
    """Values that have a probability, such as an exact zero, each with it."""


@journal()
def plot_predictions(
    title: str, methods: Sequence[str], predictions: dict[tuple[str, str], ResponsePredictions]
) -> Figure:
    """A panel for each (response, row): responses run down the page, and rows across it."""
    responses, rows = (list(dict.fromkeys(names)) for names in zip(*predictions, strict=True))
    figure, grid = panels(len(predictions), len(rows), height=1.4 if len(responses) < 4 else 1.05)
    figure.set_figheight(figure.get_figheight() + 0.9)
    entries: dict[int, tuple[str, Artist]] = {}
    for place, axes in enumerate(grid):
        response, row = responses[place // len(rows)], rows[place % len(rows)]
        labels = [*methods, "True density", "Observed"]
        for key, handle in _draw_predictions(
            axes, predictions[response, row], len(methods)
        ).items():
            entries[key] = (labels[key], handle)
        if row == rows[0]:
            axes.set_ylabel(wrapped(f"Density of {response}", 15))
        if response == responses[0]:
            axes.set_title(row, loc="center", fontsize=8)
        if response == responses[-1]:
            axes.set_xlabel("Standardised response")
    figure.suptitle(wrapped(title, 90), x=0.01, ha="left")
    legend(figure, [entries[key] for key in sorted(entries)])
    return figure


def _draw_predictions(
    axes: Axes, prediction: ResponsePredictions, n_methods: int
) -> dict[int, Artist]:
    """Return what was drawn for each method; the truth and the observation follow the methods."""
    drawn: dict[int, Artist] = {}
    curves = list(prediction.densities.values())
    if prediction.truth:
        drawn[n_methods] = axes.fill_between(*prediction.truth, color=_TRUTH, linewidth=0)
        curves.append(prediction.truth)
    for method, (x, y) in prediction.densities.items():
        dashes = "-" if method < len(COLOURS) else "--"
        (drawn[method],) = axes.plot(x, y, dashes, color=nth_colour(method), linewidth=1)
    peak = _top([max(y) for _, y in curves] or [1])
    _note_cut_peaks(axes, prediction, peak)
    for level, (method, particles) in enumerate(prediction.particles.items(), start=1):
        (drawn[method],) = axes.plot(
            particles,
            np.full(len(particles), -_RUG * peak * level),
            "|",
            color=nth_colour(method),
            markersize=5,
            markeredgewidth=0.7,
        )
    notable = [
        (k, *each) for k, own in prediction.masses.items() for each in own if each[1] > 0.005
    ]
    for method, value, mass in notable:  # as high a share of the peak as it is probable
        axes.plot(
            [value] * 2, [0, mass * peak], "o-", color=nth_colour(method), markevery=[1], ms=3
        )
        beside: dict[str, Any] = {"xytext": (-3, 0), "textcoords": "offset points", "fontsize": 7}
        axes.annotate(
            f"{mass:.0%}", (value, mass * peak), color=nth_colour(method), ha="right", **beside
        )
    drawn[n_methods + 1] = axes.axvline(prediction.observed, color=INK, linestyle="--", lw=0.8)

    shown = np.concatenate(
        [
            [prediction.observed, *(value for _, value, _ in notable)],
            *prediction.particles.values(),
            *(np.asarray(x)[np.asarray(y) >= _VISIBLE * max(y)] for x, y in curves),
        ]
    )
    margin = 0.05 * np.ptp(shown) or 1
    bottom = -_RUG * peak * (len(prediction.particles) + 0.8) if prediction.particles else 0
    axes.set(xlim=(shown.min() - margin, shown.max() + margin), ylim=(bottom, 1.05 * peak))
    axes.xaxis.set_major_locator(round_ticks(5))
    ticks = np.asarray(round_ticks(3).tick_values(0, peak))
    axes.set_yticks(ticks[ticks <= peak] if curves else [])
    return drawn


def _top(peaks: list[float]) -> float:
    """The height to show: that of the peaks, or room above those that would be dwarfed."""
    kept = max(peak for peak in peaks if peak <= _DWARFING * median_low(peaks))
    return min(max(peaks), 1.4 * kept) or max(peaks)


def _note_cut_peaks(axes: Axes, prediction: ResponsePredictions, top: float) -> None:
    curves = [(nth_colour(method), curve) for method, curve in prediction.densities.items()]
    curves += [(GREY, prediction.truth)] if prediction.truth else []
    cut = [(colour, x, y) for colour, (x, y) in curves if max(y) > top]
    for line, (colour, x, y) in enumerate(cut):
        edge = np.asarray(x)[np.asarray(y) > top].max()
        axes.annotate(
            f"↑{max(y):.3g}",
            (edge, top),
            xytext=(3, 1 - 8 * line),
            textcoords="offset points",
            va="top",
            fontsize=7,
            color=colour,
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
    figure = JournalFigure(figsize=(PAGE_WIDTH, len(studies) * height + 0.5))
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
