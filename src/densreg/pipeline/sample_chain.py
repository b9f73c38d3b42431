"""Run one chain of the Gibbs sampler on one split."""

from pathlib import Path
from typing import Any

from densreg.mdp.state import chain_seed
from densreg.pipeline.measure import measuring
from densreg.pipeline.paper_model import new_model
from densreg.pipeline.split_file import Split


def run(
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
    sampler = new_model("gibbs", study, basis, seed, prior, **params)
    (X, Y), interrupted = study.own_rows(study.train_rows), saved.exists()
    with measuring() as measurement:
        sampler.fit(X, Y, checkpoint=saved, keep_checkpoint=True)
    if interrupted:
        measurement.warnings.append(
            "An earlier attempt left a checkpoint, so the time may cover only part of the fit."
        )
    sampler.notes_["measurement"] = vars(measurement)
    sampler.save(model)
