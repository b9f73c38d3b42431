"""A short Gibbs run that samples α, to set beside the value at which the fits hold it."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from densreg.mdp.estimator import MDPRegressor
from densreg.mdp.prior import Prior
from densreg.pipeline.basis import load_basis
from densreg.pipeline.measure import thinned
from densreg.pipeline.split_file import Split
from densreg.pipeline.streams import job_seed


def run(
    *,
    split: Path,
    basis: Path,
    summary: Path,
    dataset: str,
    seed: int,
    params: dict[str, Any],
    prior: dict[str, Any],
) -> None:
    rows = Split.load(split)
    hyperprior = Prior(**prior)
    sampler = MDPRegressor(
        method="gibbs",
        sample_alpha=True,
        basis=load_basis(basis),
        prior=hyperprior,
        thin=params["n_sweeps"] - params["burn_in"],  # only the trace is wanted: keep one draw
        standardize=False,
        random_state=job_seed(seed, "sample_alpha", dataset),
        **params,
    ).fit(rows.X_train, rows.Y_train)
    draws = sampler.trace_["alpha"][sampler.burn_in :]
    record = {
        "dataset": dataset,
        "alpha_used": sampler.alpha,
        "mean": draws.mean(),
        "sd": draws.std(),
        "q05": np.quantile(draws, 0.05),
        "q95": np.quantile(draws, 0.95),
        "n_sweeps": sampler.n_sweeps,
        "burn_in": sampler.burn_in,
        "prior": {"a_alpha": hyperprior.a_alpha, "b_alpha": hyperprior.b_alpha},
        "trace": thinned(sampler.trace_["alpha"]),
    }
    summary.write_text(json.dumps(record), encoding="utf-8")
