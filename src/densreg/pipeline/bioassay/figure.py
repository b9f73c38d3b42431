"""Draw the paper's Figure 1, the maps, and the studies of accuracy and bandwidth."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from densreg.plots.priors import (
    draw_level,
    draw_pvalues,
    draw_repeats,
    draw_zeta_cells,
    draw_zeta_map,
)
from densreg.plots.style import COLOURS, INK, PAGE_WIDTH, journal, legend, panels, save

SYMBOLS = {"sigma0": "σ₀", "sigma1": "σ₁"}
LABELS = {
    "adjusted": "Adjusted VSUGS",
    "location_scale": "Location-scale",
    "unadjusted": "Unadjusted neighbours",
    "direct": "Direct simulation",
    "exact": "Exact",
}
LOOKS = {
    "adjusted": (COLOURS[4], "o"),
    "location_scale": (COLOURS[0], "s"),
    "unadjusted": (COLOURS[2], "^"),
    "direct": (INK, "D"),
}
ROUTES = ["adjusted", "location_scale", "direct", "exact"]
ESTIMATES = {"adjusted": "The paper's method", "default": "densreg's default", "exact": "Exact"}
Summary = Mapping[str, Any]


def run(
    *,
    zeta: Path,
    pvalues: Path,
    summary: Path,
    images: list[Path],
    documents: list[Path],
    names: list[str],
    base: dict[str, float],
) -> None:
    table, found = pd.read_csv(zeta), json.loads(summary.read_text()) | {"base": base}
    drawings: dict[str, Callable[[], Figure]] = {
        "bioassay": lambda: _as_in_paper(table, pd.read_csv(pvalues), found),
        "bioassay_maps": lambda: _maps(table, found, {name: LABELS[name] for name in ROUTES}),
        "bioassay_default": lambda: _maps(table, found, ESTIMATES),
        "bioassay_accuracy": lambda: _accuracy(found),
        "bioassay_bandwidth": lambda: _bandwidth(found),
    }
    for name, *paths in zip(names, images, documents, strict=True):
        with journal():
            figure = drawings[name]()
        save(figure, *paths)


def _place(point: Mapping[str, float]) -> str:
    return ", ".join(f"{symbol} = {point[name]:g}" for name, symbol in SYMBOLS.items())


def _as_in_paper(table: pd.DataFrame, pvalues: pd.DataFrame, found: Summary) -> Figure:
    figure = Figure(figsize=(PAGE_WIDTH, 3.4))
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
    marks = {"Base prior": found["base"], "Checked in (b)": found["check"]}
    draw_zeta_map(left, table.query("method == 'adjusted'"), "sigma0", "sigma1", marks)
    left.set(
        title=f"(a) Degree of weak informativity, γ = {found['gamma']:g}",
        xlabel="σ₀, prior standard deviation of the intercept",
        ylabel="σ₁, prior standard deviation of the slope",
    )
    by_method = pvalues.groupby("method")["pvalue"]
    curves = {LABELS[name]: by_method.get_group(name) for name in ("adjusted", "direct")}
    draw_pvalues(right, curves, found["gamma"])
    right.set_title(f"(b) Conflict p-values at {_place(found['check'])}")
    return figure


def _maps(table: pd.DataFrame, found: Summary, titles: Mapping[str, str]) -> Figure:
    figure = Figure(figsize=(PAGE_WIDTH, 2.9))
    row = figure.subplots(1, len(titles), sharey=True)
    marks = {"Base prior": (found["base"], "o"), _place(found["check"]): (found["check"], "s")}
    for letter, axes, name in zip("abcd", row, titles, strict=False):
        mesh = draw_zeta_cells(axes, table[table["method"] == name], "sigma0", "sigma1")
        for at, marker in marks.values():
            axes.plot(at["sigma0"], at["sigma1"], marker, ms=5, mfc="white", mec=INK, clip_on=False)
        axes.set(title=f"({letter}) {titles[name]}", xlabel="σ₀, of the intercept")
        axes.locator_params(nbins=6)
    row[0].set_ylabel("σ₁, of the slope")
    figure.colorbar(mesh, ax=row, pad=0.01, aspect=24).ax.set_title("ζ", loc="center")
    legend(figure, list(zip(marks, row[0].lines, strict=True)))
    return figure


def _accuracy(found: Summary) -> Figure:
    figure, (left, right) = panels(2, 2, 2.7)
    right.sharey(left)
    titles = {
        "usual": f"(a) With {found['n_neighbors']:,} neighbours",
        "best": "(b) With the best number for each",
    }
    lines = {}
    for axes, (choice, title) in zip((left, right), titles.items(), strict=True):
        for name, rows in found["accuracy"][choice].items():
            sizes, errors = ([row[key] for row in rows] for key in ("n_simulations", "errors"))
            lines[LABELS[name]] = draw_repeats(axes, sizes, errors, *LOOKS[name])
        label = f"Direct simulation, {found['n_neighbors']:,} draws a point"
        lines[label] = draw_level(axes, found["accuracy"]["direct"], INK)
        axes.set(title=title, xlabel="Simulations")
    left.set(ylabel="Mean absolute error of ζ", ylim=(0, None))
    legend(figure, list(lines.items()))
    return figure


def _bandwidth(found: Summary) -> Figure:
    figure, (left, right) = panels(2, 2, 2.7)
    lines = {}
    for axes, score in ((left, "zeta"), (right, "gap_to_exact")):
        for name, rows in found["bandwidth"].items():
            factors, values = ([row[key] for row in rows] for key in ("bandwidth", score))
            lines[LABELS[name]] = draw_repeats(axes, factors, values, *LOOKS[name])
        axes.set_xlabel("Bandwidth, as a multiple of Scott's")
    lines[LABELS["exact"]] = draw_level(left, [found["zeta_exact"]], COLOURS[0])
    left.set(title=f"(a) At {_place(found['check'])}", ylabel="ζ", ylim=(0, 1.02))
    right.set(
        title="(b) Over the whole box",
        ylabel="Mean distance from the exact ζ",
        ylim=(0, None),
    )
    legend(figure, list(lines.items()))
    return figure
