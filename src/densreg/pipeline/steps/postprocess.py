"""The steps that start from saved fits: pooling chains, summarising α, and the adjustment."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator

from densreg._arrays import slices
from densreg._typing import Floats, TableLike
from densreg.distributions.particles import Particles
from densreg.estimators.base import load
from densreg.mdp.adjusted import AdjustedRegressor
from densreg.mdp.convergence import convergence, warn_of_disagreement
from densreg.mdp.estimator import MDPRegressor, pooled
from densreg.pipeline.forecast import INTERVAL_LEVEL, Answers, Forecast
from densreg.pipeline.measure import measuring, thinned
from densreg.pipeline.split_file import Split
from densreg.pipeline.steps.fit_batch import forecast_of

PARTICLE_BLOCK_ROWS = 256


def pool_chains(
    *, split: Path, chains: list[Path], model: Path, forecast: Path, method: str, n_chains: int
) -> None:
    """Check that one split's Gibbs chains agree, keep the answers of each, and pool `n_chains`.

    A chain beyond those is there only for the check.
    """
    study, samplers = Split.load(split), [load(path) for path in chains]
    alone = [_alone(each, study) for each in samplers] if len(chains) > 1 else []
    summaries = [
        {
            "minutes": each.notes_["measurement"]["minutes"],
            "trace": {name: thinned(values) for name, values in each.trace_.items()},
        }
        for each in samplers
    ]
    notes = [text for each in samplers for text in each.notes_["measurement"]["warnings"]]
    with measuring() as measurement:
        table = convergence(pooled(samplers).kept_diagnostics.monitored, len(chains))
        if n_chains > 1:
            warn_of_disagreement(table, len(chains))
    state = pooled(samplers[:n_chains])
    del samplers  # their draws are as large as the pooled ones
    measurement.minutes = float(np.mean([each["minutes"] for each in summaries[:n_chains]]))
    measurement.warnings = list(dict.fromkeys(notes + measurement.warnings))
    state.save(model)

    kept = forecast_of(state, study, study.train_rows, method, measurement)
    kept.variants = alone or [replace(kept.answers, draws=None, interval=None)]
    kept.details |= {
        "burn_in": state.settings.burn_in,
        "chains": summaries,
        "n_pooled": n_chains,
        "convergence": _as_records(table),
    }
    kept.save(forecast)
    for path in chains:  # also those of an edited sampler, and any that a kill cut short
        for checkpoint in path.parent.glob("*.checkpoint"):
            checkpoint.unlink()


def _alone(chain: MDPRegressor, split: Split) -> Answers:
    """One chain's answers, without its draws and intervals, which are slow and not shown."""
    dist = chain.predict_dist(split.own_rows(split.test_rows)[0])
    return Answers(
        dist.mean(), log_density=dist.logpdf(split.test_cells), fitted=chain.fitted_values_
    )


def _as_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).reset_index().to_dict("records")


def summarise_alpha(*, model: Path, summary: Path, dataset: str) -> None:
    sampler: MDPRegressor = load(model)
    traces, burn_in = np.atleast_2d(sampler.trace_["alpha"]), sampler.burn_in
    table = sampler.convergence_
    if sampler.n_chains > 1:
        with measuring():  # it logs the warning
            warn_of_disagreement(table, sampler.n_chains)
    assert sampler.prior is not None
    record = {
        "dataset": dataset,
        "alpha_used": sampler.alpha,
        **_summary(traces[:, burn_in:]),
        "n_sweeps": sampler.n_sweeps,
        "burn_in": burn_in,
        "prior": {"a_alpha": sampler.prior.a_alpha, "b_alpha": sampler.prior.b_alpha},
        "trace": thinned(traces[0]),
        "chains": [_summary(trace[burn_in:]) | {"trace": thinned(trace)} for trace in traces],
        "convergence": _as_records(table),
    }
    summary.write_text(json.dumps(record), encoding="utf-8")


def _summary(draws: Floats) -> dict[str, Any]:
    q05, q95 = np.quantile(draws, [0.05, 0.95])
    return {"mean": draws.mean(), "sd": draws.std(), "q05": q05, "q95": q95}


def adjust(
    *,
    split: Path,
    unadjusted: Path,
    model: Path,
    forecast: Path,
    method: str,
    n_neighbors: int | str,
) -> None:
    """Apply the regression adjustment to a saved VSUGS fit."""
    study = Split.load(split)
    vsugs: MDPRegressor = load(unadjusted)
    adjusted = AdjustedRegressor(FrozenEstimator(vsugs), n_neighbors="auto")
    train, (X, _) = study.own_rows(study.train_rows), study.own_rows(study.test_rows)
    with measuring() as measurement:
        dist = _particles(adjusted.fit(*train).set_params(n_neighbors=n_neighbors), X)
    adjusted.save(model)
    kept = Forecast.of(study, method, measurement, dist.mean(), dist)
    errors = adjusted.neighbor_errors_
    curve = {
        "chosen": adjusted.n_neighbors_,
        "k": list(errors),
        "train_rmse": list(errors.values()),
    }
    kept.details |= {"algorithm": "adjusted", "neighbors": curve}
    kept.variants = _at_each_k(adjusted, dist, X)
    kept.save(forecast)


def _particles(adjusted: AdjustedRegressor, X: TableLike) -> Particles:
    """The library would defer a large prediction, and search for neighbours at every score."""
    dists: list[Any] = [
        adjusted.predict_dist(X[rows]) for rows in slices(len(X), PARTICLE_BLOCK_ROWS)
    ]
    particles, sample = zip(*((dist.particles, dist.sample) for dist in dists), strict=True)
    return Particles(np.concatenate(particles), dists[0].names, np.concatenate(sample))


def _at_each_k(adjusted: AdjustedRegressor, chosen: Particles, X: TableLike) -> list[Answers]:
    own_k, every_k = adjusted.n_neighbors_, list(adjusted.neighbor_errors_)
    widest = chosen
    if max(every_k) > own_k:
        widest = _particles(adjusted.set_params(n_neighbors=max(every_k)), X)
    # Particles come nearest first, so one search serves every smaller k, up to ties in distance.
    dists = [
        Particles(chosen.particles if k == own_k else widest.particles[:, :k], chosen.names)
        for k in every_k
    ]
    return [
        Answers(dist.mean(), interval=np.array(dist.interval(INTERVAL_LEVEL))) for dist in dists
    ]
