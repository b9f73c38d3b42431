"""A short Gibbs run that samples α, to set beside the value at which the fits hold it."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from densreg._typing import Floats
from densreg.pipeline.measure import measuring, thinned
from densreg.pipeline.paper_model import convergence_of, new_model
from densreg.pipeline.split_file import Split

KEPT_DRAWS = 100
"""Enough to judge the chains by; the trace holds every α."""


def run(
    *, split: Path, basis: Path, summary: Path, params: dict[str, Any], prior: dict[str, Any]
) -> None:
    study, burn_in = Split.load(split), params["burn_in"]
    thin = max(1, (params["n_sweeps"] - burn_in) // KEPT_DRAWS)
    seed, params = study.job_seed("sample_alpha"), params | {"sample_alpha": True, "thin": thin}
    sampler = new_model("gibbs", study, basis, seed, prior, **params)
    with measuring():  # it logs a warning that the chains disagree
        sampler.fit(*study.own_rows(study.train_rows))
    traces = np.atleast_2d(sampler.trace_["alpha"])
    assert sampler.prior is not None
    record = {
        "dataset": study.dataset,
        "alpha_used": sampler.alpha,
        **_summary(traces[:, burn_in:]),
        "n_sweeps": sampler.n_sweeps,
        "burn_in": burn_in,
        "prior": {"a_alpha": sampler.prior.a_alpha, "b_alpha": sampler.prior.b_alpha},
        "trace": thinned(traces[0]),
        "chains": [_summary(trace[burn_in:]) | {"trace": thinned(trace)} for trace in traces],
        "convergence": convergence_of(sampler),
    }
    summary.write_text(json.dumps(record), encoding="utf-8")


def _summary(draws: Floats) -> dict[str, Any]:
    q05, q95 = np.quantile(draws, [0.05, 0.95])
    return {"mean": draws.mean(), "sd": draws.std(), "q05": q05, "q95": q95}
