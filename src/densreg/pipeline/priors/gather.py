"""Join the pieces of a map of ζ, summarise it, and draw it."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from densreg.io.files import write_csv
from densreg.pipeline.priors.pieces import read_piece, read_statistics, read_warnings
from densreg.pipeline.priors.search import searching
from densreg.plots.style import save
from densreg.priorcheck.scorer import Scorer

MIN_ZETA = 0.5


def run(
    *,
    at_base: Path,
    over_box: list[Path],
    scores: list[Path],
    zeta: Path,
    summary: Path,
    images: list[Path],
    **entry: Any,
) -> None:
    with searching(**entry) as (search, warnings):
        scorer = Scorer(search, read_statistics([at_base]), read_statistics(over_box))
        result = scorer.result(pd.concat(map(read_piece, scores), ignore_index=True))
    table = result.table
    write_csv(zeta, table.columns, table.itertuples(index=False))
    save(result.plot(), *images)

    n_weak = int((table["zeta"] >= MIN_ZETA).sum())
    findings = {
        "base": search.base.iloc[0].to_dict(),
        "method": search.method,
        "gamma": search.gamma,
        "n_base_draws": search.n_base_draws,
        "n_simulations": search.n_simulations,
        "n_neighbors": search.n_neighbors,
        "n_candidates": len(table),
        "largest_zeta": table["zeta"].max(),
        "min_zeta": MIN_ZETA,
        "n_weak": n_weak,
        "closest": result.closest(MIN_ZETA).to_dict() if n_weak else None,
        "failed": result.failed,
        "warnings": list(dict.fromkeys(read_warnings([at_base, *over_box, *scores]) + warnings)),
    }
    summary.write_text(json.dumps(findings, indent=2) + "\n")
