"""Join the pieces of the maps and the repeats of the accuracy study, and summarise them all."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from densreg.io.files import write_csv
from densreg.priorcheck import bioassay

AXES = ["sigma0", "sigma1"]
METHODS = ["adjusted", "location_scale", "direct", "exact"]
NEAR = 0.5
WEAK = 0.1
"""Much of the exact map is 0, so errors are also given where it is above this."""


def run(
    *,
    pieces: list[Path],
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
) -> None:
    table = pd.DataFrame([row for piece in pieces for row in json.loads(piece.read_text())])
    if default:
        by_default = pd.read_csv(default, engine="pyarrow").assign(method="default")
        table = pd.concat([table, by_default[table.columns]])
    methods = [*METHODS, "default"] if default else METHODS
    maps = {name: table[table["method"] == name].sort_values(AXES) for name in methods}
    for name, rows in maps.items():
        if len(rows) != grid**2:
            raise ValueError(
                f"The pieces of the {name} map hold {len(rows)} points, but the grid has {grid**2}."
            )
    points = pd.concat(maps.values())
    write_csv(zeta, points.columns, points.itertuples(index=False))

    errors = pd.concat(pd.read_csv(path) for path in repeats)
    write_csv(accuracy, errors.columns, errors.itertuples(index=False))

    checked = json.loads(check_details.read_text())
    findings = {
        **checked,
        "zeta_near": zeta_near(maps["adjusted"], checked["check"]),
        "grid": grid,
        "coarse_grid": coarse_grid,
        "observed_statistic": bioassay.statistic(bioassay.OBSERVED_DEATHS).tolist(),
        **json.loads(exact_details.read_text()),
        **json.loads(fit_details.read_text()),
        "gaps": gaps(table),
        "weak": WEAK,
        "default": json.loads(default_details.read_text()) if default_details else None,
        "accuracy": summarise_errors(errors, checked["n_neighbors"]),
        "bandwidth": summarise_bandwidths(pd.read_csv(bandwidth)),
    }
    summary.write_text(json.dumps(findings, indent=2) + "\n")


def zeta_near(table: pd.DataFrame, point: dict[str, float]) -> float:
    """The mean of the map within NEAR of `point` on both axes, or else its nearest value."""
    offsets = (table[AXES] - pd.Series(point)).abs()
    near = (offsets.round(9) <= NEAR).all(axis=1)  # rounded, as grid lines can lie just NEAR away
    if near.any():
        return float(table.loc[near, "zeta"].mean())
    return float(table.loc[(offsets**2).sum(axis=1).idxmin(), "zeta"])


def gaps(table: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    """Each map's mean absolute difference from two others, and where it overstates the exact."""
    maps = table.pivot(index=AXES, columns="method", values="zeta")
    weak = maps[maps["exact"] > WEAK]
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


def summarise_bandwidths(scores: pd.DataFrame) -> dict[str, Any]:
    """For each method and bandwidth, the repeats' scores."""
    return {
        str(method): rows.groupby("bandwidth", as_index=False)[["zeta", "gap_to_exact"]]
        .agg(list)
        .to_dict("records")
        for method, rows in scores.groupby("method")
    }
