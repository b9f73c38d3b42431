"""Summaries and figures of the searches for a prior, and the check of observed statistics."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from densreg._typing import NUMBER
from densreg.distributions.arguments import column_names
from densreg.io.files import original_text, write_csv
from densreg.io.tables import ReadOptions, Table, open_table
from densreg.io.tables.columns import find_name
from densreg.io.tables.options import Option
from densreg.pipeline.measure import measuring
from densreg.pipeline.steps.prior_simulation import naming, read_piece, read_statistics
from densreg.plots.priors import (
    draw_level,
    draw_pvalues,
    draw_repeats,
    draw_zeta_cells,
    draw_zeta_map,
    zeta_figure,
)
from densreg.plots.style import (
    COLOURS,
    INK,
    PAGE_WIDTH,
    JournalFigure,
    journal,
    legend,
    panels,
    save,
)
from densreg.priorcheck.observed import conflict_of

_SYMBOLS = {"sigma0": "σ₀", "sigma1": "σ₁"}
_SIGMAS = list(_SYMBOLS)
_PAPER_MAPS = ["adjusted", "location_scale", "direct", "exact"]
_NEAR_CHECK = 0.5
_WEAK_ZETA = 0.1
"""Much of the exact map is 0, so errors are also given where it is above this."""

_MAP_LABELS = {
    "adjusted": "Adjusted VSUGS",
    "location_scale": "Location-scale",
    "unadjusted": "Unadjusted neighbours",
    "direct": "Direct simulation",
    "exact": "Exact",
}
_MAP_LOOKS = {
    "adjusted": (COLOURS[4], "o"),
    "location_scale": (COLOURS[0], "s"),
    "unadjusted": (COLOURS[2], "^"),
    "direct": (INK, "D"),
}
_ESTIMATE_TITLES = {
    "adjusted": "The paper's method",
    "default": "densreg's default",
    "exact": "Exact",
}
_BioassaySummary = Mapping[str, Any]


def draw_map(
    *, zeta: Path, images: list[Path], base: dict[str, float], log_scale: list[str]
) -> None:
    """The figure of a search's map, as the library's result draws it."""
    save(zeta_figure(pd.read_csv(zeta).rename(columns=original_text), base, log_scale), *images)


def gather_bioassay(
    *,
    repeats: list[Path],
    bandwidth: Path,
    exact_details: Path,
    fit_details: Path,
    check_details: Path,
    zeta: Path,
    accuracy: Path,
    summary: Path,
    grid: int,
    coarse_grid: int,
    default: Path | None = None,
    default_details: Path | None = None,
    **pieces: list[Path],
) -> None:
    """Join the pieces of the maps and the repeats of the studies, and summarise them all."""
    maps = {
        name: pd.concat(map(read_piece, pieces[name]), ignore_index=True) for name in _PAPER_MAPS
    }
    if default:
        maps["default"] = pd.read_csv(default, engine="pyarrow")
    for name, rows in maps.items():
        if len(rows) != grid**2:
            raise ValueError(
                f"The pieces of the {name} map hold {len(rows)} points, but the grid has {grid**2}."
            )
    table = pd.concat(rows.assign(method=name) for name, rows in maps.items())
    table = table[[*_SIGMAS, "method", "zeta"]]
    write_csv(zeta, table.columns, table.itertuples(index=False))

    errors = pd.concat(pd.read_csv(path) for path in repeats)
    write_csv(accuracy, errors.columns, errors.itertuples(index=False))

    checked = json.loads(check_details.read_text())
    findings = {
        **checked,
        "zeta_near": zeta_near(maps["adjusted"], checked["check"]),
        "grid": grid,
        "coarse_grid": coarse_grid,
        **json.loads(exact_details.read_text()),
        **json.loads(fit_details.read_text()),
        "gaps": _gaps(table),
        "weak": _WEAK_ZETA,
        "default": json.loads(default_details.read_text()) if default_details else None,
        "accuracy": summarise_errors(errors, checked["n_neighbors"]),
        "bandwidth": _summarise_bandwidths(pd.read_csv(bandwidth)),
    }
    summary.write_text(json.dumps(findings, indent=2) + "\n")


def zeta_near(table: pd.DataFrame, point: dict[str, float]) -> float:
    """The mean of the map close to `point` on both axes, or else its nearest value."""
    offsets = (table[_SIGMAS] - pd.Series(point)).abs()
    near = (offsets.round(9) <= _NEAR_CHECK).all(axis=1)  # a grid line can lie just that far away
    if near.any():
        return float(table.loc[near, "zeta"].mean())
    return float(table.loc[(offsets**2).sum(axis=1).idxmin(), "zeta"])


def _gaps(table: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    """Each map's mean absolute difference from two others, and where it overstates the exact."""
    maps = table.pivot(index=_SIGMAS, columns="method", values="zeta")
    weak = maps[maps["exact"] > _WEAK_ZETA]
    return {
        name: {
            "direct": (maps[name] - maps["direct"]).abs().mean(),
            "exact": (maps[name] - maps["exact"]).abs().mean(),
            "exact_where_weak": (weak[name] - weak["exact"]).abs().mean() if len(weak) else None,
            "share_above_exact": (maps[name] > maps["exact"]).mean(),
            "share_below_exact": (maps[name] < maps["exact"]).mean(),
        }
        for name in table["method"].unique()
        if name != "exact"
    }


def summarise_errors(errors: pd.DataFrame, n_neighbors: int) -> dict[str, Any]:
    """The repeats' errors by method and size, with the maps' number of neighbours and the best.

    The best has the least mean error. No user could choose so well, and every method may.
    """
    is_direct = errors["method"] == "direct"
    found: dict[str, Any] = {"direct": errors.loc[is_direct, "error"].tolist()}
    for method, of_method in errors[~is_direct].groupby("method"):
        for n in sorted(set(of_method["n_simulations"])):
            rows = of_method[of_method["n_simulations"] == n]
            by_k = rows.pivot(index="repeat", columns="n_neighbors", values="error")
            for choice, k in {"usual": min(n, n_neighbors), "best": by_k.mean().idxmin()}.items():
                entry = {"n_simulations": n, "n_neighbors": int(k), "errors": by_k[k].tolist()}
                found.setdefault(choice, {}).setdefault(method, []).append(entry)
    return found


def _summarise_bandwidths(scores: pd.DataFrame) -> dict[str, Any]:
    """For each method and bandwidth, the repeats' scores."""
    return {
        str(method): rows.groupby("bandwidth", as_index=False)[["zeta", "gap_to_exact"]]
        .agg(list)
        .to_dict("records")
        for method, rows in scores.groupby("method")
    }


def draw_bioassay(
    *,
    zeta: Path,
    pvalues: Path,
    summary: Path,
    images: list[Path],
    documents: list[Path],
    names: list[str],
    base: dict[str, float],
) -> None:
    """Draw the paper's Figure 1, the maps, and the studies of accuracy and bandwidth."""
    table, found = pd.read_csv(zeta), json.loads(summary.read_text()) | {"base": base}
    drawings: dict[str, Callable[[], Figure]] = {
        "bioassay": lambda: _as_in_paper(table, pd.read_csv(pvalues), found),
        "bioassay_maps": lambda: _maps(
            table, found, {name: _MAP_LABELS[name] for name in _PAPER_MAPS}
        ),
        "bioassay_default": lambda: _maps(table, found, _ESTIMATE_TITLES),
        "bioassay_accuracy": lambda: _accuracy(found),
        "bioassay_bandwidth": lambda: _bandwidth(found),
    }
    for name, *paths in zip(names, images, documents, strict=True):
        with journal():
            figure = drawings[name]()
        save(figure, *paths)


def _place(point: Mapping[str, float]) -> str:
    return ", ".join(f"{symbol} = {point[name]:g}" for name, symbol in _SYMBOLS.items())


def _as_in_paper(table: pd.DataFrame, pvalues: pd.DataFrame, found: _BioassaySummary) -> Figure:
    figure = JournalFigure(figsize=(PAGE_WIDTH, 3.4))
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
    marks = {"Base prior": found["base"], "Checked in (b)": found["check"]}
    draw_zeta_map(left, table.query("method == 'adjusted'"), "sigma0", "sigma1", marks)
    left.set(
        title=f"(a) Degree of weak informativity, γ = {found['gamma']:g}",
        xlabel="σ₀, prior standard deviation of the intercept",
        ylabel="σ₁, prior standard deviation of the slope",
    )
    by_method = pvalues.groupby("method")["pvalue"]
    curves = {_MAP_LABELS[name]: by_method.get_group(name) for name in ("adjusted", "direct")}
    draw_pvalues(right, curves, found["gamma"])
    right.set_title(f"(b) Conflict p-values at {_place(found['check'])}")
    return figure


def _maps(table: pd.DataFrame, found: _BioassaySummary, titles: Mapping[str, str]) -> Figure:
    figure = JournalFigure(figsize=(PAGE_WIDTH, 2.9))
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


def _accuracy(found: _BioassaySummary) -> Figure:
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
            lines[_MAP_LABELS[name]] = draw_repeats(axes, sizes, errors, *_MAP_LOOKS[name])
        label = f"Direct simulation, {found['n_neighbors']:,} draws a point"
        lines[label] = draw_level(axes, found["accuracy"]["direct"], INK)
        axes.set(title=title, xlabel="Simulations")
    left.set(ylabel="Mean absolute error of ζ", ylim=(0, None))
    legend(figure, list(lines.items()))
    return figure


def _bandwidth(found: _BioassaySummary) -> Figure:
    figure, (left, right) = panels(2, 2, 2.7)
    lines = {}
    for axes, score in ((left, "zeta"), (right, "gap_to_exact")):
        for name, rows in found["bandwidth"].items():
            factors, values = ([row[key] for row in rows] for key in ("bandwidth", score))
            lines[_MAP_LABELS[name]] = draw_repeats(axes, factors, values, *_MAP_LOOKS[name])
        axes.set_xlabel("Bandwidth, as a multiple of Scott's")
    lines[_MAP_LABELS["exact"]] = draw_level(left, [found["zeta_exact"]], COLOURS[0])
    left.set(title=f"(a) At {_place(found['check'])}", ylabel="ζ", ylim=(0, 1.02))
    right.set(
        title="(b) Over the whole box",
        ylabel="Mean distance from the exact ζ",
        ylim=(0, None),
    )
    legend(figure, list(lines.items()))
    return figure


def check_observed(
    *,
    at_base: Path,
    observed: Path,
    statistics: Path,
    summary: Path,
    images: list[Path],
    key: str,
    reading: dict[str, Any],
    bandwidth: float | None = None,
) -> None:
    draws = read_statistics([at_base])
    with naming(f"{key}.observed"), measuring() as measured:
        values, notes = read_observed(
            observed, ReadOptions.from_config(reading), column_names(draws), draws.shape[1]
        )
        conflict = conflict_of(draws.set_axis(values.index, axis=1), values, bandwidth=bandwidth)
    table = conflict.statistics.reset_index(names="statistic")
    write_csv(statistics, table.columns, table.itertuples(index=False))
    save(conflict.plot(), *images)

    findings = {
        "pvalue": conflict.pvalue,
        "se": conflict.se,
        "verdict": conflict.verdict,
        "conflicting": list(conflict.conflicting),
        "statistics": table.to_dict("records"),
        "failed": conflict.failed,
        "notes": notes,
        "warnings": measured.warnings,
    }
    summary.write_text(json.dumps(findings, indent=2) + "\n")


def read_observed(
    path: Path, options: ReadOptions, names: list[str] | None, n_statistics: int
) -> tuple[pd.Series, list[str]]:
    """The values in the simulator's order, and what the reader worked out.

    The table has one row of them, or a line for each. They are matched by name if both the
    simulator and the table have names.
    """
    with open_table(path, options, spell=Option.as_config_key) as table:
        n_rows = len(table.read({table.names[0]: "text"}))
        values = _down(table, names) if n_rows > 1 or not table.has_header else None
        if values is None and n_rows == 1:
            values = _across(table, names)
        notes = table.notes
    if values is None or len(values) != n_statistics:
        hint = "" if table.has_header else " If its first line holds names, set `header_line: 1`."
        raise ValueError(
            f"{path} has {n_rows:,} by {len(table.names):,} cells, but the simulator returns "
            f"{names or n_statistics} for each row. Give one row with the same statistics of your "
            f"data, not the data itself.{hint}"
        )
    if names:
        values.index = pd.Index(names)
    if values.isna().any():
        raise ValueError(f"{path} has no value for the statistic {values.isna().idxmax()!r}.")
    return values, notes


def _across(table: Table, names: list[str] | None) -> pd.Series:
    columns = [table.find(name) for name in names] if names and table.has_header else table.names
    row = table.read(dict.fromkeys(columns, NUMBER))[columns].iloc[0]
    return row if table.has_header else row.reset_index(drop=True)


def _down(table: Table, names: list[str] | None) -> pd.Series | None:
    """Bare numbers, as NumPy saves a vector, or each after its name, as pandas saves a series."""
    if len(table.names) == 1 and not table.has_header:
        return table.read({table.names[0]: NUMBER}).iloc[:, 0].reset_index(drop=True)
    if len(table.names) != 2:
        return None
    label, value = table.names
    labels = table.read({label: None})[label].dropna()  # pandas writes ",0" above a series
    if pd.api.types.is_numeric_dtype(labels) or not labels.is_unique:
        return None
    values = table.read({value: NUMBER})[value].loc[labels.index].set_axis(labels.astype(str))
    return values[[find_name(name, list(values.index)) for name in names]] if names else values
