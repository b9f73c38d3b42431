"""Predictive densities of single responses, with what was observed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from densreg.plots.panels import legend, panels, wrapped
from densreg.plots.style import COLOURS, GREY, INK, journal

_TRUTH = "#DDDDDD"
_RUG = 0.1
"""Each method's particles lie a further share of the peak below zero."""
_VISIBLE = 0.03
"""The axis ends where every density is below this share of its own peak."""
_DWARFING = 2.5
"""A curve is cut off if its peak is over this many times the median one."""


@dataclass
class ResponsePredictions:
    """Each method's prediction of one response of one row, by the method's position."""

    observed: float
    densities: dict[int, tuple[Sequence[float], Sequence[float]]] = field(default_factory=dict)
    particles: dict[int, Sequence[float]] = field(default_factory=dict)
    truth: tuple[Sequence[float], Sequence[float]] | None = None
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
        (drawn[method],) = axes.plot(x, y, dashes, color=_colour(method), linewidth=1)
    peak = _top([max(y) for _, y in curves] or [1])
    _note_cut_peaks(axes, prediction, peak)
    for level, (method, particles) in enumerate(prediction.particles.items(), start=1):
        (drawn[method],) = axes.plot(
            particles,
            np.full(len(particles), -_RUG * peak * level),
            "|",
            color=_colour(method),
            markersize=5,
            markeredgewidth=0.7,
        )
    notable = [
        (k, *each) for k, own in prediction.masses.items() for each in own if each[1] > 0.005
    ]
    for method, value, mass in notable:  # as high a share of the peak as it is probable
        axes.plot([value] * 2, [0, mass * peak], "o-", color=_colour(method), markevery=[1], ms=3)
        beside: dict[str, Any] = {"xytext": (-3, 0), "textcoords": "offset points", "fontsize": 7}
        axes.annotate(
            f"{mass:.0%}", (value, mass * peak), color=_colour(method), ha="right", **beside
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
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ticks = np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, peak))
    axes.set_yticks(ticks[ticks <= peak] if curves else [])
    return drawn


def _top(peaks: list[float]) -> float:
    """The height to show: that of the peaks, or room above those that would be dwarfed."""
    kept = max(peak for peak in peaks if peak <= _DWARFING * median_low(peaks))
    return min(max(peaks), 1.4 * kept) or max(peaks)


def _note_cut_peaks(axes: Axes, prediction: ResponsePredictions, top: float) -> None:
    curves = [(_colour(method), curve) for method, curve in prediction.densities.items()]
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


def _colour(method: int) -> str:
    return COLOURS[method % len(COLOURS)]
