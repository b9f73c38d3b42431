"""Run the Gibbs sampler. These are the longest jobs, so they judge and score nothing."""

from functools import partial
from pathlib import Path
from typing import Any

from densreg.estimators.validation import Findings
from densreg.mdp.gibbs import chain_seed, fit_gibbs
from densreg.mdp.state import MDPSettings, MDPState
from densreg.pipeline.measure import measuring
from densreg.pipeline.split_file import Split
from densreg.pipeline.steps.basis import settings_on

KEPT_DRAWS = 100
"""Enough to judge the chains of α by; the trace holds every α."""


def sample_chain(
    *,
    split: Path,
    basis: Path,
    model: Path,
    chain: int,
    params: dict[str, Any],
    prior: dict[str, Any],
    checkpoint: str,
) -> None:
    """The checkpoint is no output of the rule, as Snakemake would delete it when the job fails.

    It lies beside `model` and outlives the job, which could be killed before its output is safe.
    `pool_chains` removes it.
    """
    study, saved = Split.load(split), model.with_name(checkpoint)
    seed = chain_seed(study.job_seed("fit", "gibbs"), chain)
    _sample(settings_on(basis, study, "gibbs", params, prior), study, seed, model, saved)


def sample_alpha(
    *, split: Path, basis: Path, model: Path, params: dict[str, Any], prior: dict[str, Any]
) -> None:
    """A short run that samples α, to set beside the value at which the fits hold it."""
    study, thin = Split.load(split), max(1, (params["n_sweeps"] - params["burn_in"]) // KEPT_DRAWS)
    params = params | {"sample_alpha": True, "thin": thin}
    settings = settings_on(basis, study, "gibbs", params, prior)
    _sample(settings, study, study.job_seed("sample_alpha"), model, None)


def _sample(
    settings: MDPSettings, split: Split, seed: int, model: Path, checkpoint: Path | None
) -> None:
    state, X, Y = MDPState.begin(settings, *split.own_rows(split.train_rows), seed)
    interrupted = checkpoint is not None and checkpoint.exists()
    with measuring() as measurement:
        state = state.fitted_by(partial(fit_gibbs, checkpoint=checkpoint), X, Y, Findings())
    if interrupted:
        measurement.warnings.append(
            "An earlier attempt left a checkpoint, so the time may cover only part of the fit."
        )
    state.save(model, measurement=vars(measurement))
