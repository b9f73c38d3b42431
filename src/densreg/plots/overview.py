"""A model on a table: its bands, densities, calibration, coverage by group, and inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from scipy.stats import beta, binom

from densreg._responses import Levels
from densreg._typing import Floats, Ints
from densreg._wording import counted
from densreg.plots.style import (
    COLOURS,
    GREY,
    INK,
    PAGE_WIDTH,
    PALE_GREY,
    JournalFigure,
    add_legend,
    journal,
    legend,
    panels,
    round_ticks,
    wrapped,
)

BAND_LEVELS = 0.05, 0.25, 0.5, 0.75, 0.95
REGIONS = 0.9, 0.5
SHADES = "#CFE3F0", "#86B9DA"
"""For REGIONS, and for the intervals of the same probabilities."""
_OBSERVED = COLOURS[4]
_OFF_SCALE_RANGES = 3
_MIN_MASS_SHOWN = 0.001
_THIN: dict[str, Any] = {"linewidths": 0.5, "linestyles": "solid"}
_ASIDE: dict[str, Any] = {"ha": "right", "va": "top", "color": _OBSERVED}

Entries = dict[str, Artist]


class Ticks(NamedTuple):
    """How to mark a response's axis."""

    whole: bool = False
    levels: Sequence[str] = ()
    """The words at 0, 1, ..."""

    def mark(self, axis: Axis) -> None:
        if self.levels:
            axis.set_ticks(range(len(self.levels)), [wrapped(word, 12) for word in self.levels])
        elif self.whole:
            axis.set_major_locator(round_ticks("auto", integer=True, min_n_ticks=1))


@dataclass(frozen=True)
class Bands:
    x_name: str
    y_name: str
    at: np.ndarray
    quantiles: Floats
    """A row for each of BAND_LEVELS, and a column for each of `at`."""
    x: np.ndarray
    y: Floats
    """What was observed, or NaN."""
    labels: list[str] | None
    """For an input of categories, which then stand at 0, 1, ..."""
    joined: bool
    pooled: bool
    ticks: Ticks = field(default_factory=Ticks)
    censored: np.ndarray | bool = False
    """Marks where `y` is only a limit."""
    mean: Floats | None = None
    """At each of `at`. For two words, it is drawn in place of the bands, which say little."""

    def draw(self, axes: Axes) -> Entries:
        q, entries = self.quantiles, _shade_entries()
        if len(self.ticks.levels) == 2 and self.mean is not None:
            (chance,) = axes.plot(self.at, self.mean, "-" if self.joined else "o", c=COLOURS[0])
            entries = {f"Chance of {self.ticks.levels[1]}": chance}
            axes.set_ylim(-0.05, 1.05)
            axes.set_yticks([0.25, 0.5, 0.75], ["25%", "50%", "75%"], minor=True)
        elif self.joined:
            for k, shade in enumerate(SHADES):
                axes.fill_between(self.at, q[k], q[-1 - k], color=shade, linewidth=0)
            (entries["Median"],) = axes.plot(self.at, q[2], color=COLOURS[0])
        else:
            width = float(np.clip(90 / len(self.at), 3, 16))
            for k, shade in enumerate(SHADES):
                axes.vlines(self.at, q[k], q[-1 - k], color=shade, linewidth=width, zorder=1)
            (entries["Median"],) = axes.plot(
                self.at, q[2], "_", color=COLOURS[0], ms=width, mew=1.5
            )
            axes.margins(x=max(0.05, 0.5 / len(self.at)))
        # One gross value would flatten everything else.
        far = np.abs(self.y - (q.min() + q.max()) / 2) > _OFF_SCALE_RANGES * (np.ptp(q) or np.inf)
        if far.any():
            axes.text(
                0.99, 0.99, f"{far.sum():,} off the scale", transform=axes.transAxes, **_ASIDE
            )
        size, alpha = (2, 0.45) if len(self.y) > 100 else (4, 0.9)
        dots: dict[str, Any] = {"ms": size, "mew": 0, "alpha": alpha, "zorder": 1.5}
        shown, y_name = ~far & ~np.isnan(self.y), self.y_name
        if (rows := shown & np.logical_not(self.censored)).any():
            (entries["Observed"],) = axes.plot(self.x[rows], self.y[rows], "o", c=_OBSERVED, **dots)
        if (rows := shown & self.censored).any():
            axes.plot(self.x[rows], self.y[rows], "o", c=INK, **dots)
            y_name += " (black: only a limit)"
        mark_x(axes, self.at, self.labels)
        self.ticks.mark(axes.yaxis)
        title = "Predictions, other inputs pooled" if self.pooled else "Predictions"
        _label(axes, title, self.x_name, y_name)
        return entries


@dataclass(frozen=True)
class DensityCurve:
    row: int
    name: str
    grid: Floats
    density: Floats
    interval: tuple[float, ...]
    observed: float
    masses: dict[float, float] = field(default_factory=dict)
    """The probability of each value that has one, such as 0. The density is of the rest."""

    def draw(self, axes: Axes) -> Entries:
        inside = (self.interval[0] <= self.grid) & (self.grid <= self.interval[1])
        shade = axes.fill_between(self.grid[inside], self.density[inside], color=SHADES[0], lw=0)
        entries: Entries = {"90% interval": shade}
        axes.plot(self.grid, self.density, color=COLOURS[0])
        entries |= _observed(axes, self.observed)
        axes.set_ylim(bottom=0)
        _label(axes, f"Density for row {self.row:,}", self.name, "Density")
        for value, mass in _notable(self.masses).items():
            # The height is the probability, as a share of the panel's.
            stem: dict[str, Any] = {"color": INK, "marker": "o", "markevery": [1], "clip_on": False}
            entries[_chance(value, mass)] = axes.axvline(value, 0, mass, **stem)
        return entries


@dataclass(frozen=True)
class Bars:
    """The probabilities of a response on a lattice. A bar may hold several of its values."""

    row: int
    name: str
    edges: Floats
    chances: Floats
    interval: tuple[float, ...]
    observed: float
    step: float
    ticks: Ticks

    def draw(self, axes: Axes) -> Entries:
        left, right = self.edges[:-1], self.edges[1:]
        inside = (self.interval[0] < right) & (left < self.interval[1])
        shades, width = np.where(inside, SHADES[0], "white"), right[0] - left[0]
        outline: dict[str, Any] = {"edgecolor": COLOURS[0], "linewidth": 0.6}
        axes.bar((left + right) / 2, self.chances, 0.8 * width, color=shades, **outline)
        entries: Entries = {"90% interval": Patch(color=SHADES[0])}
        entries |= _observed(axes, self.observed)
        self.ticks.mark(axes.xaxis)
        axes.margins(x=0.01)
        count = round(width / self.step)
        heights = "Probability" if count == 1 else f"Probability, {count:,} values a bar"
        _label(axes, f"Probabilities for row {self.row:,}", self.name, heights)
        return entries


@dataclass(frozen=True)
class Dots:
    """Two responses that have no joint density, as one is on a lattice or has atoms."""

    row: int
    names: list[str]
    points: Floats
    chances: Floats
    """The probability that each point stands for, which is drawn as its area."""
    ticks: list[Ticks]
    masses: list[dict[float, float]]
    observed: Floats

    def draw(self, axes: Axes) -> Entries:
        order = np.argsort(-self.chances)
        chances = self.chances[order]
        regions = np.sum(np.cumsum(chances) - chances < np.array(REGIONS)[:, None], axis=0)
        shades, areas = np.array(["white", *SHADES])[regions], 130 * chances / chances[0]
        x, y = self.points[:, order]
        axes.scatter(x, y, s=areas, c=shades, edgecolors=COLOURS[0], linewidths=0.3)
        entries = _shade_entries() | _observed(axes, *self.observed)
        _label(axes, f"Joint probabilities for row {self.row:,}", *self.names)
        for axis, ticks, masses in zip(
            (axes.xaxis, axes.yaxis), self.ticks, self.masses, strict=True
        ):
            ticks.mark(axis)
            if said := [_chance(*each) for each in _notable(masses).items()]:
                axis.set_label_text(f"{axis.get_label_text()}\n{', '.join(said)}")
        return entries


@dataclass(frozen=True)
class Joint:
    row: int
    names: list[str]
    points: Floats
    """Both axes of a grid; or, without a `surface`, both coordinates of particles."""
    surface: tuple[Floats, Floats] | None
    """The log density on the grid, and its value at the edge of each of REGIONS."""
    observed: Floats

    def draw(self, axes: Axes) -> Entries:
        entries: Entries = {}
        if self.surface is None:
            (entries["Particles"],) = axes.plot(*self.points, "o", color=COLOURS[0], ms=3, mew=0)
        else:
            log_density, edges = self.surface
            levels = [*edges, max(log_density.max(), edges.max()) + 1]
            axes.contourf(*self.points, log_density, levels=levels, colors=SHADES)
            axes.contour(*self.points, log_density, levels=edges, colors=COLOURS[0], **_THIN)
            axes.use_sticky_edges = False
            entries = _shade_entries()
        entries |= _observed(axes, *self.observed)
        _label(axes, f"Joint density for row {self.row:,}", *self.names)
        return entries


@dataclass(frozen=True)
class Calibration:
    names: list[str]
    levels: Floats
    inside: Ints
    """For each response, the number of rows inside the central interval of each level.

    The last level is 1, and so counts the rows that have the response.
    """
    n_rows: int

    def draw(self, axes: Axes) -> Entries:
        counts = self.inside[:, -1]
        fewest = counts[counts > 0].min()
        low, high = np.array(binom.interval(0.95, fewest, self.levels)) / fewest
        chance = axes.fill_between(self.levels, low, high, color=PALE_GREY, linewidth=0)
        axes.plot([0, 1], [0, 1], ":", color=GREY)
        entries: Entries = {}
        for name, inside, count in zip(self.names, self.inside, counts, strict=True):
            if count:
                label = name if count == self.n_rows else f"{name} ({count:,})"
                (entries[label],) = axes.plot(self.levels, inside / count)
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter(PercentFormatter(1))
        axes.set(xlim=(0, 1), ylim=(0, 1))
        title = f"Calibration on {counted(self.n_rows, 'row')}"
        _label(axes, title, "Probability of the interval", "Rows inside it")
        return entries | {"As expected": chance}


OverviewPanel = Bands | Bars | DensityCurve | Dots | Joint | Calibration


@journal()
def plot_overview(shown: Sequence[OverviewPanel]) -> Figure:
    """Two panels a row. Of an odd number, the first has its row to itself."""
    odd, n_rows = len(shown) % 2, (len(shown) + 1) // 2
    square = len(shown) == 1 and isinstance(shown[0], Dots | Joint | Calibration)
    figure = JournalFigure(figsize=(4, 3.8) if square else (PAGE_WIDTH, 2.9 * n_rows + 0.3))
    grid = figure.add_gridspec(n_rows, 2)
    for k, panel in enumerate(shown):
        axes = figure.add_subplot(grid[0, :] if odd and not k else grid[k + odd])
        entries = panel.draw(axes)
        place: dict[str, Any] = {"loc": "best"}
        if not isinstance(panel, Calibration):  # above the plot, where it hides nothing
            place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 4, "borderaxespad": 0}
        add_legend(axes, entries.items(), 24, handlelength=1.2, columnspacing=1, **place)
    return figure


def mark_x(axes: Axes, at: np.ndarray, labels: list[str] | None) -> None:
    room = 15 * axes.get_position().width * PAGE_WIDTH  # in letters
    if labels:
        upright = (max(map(len, labels)) + 1) * len(labels) <= room
        slant: dict[str, Any] = {} if upright else {"rotation": 45, "ha": "right"}
        short = [label if len(label) <= 16 else f"{label[:15]}…" for label in labels]
        axes.set_xticks(at, short, **slant)
    elif at.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2, maxticks=7 if room > 30 else 5)
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def _observed(axes: Axes, *responses: float) -> Entries:
    """A line at one response's value, or a cross at two, unless any is missing."""
    if np.isnan(responses).any():
        return {}
    if len(responses) == 1:
        return {"Observed": axes.axvline(responses[0], color=_OBSERVED)}
    return {"Observed": axes.plot(*responses, "X", color=_OBSERVED, ms=7, mew=0)[0]}


def _shade_entries() -> Entries:
    return {f"{p:.0%}": Patch(color=shade) for p, shade in zip(REGIONS, SHADES, strict=True)}


def _notable(masses: dict[float, float]) -> dict[float, float]:
    return {value: mass for value, mass in masses.items() if mass >= _MIN_MASS_SHOWN}


def _chance(value: float, mass: float) -> str:
    return f"Exactly {value:g}: {mass:.1%}"


def _label(axes: Axes, title: str, x_name: str, y_name: str) -> None:
    axes.set_title(title, pad=18, color=INK, fontweight="bold")
    axes.set(xlabel=wrapped(x_name, 50), ylabel=wrapped(y_name, 36))


MAX_INPUTS_DRAWN, MAX_EFFECTS_DRAWN, MAX_RESPONSES_EXPLAINED = 12, 3, 4
_MIN_POINTS_JOINED = 8
_MAX_GROUPS_DRAWN, _MAX_GROUP_PANELS, _GROUP_PANELS_ACROSS = 30, 9, 3
_WRONG = COLOURS[4]
_HEADING = {"x": 0.01, "ha": "left", "fontweight": "bold", "fontsize": 10}
_ENTRIES = [
    ("Typical value", Line2D([], [], color=COLOURS[0])),
    ("Half of the outcomes", Patch(color=SHADES[1])),
    ("9 in 10 outcomes", Patch(color=SHADES[0])),
]

EffectTables = tuple[pd.DataFrame, pd.DataFrame]
"""An effect's `table` and `correlations`."""


@journal()
def effect_figure(table: pd.DataFrame, correlations: pd.DataFrame, levels: Levels) -> Figure:
    responses, pair = list(table.index.unique(1)), _most_moved([correlations])
    count = len(responses) + len(pair)
    figure, grid = panels(count, 2 if count == 4 else 3, 3 if count == 1 else 2.3)
    _draw_effect(grid, (table, correlations), responses, pair, levels)
    legend(figure, _ENTRIES)
    return figure


@journal()
def explanation_figure(
    importance: pd.DataFrame, effects: Sequence[EffectTables], levels: Levels
) -> Figure:
    """The importance of the inputs above, and below it a column for each effect."""
    responses = list(effects[0][0].index.unique(1))[:MAX_RESPONSES_EXPLAINED]
    pair, bars = _most_moved([each for _, each in effects]), importance[:MAX_INPUTS_DRAWN]
    heights = [1.1 + 0.24 * len(bars), 0.7 + 1.45 * (len(responses) + len(pair))]
    figure = JournalFigure(figsize=(PAGE_WIDTH, sum(heights) + 0.3))
    layout = figure.add_gridspec(2, 1, height_ratios=heights)
    above, below = figure.add_subfigure(layout[0]), figure.add_subfigure(layout[1])
    _draw_importance(above, bars, len(importance))
    grid = below.subplots(len(responses) + len(pair), len(effects), squeeze=False, sharey="row")
    for column, effect in zip(grid.T, effects, strict=True):
        _draw_effect(list(column), effect, responses, pair, levels)
    for axes in grid.flat:
        axes.label_outer()
    below.align_ylabels()
    below.suptitle("What happens as one input changes, and the others stay the same?", **_HEADING)
    legend(figure, _ENTRIES)
    return figure


def _draw_importance(part: FigureBase, bars: pd.DataFrame, n_inputs: int) -> None:
    axes, losses, margins = part.subplots(), bars["log_score"], 2 * bars["se"]
    colours = np.where(losses > margins, COLOURS[0], GREY)
    places = np.arange(len(bars))
    axes.barh(places, losses, 0.65, color=colours, xerr=margins, ecolor=INK, error_kw={"lw": 0.7})
    for place in places[losses <= margins]:
        end = max(losses.iloc[place] + margins.iloc[place], 0)
        axes.text(end, place, "  no clear effect", color=GREY, va="center")
    axes.set_yticks(places, [wrapped(name, 40) for name in bars.index])
    axes.set(ylim=(len(bars) - 0.5, -0.5))
    axes.set_xlabel(
        "How much worse the predictions get when the input is scrambled\n"
        "(log score lost; the thin line is the margin of error)"
    )
    rest = f" (the first {len(bars)} of {n_inputs})" * (len(bars) < n_inputs)
    part.suptitle(f"Which inputs matter?{rest}", **_HEADING)


def _most_moved(correlations: Sequence[pd.DataFrame]) -> list[str]:
    """The pair of responses whose correlation moves most, if there is a pair."""
    ranges = pd.concat(each.max() - each.min() for each in correlations)
    return [str(ranges.idxmax())] if len(ranges) else []


def _draw_effect(
    grid: list[Axes], effect: EffectTables, responses: list[str], pair: list[str], levels: Levels
) -> None:
    table, correlations = effect
    values, name = correlations.index, str(correlations.index.name)
    labels = None if values.dtype.kind in "fM" else list(values)
    at = np.arange(len(values)) if labels else values.to_numpy()
    joined = not labels and len(at) >= _MIN_POINTS_JOINED
    for axes, response in zip(grid, responses, strict=False):
        own, ticks = table.xs(response, level=1), Ticks(levels=levels.get(response, ()))
        quantiles, mean = own.filter(like="q0").to_numpy().T, own["mean"].to_numpy()
        unobserved = at[:0], np.empty(0)
        Bands(
            name, response, at, quantiles, *unobserved, labels, joined, False, ticks, mean=mean
        ).draw(axes)
        axes.set_title("")
        axes.set_ylabel(wrapped(response, 22))
    for both in pair:
        axes = grid[-1]
        axes.axhline(0, color=GREY, lw=0.6, ls=":")
        axes.plot(at, correlations[both], "-" if joined else "o", color=COLOURS[2])
        axes.set(xlim=grid[0].get_xlim(), ylim=(-1.05, 1.05))
        axes.set_yticks([-1, 0, 1], ["opposite", "unrelated", "together"])
        axes.set(ylabel=wrapped(f"How {both} vary (correlation)", 22))
        mark_x(axes, at, labels)
    for axes in grid:
        axes.set_xlabel(wrapped(name, 30))


@journal()
def groups_figure(held: pd.DataFrame, wrong: pd.MultiIndex) -> Figure:
    """`held` has `level`, `inside` and `rows`, by (group, response). The `wrong` are never cut."""
    groups = _shown(held, wrong, 0, _MAX_GROUPS_DRAWN)
    responses = _shown(held, wrong, 1, _MAX_GROUP_PANELS)
    figure, grid = panels(len(responses), _GROUP_PANELS_ACROSS, 0.9 + 0.27 * len(groups))
    for k, (axes, response) in enumerate(zip(grid, responses, strict=True)):
        own = held.xs(response, level=1, drop_level=False)
        for (group, _), (level, inside, n) in own.iterrows():
            if group in groups:
                # The exact limits of Clopper and Pearson.
                low = beta.ppf(0.025, inside, n - inside + 1) if inside else 0
                high = beta.ppf(0.975, inside + 1, n - inside) if inside < n else 1
                y = groups.index(group) + (0.15 if level > 0.5 else -0.15)
                colour = _WRONG if (group, response) in wrong else COLOURS[0]
                axes.plot([low, high], [y, y], color=colour, lw=0.8)
                axes.plot(inside / n, y, "o", color=colour, mfc=colour if level > 0.5 else "white")
        for level in held["level"].unique():
            axes.axvline(level, color=GREY, ls=":", zorder=0)
        labels = [
            wrapped(str(group), 28) if k % _GROUP_PANELS_ACROSS == 0 else "" for group in groups
        ]
        axes.set_yticks(range(len(groups)), labels)
        axes.set(xlim=(0, 1.02), ylim=(len(groups) - 0.5, -0.5), xlabel="Rows inside the interval")
        axes.set_title(wrapped(response, 30))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    if len(groups) * len(responses) < len(held.index.unique()):
        figure.suptitle(f"{len(groups)} groups and {len(responses)} responses; the table has all")
    entries = [
        ("50% interval", Line2D([], [], color=INK, marker="o", mfc="white", lw=0.8)),
        ("90% interval", Line2D([], [], color=INK, marker="o", lw=0.8)),
        ("As promised", Line2D([], [], color=GREY, ls=":")),
        ("Beyond chance", Line2D([], [], color=_WRONG, marker="o", lw=0.8)),
    ]
    legend(figure, entries[: 3 + bool(len(wrong))])
    return figure


def _shown(held: pd.DataFrame, wrong: pd.MultiIndex, level: int, most: int) -> list:
    everyone = list(held.index.unique(level))
    first = list(dict.fromkeys([*wrong.unique(level), *everyone]))[:most]
    return [each for each in everyone if each in first]
