"""A model on a table: prediction bands, one row's density, and calibration."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from scipy.stats import binom

from densreg._typing import Floats, Ints
from densreg.plots.panels import wrapped
from densreg.plots.style import COLOURS, GREY, INK, WIDTH, journal

BAND_LEVELS = 0.05, 0.25, 0.5, 0.75, 0.95
REGIONS = 0.9, 0.5
_SHADES = "#CFE3F0", "#86B9DA"
"""For REGIONS, and for the intervals of the same probabilities."""
_OBSERVED = COLOURS[4]
_FAR = 3
_THIN: dict[str, Any] = {"linewidths": 0.5, "linestyles": "solid"}
_ASIDE: dict[str, Any] = {"ha": "right", "va": "top", "color": _OBSERVED}

Entries = dict[str, Artist]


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

    def draw(self, axes: Axes) -> Entries:
        q, entries = self.quantiles, _shade_entries()
        if self.joined:
            for k, shade in enumerate(_SHADES):
                axes.fill_between(self.at, q[k], q[-1 - k], color=shade, linewidth=0)
            (entries["Median"],) = axes.plot(self.at, q[2], color=COLOURS[0])
        else:
            width = float(np.clip(90 / len(self.at), 3, 16))
            for k, shade in enumerate(_SHADES):
                axes.vlines(self.at, q[k], q[-1 - k], color=shade, linewidth=width, zorder=1)
            (entries["Median"],) = axes.plot(
                self.at, q[2], "_", color=COLOURS[0], ms=width, mew=1.5
            )
            axes.margins(x=max(0.05, 0.5 / len(self.at)))
        # One gross value would flatten everything else.
        far = np.abs(self.y - (q.min() + q.max()) / 2) > _FAR * np.ptp(q)
        if far.any():
            axes.text(
                0.99, 0.99, f"{far.sum():,} off the scale", transform=axes.transAxes, **_ASIDE
            )
        if not np.isnan(self.y).all():
            size, alpha = (2, 0.45) if len(self.y) > 100 else (4, 0.9)
            (entries["Observed"],) = axes.plot(
                self.x[~far],
                self.y[~far],
                "o",
                color=_OBSERVED,
                ms=size,
                mew=0,
                alpha=alpha,
                zorder=1.5,
            )
        self._mark_x(axes)
        title = "Predictions, other inputs pooled" if self.pooled else "Predictions"
        _label(axes, title, self.x_name, self.y_name)
        return entries

    def _mark_x(self, axes: Axes) -> None:
        if self.labels:
            upright = sum(map(len, self.labels)) + len(self.labels) <= 45
            slant: dict[str, Any] = {} if upright else {"rotation": 45, "ha": "right"}
            short = [label if len(label) <= 16 else f"{label[:15]}…" for label in self.labels]
            axes.set_xticks(self.at, short, **slant)
        elif self.at.dtype.kind == "M":
            locator = AutoDateLocator(minticks=3, maxticks=7)
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


@dataclass(frozen=True)
class Curve:
    row: int
    name: str
    grid: Floats
    density: Floats
    interval: tuple[float, ...]
    observed: float

    def draw(self, axes: Axes) -> Entries:
        inside = (self.interval[0] <= self.grid) & (self.grid <= self.interval[1])
        shade = axes.fill_between(self.grid[inside], self.density[inside], color=_SHADES[0], lw=0)
        entries: Entries = {"90% interval": shade}
        axes.plot(self.grid, self.density, color=COLOURS[0])
        if not np.isnan(self.observed):
            entries["Observed"] = axes.axvline(self.observed, color=_OBSERVED)
        axes.set_ylim(bottom=0)
        _label(axes, f"Density for row {self.row:,}", self.name, "Density")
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
            axes.contourf(*self.points, log_density, levels=levels, colors=_SHADES)
            axes.contour(*self.points, log_density, levels=edges, colors=COLOURS[0], **_THIN)
            axes.use_sticky_edges = False
            entries = _shade_entries()
        if not np.isnan(self.observed).any():
            (entries["Observed"],) = axes.plot(*self.observed, "X", color=_OBSERVED, ms=7, mew=0)
        _label(axes, f"Joint density for row {self.row:,}", *self.names)
        return entries


@dataclass(frozen=True)
class Calibration:
    names: list[str]
    levels: Floats
    inside: Ints
    """For each response, the number of rows inside the central interval of each level."""
    n_rows: int

    def draw(self, axes: Axes) -> Entries:
        low, high = np.array(binom.interval(0.95, self.n_rows, self.levels)) / self.n_rows
        chance = axes.fill_between(self.levels, low, high, color="#ECECEC", linewidth=0)
        axes.plot([0, 1], [0, 1], ":", color=GREY)
        entries: Entries = {}
        for name, inside in zip(self.names, self.inside, strict=True):
            (entries[name],) = axes.plot(self.levels, inside / self.n_rows)
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter(PercentFormatter(1))
        axes.set(xlim=(0, 1), ylim=(0, 1))
        title = f"Calibration on {self.n_rows:,} row{'s' * (self.n_rows > 1)}"
        _label(axes, title, "Probability of the interval", "Rows inside it")
        return entries | {"As expected": chance}


Panel = Bands | Curve | Joint | Calibration


@journal()
def plot_overview(shown: Sequence[Panel]) -> Figure:
    """Two panels a row. Of an odd number, the first has its row to itself."""
    odd, n_rows = len(shown) % 2, (len(shown) + 1) // 2
    square = len(shown) == 1 and isinstance(shown[0], Joint | Calibration)
    figure = Figure(figsize=(4, 3.8) if square else (WIDTH, 2.9 * n_rows + 0.3))
    grid = figure.add_gridspec(n_rows, 2)
    for k, panel in enumerate(shown):
        axes = figure.add_subplot(grid[0, :] if odd and not k else grid[k + odd])
        entries = panel.draw(axes)
        place: dict[str, Any] = {"loc": "best"}
        if not isinstance(panel, Calibration):  # above the plot, where it hides nothing
            place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 4, "borderaxespad": 0}
        box = axes.legend(
            list(entries.values()), [""] * len(entries), handlelength=1.2, columnspacing=1, **place
        )
        # Set afterwards, as matplotlib may drop a label that starts with an underscore.
        for text, label in zip(box.get_texts(), entries, strict=True):
            text.set_text(wrapped(label, 24))
    return figure


def _shade_entries() -> Entries:
    return {f"{p:.0%}": Patch(color=shade) for p, shade in zip(REGIONS, _SHADES, strict=True)}


def _label(axes: Axes, title: str, x_name: str, y_name: str) -> None:
    axes.set_title(title, pad=18, color=INK, fontweight="bold")
    axes.set(xlabel=wrapped(x_name, 50), ylabel=wrapped(y_name, 36))
