"""How often intervals hold the truth, in each group of rows."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from scipy.stats import beta

from densreg.plots.panels import legend, panels, wrapped
from densreg.plots.style import COLOURS, GREY, INK, journal

_MAX_GROUPS_DRAWN, _MAX_GROUP_PANELS, _GROUP_PANELS_ACROSS = 30, 9, 3
_WRONG = COLOURS[4]


@journal()
def groups_figure(held: pd.DataFrame, wrong: pd.MultiIndex) -> Figure:
    """`held` has `level`, `inside` and `rows`, by (group, response). The `wrong` are never cut."""
    groups, responses = (
        _shown(held, wrong, 0, _MAX_GROUPS_DRAWN),
        _shown(held, wrong, 1, _MAX_GROUP_PANELS),
    )
    figure, grid = panels(len(responses), _GROUP_PANELS_ACROSS, 0.9 + 0.27 * len(groups))
    for k, (axes, response) in enumerate(zip(grid, responses, strict=True)):
        for (group, _), (level, inside, n) in held.xs(
            response, level=1, drop_level=False
        ).iterrows():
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
