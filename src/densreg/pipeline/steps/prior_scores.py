"""The scores of a search for a prior. They draw nothing, so no change of a figure reruns them."""

import json
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd

from densreg.estimators.base import load
from densreg.io.files import write_csv
from densreg.io.model_file import read_record, write_record
from densreg.io.records import from_record, to_record
from densreg.pipeline.steps.prior_simulation import (
    read_piece,
    read_statistics,
    read_warnings,
    searching,
    write_piece,
)
from densreg.priorcheck.samplers import LocationScale, Regression, TanhNetwork, fit_regression
from densreg.priorcheck.scorer import Scorer, closest_candidate
from densreg.priorcheck.search import Search

_WEAK_ENOUGH = 0.5  # the ζ for which the summary gives the closest candidate


def fit(*, over_box: Path, regression: Path, details: Path | None = None, **entry: Any) -> None:
    """Fit the paper's regression, or its rival, once for all the jobs that score by it."""
    with searching(**entry) as (search, _):
        points, values = search.space.to_unit(search.hyper("box")), read_piece(over_box).to_numpy()
        start = perf_counter()
        fitted = fit_regression(search.method, points, values, search.seed("fit"), search.model)
        seconds = perf_counter() - start
    if isinstance(fitted, LocationScale):
        write_record(regression, to_record(vars(fitted)))
    else:
        fitted.save(regression)
    if details:
        details.write_text(json.dumps({"n_simulations": len(points), "fit_seconds": seconds}))


def read_scorer(
    search: Search, at_base: Path, over_box: Sequence[Path], regression: Path | None = None
) -> Scorer:
    """From the search's files. Without a `regression` from `fit`, it fits its own."""
    fitted: Regression | None = None
    if regression and search.method == "location_scale":
        fitted = LocationScale(**from_record(dict[str, TanhNetwork], read_record(regression)))
    elif regression:
        fitted = load(regression)
    return Scorer(search, read_statistics([at_base]), read_statistics(over_box), fitted)


def score(
    *,
    at_base: Path,
    scores: Path,
    piece: int,
    n_pieces: int,
    over_box: Sequence[Path] = (),
    regression: Path | None = None,
    **entry: Any,
) -> None:
    """Compute ζ for a piece of the candidates."""
    with searching(**entry) as (search, warnings):
        table = read_scorer(search, at_base, over_box, regression).score(piece, n_pieces)
    write_piece(scores, table, warnings)


def gather(
    *,
    at_base: Path,
    over_box: list[Path],
    scores: list[Path],
    zeta: Path,
    summary: Path,
    **entry: Any,
) -> None:
    """Join the pieces of a map of ζ, add its standard errors and doubts, and summarise it."""
    with searching(**entry) as (search, warnings):
        scorer = read_scorer(search, at_base, over_box)
        table, failed, _ = scorer.finish(pd.concat(map(read_piece, scores), ignore_index=True))
    write_csv(zeta, table.columns, table.itertuples(index=False))

    n_weak = int((table["zeta"] >= _WEAK_ENOUGH).sum())
    findings = {
        "base": search.base.iloc[0].to_dict(),
        "method": search.method,
        "gamma": search.gamma,
        "n_base_draws": search.n_base_draws,
        "n_simulations": search.n_simulations,
        "n_neighbors": search.n_neighbors,
        "n_candidates": len(table),
        "largest_zeta": table["zeta"].max(),
        "min_zeta": _WEAK_ENOUGH,
        "n_weak": n_weak,
        "closest": closest_candidate(search, table, _WEAK_ENOUGH).to_dict() if n_weak else None,
        "failed": failed,
        "warnings": list(dict.fromkeys(read_warnings([at_base, *over_box, *scores]) + warnings)),
    }
    summary.write_text(json.dumps(findings, indent=2) + "\n")
