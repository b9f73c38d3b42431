"""Checks of priors and posteriors: conflicts, weak informativity and ranks."""

from collections.abc import Collection, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike
from scipy.stats import binom

from densreg._typing import Floats
from densreg.plots.style import (
    COLOURS,
    GREY,
    INK,
    PAGE_WIDTH,
    JournalFigure,
    journal,
    legend,
    panels,
    round_ticks,
    tick_at,
    wrapped,
)

_HISTOGRAM_BINS = 50
_MAX_DRAWS_SCATTERED = 3000
_MAX_ZETA_BINS = 8
_DRAWN, _CONFLICT = COLOURS[0], COLOURS[4]
_ZETA_LABEL = "Degree of weak informativity, ζ"
_ZETA_COLOURS: dict[str, Any] = {"cmap": "viridis", "vmin": 0, "vmax": 1}
_HOLLOW: dict[str, Any] = {"ms": 6, "mfc": "white", "mec": INK}


@journal()
def conflict_figure(draws: Floats, statistics: pd.DataFrame, pvalue: float, level: float) -> Figure:
    """`statistics` has a row for each column of `draws`, with `observed` and `pvalue`."""
    d, observed = draws.shape[1], statistics["observed"].to_numpy()
    names = [wrapped(n if isinstance(n, str) else f"Statistic {n}", 22) for n in statistics.index]
    views = list(map(_view, draws.T, observed))
    side = min(PAGE_WIDTH, 2.6 + 1.4 * d)
    figure = JournalFigure(figsize=(side, 0.9 * side))
    layout = figure.add_gridspec(d, d)
    for row, own in enumerate(statistics["pvalue"]):
        axes = figure.add_subplot(layout[row, row])
        _distribution(axes, draws[:, row], views[row])
        axes.axvline(observed[row], color=_CONFLICT if own < level else INK)
        axes.set(xlim=views[row], xlabel=names[row], yticks=[])
        axes.spines["left"].set_visible(False)
        if d > 1:
            axes.set_title(f"Alone, p = {own:.2g}")
        for column in range(row):
            axes, pair = figure.add_subplot(layout[row, column]), [column, row]
            points = draws[:_MAX_DRAWS_SCATTERED, pair].T
            axes.plot(*points, ".", color=_DRAWN, ms=2.5, mew=0, alpha=0.3, rasterized=True)
            axes.plot(*observed[pair], "o", mew=1.2, **_HOLLOW)
            axes.set(xlim=views[column], ylim=views[row])
            axes.set(xlabel=names[column], ylabel=names[row])
            axes.label_outer()
    verdict = "conflicts" if pvalue < level else "does not conflict"
    figure.suptitle(f"The data {verdict} with the prior: p = {pvalue:.2g}")
    entries = {
        "Prior predictive": Patch(color=_DRAWN, alpha=0.5, lw=0),
        "Observed": Line2D([], [], color=INK),
    }
    if (statistics["pvalue"] < level).any():
        entries[f"Observed, p < {level:g}"] = Line2D([], [], color=_CONFLICT)
    legend(figure, entries.items())
    return figure


def _view(draws: Floats, observed: float) -> tuple[float, float]:
    """The bulk of the draws, and the observed value."""
    low, high = np.quantile(draws, [0.005, 0.995])
    low, high = min(low, observed), max(high, observed)
    margin = 0.06 * ((high - low) or np.ptp(draws))
    return float(low - margin), float(high + margin)


def _distribution(axes: Axes, draws: Floats, view: tuple[float, float]) -> None:
    shown = draws[(draws >= view[0]) & (draws <= view[1])]
    values, counts = np.unique(shown, return_counts=True)
    if len(values) <= 2 * _HISTOGRAM_BINS:
        width = np.clip(80 / len(values), 0.8, 5)
        axes.vlines(values, 0, counts, color=_DRAWN, alpha=0.5, lw=width)
        axes.set_ylim(bottom=0)
    else:
        axes.hist(shown, _HISTOGRAM_BINS, color=_DRAWN, alpha=0.5, histtype="stepfilled")


@journal()
def zeta_figure(
    table: pd.DataFrame, base: Mapping[str, float], log_scale: Collection[str]
) -> Figure:
    """`table` has `zeta`, `zeta_se` and a column for each hyperparameter that `base` names."""
    draw = {1: _zeta_curve, 2: _zeta_map}.get(len(base), _zeta_matrix)
    return draw(table, base, log_scale)


def _zeta_curve(
    table: pd.DataFrame, base: Mapping[str, float], log_scale: Collection[str]
) -> Figure:
    (name,) = base
    table = table.sort_values(name)
    figure = JournalFigure(figsize=(0.7 * PAGE_WIDTH, 3.2))
    axes = figure.subplots()
    low, high = ((table["zeta"] + side * table["zeta_se"]).clip(0, 1) for side in (-2, 2))
    band = axes.fill_between(table[name], low, high, color=COLOURS[0], alpha=0.2, lw=0)
    axes.plot(table[name], table["zeta"], ".-", color=COLOURS[0], ms=2.5)
    line = axes.axvline(base[name], color=INK, lw=0.8, ls="--")
    axes.set(ylim=(-0.02, 1.02), ylabel=_ZETA_LABEL)
    _label(axes, [name], log_scale)
    legend(figure, [("± 2 standard errors", band), ("Base prior", line)])
    return figure


def _zeta_map(table: pd.DataFrame, base: Mapping[str, float], log_scale: Collection[str]) -> Figure:
    x, y = base
    figure = JournalFigure(figsize=(0.7 * PAGE_WIDTH, 4.2))
    axes = figure.subplots()
    cells = table.groupby([y, x])["zeta"].mean()
    shape = cells.index.levshape
    if min(shape) > 1 and len(cells) == np.prod(shape):
        grid = cells.unstack()
        across, up = _edges(grid.columns, x in log_scale), _edges(grid.index, y in log_scale)
        colours: ScalarMappable = axes.pcolormesh(
            across, up, grid, rasterized=True, **_ZETA_COLOURS
        )
    else:
        size = np.clip(20_000 / len(table), 2, 40)
        colours = axes.scatter(table[x], table[y], size, table["zeta"], lw=0, **_ZETA_COLOURS)
    _label(axes, [x, y], log_scale)
    figure.colorbar(colours, ax=axes, pad=0.03, aspect=28, label=_ZETA_LABEL)
    legend(figure, [("Base prior", _mark(axes, base[x], base[y]))])
    return figure


def _zeta_matrix(
    table: pd.DataFrame, base: Mapping[str, float], log_scale: Collection[str]
) -> Figure:
    """ζ against each hyperparameter on the diagonal, and its mean over each pair below that."""
    names, p = list(base), len(base)
    side = max(PAGE_WIDTH, 1.3 * p)
    figure = JournalFigure(figsize=(side, 0.95 * side))
    layout = figure.add_gridspec(p, p)
    n_bins = int(np.clip(np.sqrt(len(table) / 8), 2, _MAX_ZETA_BINS))
    edges = {name: _bin_edges(table[name], name in log_scale, n_bins) for name in names}
    for row, y in enumerate(names):
        top = figure.add_subplot(layout[row, row])
        top.plot(table[y], table["zeta"], ".", color=GREY, ms=2, mew=0, alpha=0.6, rasterized=True)
        mean = top.stairs(_means(table, edges, [y]), edges[y], baseline=None, color=INK, lw=1.2)
        top.set(ylim=(-0.03, 1.03), yticks=[0, 0.5, 1], ylabel="ζ")
        _label(top, [y], log_scale)
        mark = _mark(top, base[y], 0)
        for column, x in enumerate(names[:row]):
            axes = figure.add_subplot(layout[row, column])
            means = _means(table, edges, [y, x])
            colours = axes.pcolormesh(edges[x], edges[y], means, **_ZETA_COLOURS)
            _label(axes, [x, y], log_scale)
            _mark(axes, base[x], base[y])
            axes.label_outer()
    # The upper triangle is empty, so the colour bar goes there and takes no room.
    bar = figure.add_subplot(layout[: p // 2, -1], frameon=False, xticks=[], yticks=[])
    figure.colorbar(colours, cax=bar.inset_axes((0.3, 0, 0.1, 1)), label="Mean ζ in a cell")
    legend(figure, [("Base prior", mark), ("Mean ζ in a bin", mean)])
    return figure


def _mark(axes: Axes, x: float, y: float) -> Line2D:
    return axes.plot(x, y, "o", clip_on=False, zorder=3, **_HOLLOW)[0]


def _edges(values: pd.Index, logged: bool) -> Floats:
    """The edges of cells around rising values: halfway between them, and at the two ends."""
    below, above = values.to_numpy()[:-1], values.to_numpy()[1:]
    return np.r_[values[0], np.sqrt(below * above) if logged else (below + above) / 2, values[-1]]


def _bin_edges(values: pd.Series, logged: bool, n_bins: int) -> Floats:
    distinct = pd.Index(values).unique().sort_values()
    if len(distinct) == 1:
        return distinct[0] + np.array([-0.05, 0.05]) * (abs(distinct[0]) or 1)
    if len(distinct) <= 2 * n_bins:
        return _edges(distinct, logged)
    return (np.geomspace if logged else np.linspace)(distinct[0], distinct[-1], n_bins + 1)


def _means(table: pd.DataFrame, edges: Mapping[str, Floats], names: list[str]) -> Floats:
    """The mean ζ in each cell of the named hyperparameters' bins; NaN in an empty one."""
    points, bins = table[names].to_numpy(), [edges[name] for name in names]
    counts = np.histogramdd(points, bins)[0]
    return np.histogramdd(points, bins, weights=table["zeta"])[0] / np.where(counts, counts, np.nan)


def _label(axes: Axes, names: list[str], log_scale: Collection[str]) -> None:
    """Name and scale the horizontal axis, and the vertical one if there are two names."""
    sides = (axes.xaxis, axes.set_xscale), (axes.yaxis, axes.set_yscale)
    for name, (axis, set_scale) in zip(names, sides, strict=False):
        axis.set_label_text(wrapped(name, 22))
        if name in log_scale:
            set_scale("log")
            _plain_log_ticks(axis)
        else:
            axis.set_major_locator(round_ticks(4))


def _plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_data_interval()
    decades = np.log10(high / low)
    multiples = (1, 2, 5) if decades < 1.7 else (1,)
    axis.set_major_locator(
        MaxNLocator(4) if decades < 0.7 else LogLocator(subs=multiples, numticks=5)
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


@journal()
def plot_ranks(ranks: Floats, titles: Sequence[str]) -> Figure:
    """A panel for each column. Uniform ranks keep all of its bars in the band 99% of the time."""
    n, n_bins = len(ranks), int(np.clip(len(ranks) // 50, 5, 20))
    band = binom.interval(1 - 0.01 / n_bins, n, 1 / n_bins)
    figure, grid = panels(len(titles), columns=3, height=1.9)
    for axes, column, title in zip(grid, ranks.T, titles, strict=True):
        shade = axes.axhspan(*band, color="#E0E0E0", linewidth=0)
        counts, edges = np.histogram(column, n_bins, (0, 1))
        bars = axes.stairs(counts, edges, color=COLOURS[0], linewidth=1.4, baseline=None)
        axes.set(xlim=(0, 1), ylim=(0, 1.15 * max(counts.max(), band[1])), ylabel="Simulations")
        axes.set(xlabel="Rank of the truth", title=wrapped(title, 32))
    legend(figure, [("This posterior", bars), ("A right one (99%)", shade)])
    return figure


# The parts of the bioassay's figures, which lay out their own panels.


def draw_zeta_cells(axes: Axes, table: pd.DataFrame, x: str, y: str) -> QuadMesh:
    """Colour the grid in `table`'s columns `x` and `y` by `zeta`."""
    zeta = table.pivot(index=y, columns=x, values="zeta")
    # Rasterised, as PDF viewers draw hairlines between vector cells.
    return axes.pcolormesh(zeta.columns, zeta.index, zeta, rasterized=True, **_ZETA_COLOURS)


def draw_zeta_map(
    axes: Axes, table: pd.DataFrame, x: str, y: str, marks: Mapping[str, Mapping[str, float]]
) -> None:
    """The cells with their colour bar, and marks at the named priors."""
    mesh = draw_zeta_cells(axes, table, x, y)
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.03, aspect=28)
    bar.ax.set_title("ζ", loc="center")
    for (label, point), marker in zip(marks.items(), cycle("osD^")):
        axes.plot(point[x], point[y], marker, clip_on=False, label=label, **_HOLLOW)
    _legend_below(axes)
    axes.locator_params(nbins=6)


def draw_pvalues(axes: Axes, pvalues: Mapping[str, ArrayLike], gamma: float) -> None:
    """The distribution function of each named set of p-values, with its lower tail enlarged."""
    tail = min(2 * gamma, 1)
    inset = axes.inset_axes((0.13, 0.64, 0.36, 0.29))
    tallest = gamma
    for (label, values), colour in zip(pvalues.items(), cycle([COLOURS[4], INK, *COLOURS[:3]])):
        levels, counts = np.unique(values, return_counts=True)
        shares = counts.cumsum() / counts.sum()
        for panel in (axes, inset):
            panel.step([0, *levels, 1], [0, *shares, 1], where="post", color=colour, label=label)
        tallest = max(tallest, shares[levels <= tail].max(initial=0))
    for panel in (axes, inset):
        panel.plot([0, 1], [0, 1], color=GREY, lw=0.8, ls="--", zorder=1, label="Uniform")
    inset.axvline(gamma, color=GREY, lw=0.6, ls=":")
    inset.set(xlim=(0, tail), ylim=(0, 1.1 * tallest), xticks=[0, gamma, tail])
    inset.set_title("Lower tail", fontsize="small", pad=3)
    inset.tick_params(labelsize="small", length=2)
    axes.set(
        xlim=(0, 1.01),
        ylim=(0, 1.01),
        xlabel="Conflict p-value",
        ylabel="Cumulative share of base prior draws",
    )
    _legend_below(axes)


def _legend_below(axes: Axes) -> None:
    """Outside the panel, as results can fall anywhere inside it."""
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        ncols=3,
        fontsize="small",
        handlelength=1.5,
        handletextpad=0.4,
        columnspacing=1,
    )


def draw_repeats(
    axes: Axes, x: Sequence[float], repeats: Sequence[Sequence[float]], colour: str, marker: str
) -> Line2D:
    """`repeats` has a row for each `x`. The axis is logarithmic, with a tick at each `x`."""
    values = np.asarray(repeats)
    axes.fill_between(x, values.min(axis=1), values.max(axis=1), color=colour, alpha=0.16, lw=0)
    (line,) = axes.plot(x, values.mean(axis=1), color=colour, marker=marker, ms=3.5)
    tick_at(axes, x, ",.10g")
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    return line


def draw_level(axes: Axes, repeats: Sequence[float], colour: str) -> Line2D:
    """A value that does not depend on x, to compare the curves with."""
    axes.axhspan(min(repeats), max(repeats), color=colour, alpha=0.12, lw=0)
    return axes.axhline(float(np.mean(repeats)), color=colour, lw=0.9, ls="--")
