"""Statistics under a prior, beside the observed ones."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from densreg._typing import Floats
from densreg.plots.panels import legend, wrapped
from densreg.plots.style import COLOURS, INK, PAGE_WIDTH, journal

_HISTOGRAM_BINS = 50
_MAX_DRAWS_SCATTERED = 3000
_DRAWN, _CONFLICT = COLOURS[0], COLOURS[4]


def conflict_figure(draws: Floats, statistics: pd.DataFrame, pvalue: float, level: float) -> Figure:
    """`statistics` has a row for each column of `draws`, with `observed` and `pvalue`."""
    d, observed = draws.shape[1], statistics["observed"].to_numpy()
    names = [wrapped(n if isinstance(n, str) else f"Statistic {n}", 22) for n in statistics.index]
    views = list(map(_view, draws.T, observed))
    with journal():
        side = min(PAGE_WIDTH, 2.6 + 1.4 * d)
        figure = Figure(figsize=(side, 0.9 * side))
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
                axes.plot(*observed[pair], "o", ms=6, mfc="white", mec=INK, mew=1.2)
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
        legend(figure, list(entries.items()))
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
