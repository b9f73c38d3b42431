"""Compute the exact ζ by quadrature. The whole grid shares its nodes, so it is one piece."""

import json
from pathlib import Path

import pandas as pd

from densreg.pipeline.bioassay.grids import write_piece
from densreg.priorcheck.bioassay import OBSERVED_DEATHS, ExactBase, exact_pvalue
from densreg.priorcheck.space import Space


def run(
    *,
    scores: Path,
    details: Path,
    base: dict[str, float],
    bounds: dict[str, list[float]],
    check: dict[str, float],
    grid: int,
    gamma: float,
) -> None:
    exact, candidates = ExactBase(base, gamma), Space(bounds).grid(grid)
    write_piece(scores, "exact", candidates.assign(zeta=exact.zeta(candidates)))
    findings = {
        "zeta_exact": exact.zeta(pd.DataFrame([check])).item(),
        "p_gamma_exact": exact.p_gamma,
        "observed_pvalue_exact": exact_pvalue(OBSERVED_DEATHS, base),
    }
    details.write_text(json.dumps(findings))
