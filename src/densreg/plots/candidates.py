"""ζ over candidate priors, for any number of hyperparameters."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from densreg._typing import Floats
from densreg.plots.panels import legend, wrapped
from densreg.plots.style import COLOURS, GREY, INK, PAGE_WIDTH, journal

_MAX_ZETA_BINS = 8
_CMAP = "viridis"


def zeta_figure(
    table: pd.DataFrame, base: Mapping[str, float], log_scale: Collection[str]
) -> Figure:
    """`table` has `zeta`, `zeta_se` and a column for each hyperparameter that `base` names."""
    draw = {1: _curve, 2: _map}.get(len(base), _matrix)
    with journal():
        return draw(table, base, log_scale)


def _curve(table: pd.DataFrame, base: Mapping[str, float], log_scale: Collection[str]) -> Figure:
    (name,) = base
    table = table.sort_values(name)
    figure = Figure(figsize=(0.7 * PAGE_WIDTH, 3.2))
    axes = figure.subplots()
    low, high = ((table["zeta"] + side * table["zeta_se"]).clip(0, 1) for side in (-2, 2))
    band = axes.fill_between(table[name], low, high, color=COLOURS[0], alpha=0.2, lw=0)
    axes.plot(table[name], table["zeta"], ".-", color=COLOURS[0], ms=2.5)
    line = axes.axvline(base[name], color=INK, lw=0.8, ls="--")
    axes.set(ylim=(-0.02, 1.02), ylabel="Degree of weak informativity, ζ")
    _label(axes, [name], log_scale)
    legend(figure, [("± 2 standard errors", band), ("Base prior", line)])
    return figure


def _map(table: pd.DataFrame, base: Mapping[str, float], log_scale: Collection[str]) -> Figure:
    x, y = base
    figure = Figure(figsize=(0.7 * PAGE_WIDTH, 4.2))
    axes, colours = figure.subplots(), _colours()
    cells = table.groupby([y, x])["zeta"].mean()
    shape = cells.index.levshape
    if min(shape) > 1 and len(cells) == np.prod(shape):
        grid = cells.unstack()
        across, up = _edges(grid.columns, x in log_scale), _edges(grid.index, y in log_scale)
        axes.pcolormesh(across, up, grid, cmap=_CMAP, vmin=0, vmax=1, rasterized=True)
    else:
        size = np.clip(20_000 / len(table), 2, 40)
        axes.scatter(table[x], table[y], size, colours.to_rgba(table["zeta"].to_numpy()), lw=0)
    _label(axes, [x, y], log_scale)
    figure.colorbar(colours, ax=axes, pad=0.03, aspect=28, label="Degree of weak informativity, ζ")
    legend(figure, [("Base prior", _mark(axes, base[x], base[y]))])
    return figure


def _matrix(table: pd.DataFrame, base: Mapping[str, float], log_scale: Collection[str]) -> Figure:
    """ζ against each hyperparameter on the diagonal, and its mean over each pair below that."""
    names, p = list(base), len(base)
    side = max(PAGE_WIDTH, 1.3 * p)
    figure, colours = Figure(figsize=(side, 0.95 * side)), _colours()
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
            axes.pcolormesh(edges[x], edges[y], means, cmap=_CMAP, vmin=0, vmax=1)
            _label(axes, [x, y], log_scale)
            _mark(axes, base[x], base[y])
            axes.label_outer()
    # The upper triangle is empty, so the colour bar goes there and takes no room.
    bar = figure.add_subplot(layout[: p // 2, -1], frameon=False, xticks=[], yticks=[])
    figure.colorbar(colours, cax=bar.inset_axes((0.3, 0, 0.1, 1)), label="Mean ζ in a cell")
    legend(figure, [("Base prior", mark), ("Mean ζ in a bin", mean)])
    return figure


def _colours() -> ScalarMappable:
    return ScalarMappable(Normalize(0, 1), _CMAP)


def _mark(axes: Axes, x: float, y: float) -> Line2D:
    return axes.plot(x, y, "o", ms=6, mfc="white", mec=INK, clip_on=False, zorder=3)[0]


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
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_data_interval()
    decades = np.log10(high / low)
    multiples = (1, 2, 5) if decades < 1.7 else (1,)
    axis.set_major_locator(
        MaxNLocator(4) if decades < 0.7 else LogLocator(subs=multiples, numticks=5)
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
