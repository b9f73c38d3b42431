"""The steps that start from saved fits: pooling chains, summarising α, and the adjustment."""

import json
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator

from densreg._arrays import slices
from densreg._typing import Floats, TableLike
from densreg.distributions.particles import Particles
from densreg.estimators.base import load
from densreg.evaluation.scores import coverage, point_scores
from densreg.mdp.adjusted import AdjustedRegressor
from densreg.mdp.convergence import convergence, warn_of_disagreement
from densreg.mdp.estimator import MDPRegressor, pooled
from densreg.pipeline.measure import Measurement, measuring, thinned
from densreg.pipeline.scoring import Scored
from densreg.pipeline.split_file import Split
from densreg.pipeline.steps.fit_batch import score_state

PARTICLE_BLOCK_ROWS = 256


def pool_chains(
    *, split: Path, chains: list[Path], model: Path, method: str, n_chains: int, **outputs: Path
) -> None:
    """Check that one split's Gibbs chains agree, score each, and pool and score `n_chains`.

    A chain beyond those is there only for the check.
    """
    study, samplers = Split.load(split), [load(path) for path in chains]
    summaries, rows = zip(*(_alone(each, study) for each in samplers), strict=True)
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

    scored = score_state(state, study, study.train_rows, method, measurement)
    for name in "error", "log_score":
        scored.rows[f"chain_{name}"] = np.array([each[name] for each in rows])
    scored.details |= {
        "burn_in": state.settings.burn_in,
        "chains": summaries,
        "n_pooled": n_chains,
        "convergence": _as_records(table),
    }
    scored.write(**outputs)
    for path in chains:  # also those of an edited sampler, and any that a kill cut short
        for checkpoint in path.parent.glob("*.checkpoint"):
            checkpoint.unlink()


def _alone(chain: MDPRegressor, split: Split) -> tuple[dict[str, Any], dict[str, Any]]:
    """One chain's summary, and its scores of each test row."""
    dist = chain.predict_dist(split.own_rows(split.test_rows)[0])
    density = SimpleNamespace(logpdf=dist.logpdf)  # its CRPS and intervals are slow, and not shown
    measurement = Measurement(**chain.notes_["measurement"])
    fitted = split.train_rows, chain.fitted_values_
    scored = Scored.of(split, "gibbs", measurement, dist.mean(), density, fitted, own_units=True)
    summary: dict[str, Any] = {
        "minutes": measurement.minutes,
        "log_score": scored.rows["log_score"].mean(),
        "trace": {name: thinned(values) for name, values in chain.trace_.items()},
    }
    test_scores = point_scores(scored.rows["error"], scored.rows["observed"])
    for part, found in {"train": scored.fit_scores, "test": test_scores}.items():
        for name in "rmse", "mape":
            summary[f"{part}_{name}"] = found[name].mean() if name in found else None
    return summary, scored.rows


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
    method: str,
    n_neighbors: int | str,
    **outputs: Path,
) -> None:
    """Apply the regression adjustment to a saved VSUGS fit, and score it."""
    study = Split.load(split)
    vsugs: MDPRegressor = load(unadjusted)
    adjusted = AdjustedRegressor(FrozenEstimator(vsugs), n_neighbors="auto")
    train, (X, Y) = study.own_rows(study.train_rows), study.own_rows(study.test_rows)
    with measuring() as measurement:
        dist = _particles(adjusted.fit(*train).set_params(n_neighbors=n_neighbors), X)
    adjusted.save(model)
    scored = Scored.of(study, method, measurement, dist.mean(), dist, own_units=True)
    curve = _curve(adjusted, dist, X, Y.to_numpy(), study)
    scored.details |= {"algorithm": "adjusted", "neighbors": curve}
    scored.write(**outputs)


def _particles(adjusted: AdjustedRegressor, X: TableLike) -> Particles:
    """The library would defer a large prediction, and search for neighbours at every score."""
    dists: list[Any] = [
        adjusted.predict_dist(X[rows]) for rows in slices(len(X), PARTICLE_BLOCK_ROWS)
    ]
    particles, sample = zip(*((dist.particles, dist.sample) for dist in dists), strict=True)
    return Particles(np.concatenate(particles), dists[0].names, np.concatenate(sample))


def _curve(
    adjusted: AdjustedRegressor, scored: Particles, X: TableLike, Y: Floats, split: Split
) -> dict[str, Any]:
    """The error at each k. The test figures are for display: k has been chosen by now."""
    chosen, errors = adjusted.n_neighbors_, adjusted.neighbor_errors_
    widest = scored
    if max(errors) > chosen:
        widest = _particles(adjusted.set_params(n_neighbors=max(errors)), X)
    # Particles come nearest first, so one search serves every smaller k, up to ties in distance.
    dists = [
        Particles(scored.particles if k == chosen else widest.particles[:, :k], scored.names)
        for k in errors
    ]
    by_k = [point_scores((dist.mean() - Y) / split.y_scale, split.Y_test) for dist in dists]
    return {
        "chosen": chosen,
        "k": list(errors),
        "train_rmse": list(errors.values()),
        **{f"test_{name}": [scores[name].mean() for scores in by_k] for name in by_k[0]},
        "test_coverage90": [coverage(dist, Y, 0.9).mean() for dist in dists],
    }
