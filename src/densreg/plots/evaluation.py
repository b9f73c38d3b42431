"""Which inputs matter, how predictions move with them, and how intervals hold in groups."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from scipy.stats import beta

from densreg.plots.overview import SHADES, Bands, mark_x
from densreg.plots.style import COLOURS, GREY, INK, PAGE_WIDTH, journal, legend, panels, wrapped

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
def effect_figure(table: pd.DataFrame, correlations: pd.DataFrame) -> Figure:
    responses, pair = list(table.index.unique(1)), _most_moved([correlations])
    count = len(responses) + len(pair)
    figure, grid = panels(count, 2 if count == 4 else 3, 3 if count == 1 else 2.3)
    _draw_effect(grid, (table, correlations), responses, pair)
    legend(figure, _ENTRIES)
    return figure


@journal()
def explanation_figure(importance: pd.DataFrame, effects: Sequence[EffectTables]) -> Figure:
    """The importance of the inputs above, and below it a column for each effect."""
    responses = list(effects[0][0].index.unique(1))[:MAX_RESPONSES_EXPLAINED]
    pair, bars = _most_moved([each for _, each in effects]), importance[:MAX_INPUTS_DRAWN]
    heights = [1.1 + 0.24 * len(bars), 0.7 + 1.45 * (len(responses) + len(pair))]
    figure = Figure(figsize=(PAGE_WIDTH, sum(heights) + 0.3))
    layout = figure.add_gridspec(2, 1, height_ratios=heights)
    above, below = figure.add_subfigure(layout[0]), figure.add_subfigure(layout[1])
    _draw_importance(above, bars, len(importance))
    grid = below.subplots(len(responses) + len(pair), len(effects), squeeze=False, sharey="row")
    for column, effect in zip(grid.T, effects, strict=True):
        _draw_effect(list(column), effect, responses, pair)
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
    grid: list[Axes], effect: EffectTables, responses: list[str], pair: list[str]
) -> None:
    table, correlations = effect
    values, name = correlations.index, str(correlations.index.name)
    labels = None if values.dtype.kind in "fM" else list(values)
    at = np.arange(len(values)) if labels else values.to_numpy()
    joined = not labels and len(at) >= _MIN_POINTS_JOINED
    for axes, response in zip(grid, responses, strict=False):
        quantiles = table.xs(response, level=1).filter(like="q0").to_numpy().T
        Bands(name, response, at, quantiles, at[:0], np.empty(0), labels, joined, False).draw(axes)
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
