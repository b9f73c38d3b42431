"""Pool the Gibbs chains of one split, check that they agree, and score them together and apart."""

from pathlib import Path
from typing import Any

import numpy as np

from densreg._typing import Floats
from densreg.estimators.base import load
from densreg.mdp.estimator import MDPRegressor, pooled
from densreg.pipeline.measure import measuring, thinned
from densreg.pipeline.paper_model import convergence_of, score
from densreg.pipeline.scoring import point_scores
from densreg.pipeline.split_file import Split


def run(*, split: Path, chains: list[Path], model: Path, method: str, **outputs: Path) -> None:
    study, samplers = Split.load(split), [load(path) for path in chains]
    summaries, errors, log_scores = zip(*(_alone(each, study) for each in samplers), strict=True)
    notes = [text for each in samplers for text in each.notes_["measurement"]["warnings"]]
    with measuring() as measurement:
        regressor = pooled(samplers)
    del samplers  # their draws are as large as the pooled ones
    measurement.minutes = float(np.mean([summary["minutes"] for summary in summaries]))
    measurement.warnings = list(dict.fromkeys(notes + measurement.warnings))
    regressor.save(model)

    scored = score(regressor, study, study.train_rows, method, measurement)
    scored.rows |= {"chain_error": np.array(errors), "chain_log_score": np.array(log_scores)}
    scored.details |= {
        "burn_in": regressor.burn_in,
        "chains": summaries,
        "convergence": convergence_of(regressor),
    }
    scored.write(**outputs)
    for path in chains:  # also those of an edited sampler, and any that a kill cut short
        for checkpoint in path.parent.glob("*.checkpoint"):
            checkpoint.unlink()


def _alone(chain: MDPRegressor, split: Split) -> tuple[dict[str, Any], Floats, Floats]:
    """One chain's summary, and its errors and log scores on the standardised test rows."""
    X, Y = split.own_rows(split.test_rows)
    dist = chain.predict_dist(X)
    error = (dist.mean() - Y.to_numpy()) / split.y_scale
    log_score = dist.logpdf(Y) + np.log(split.y_scale).sum()
    fitted = (chain.fitted_values_ - split.y_mean) / split.y_scale
    summary: dict[str, Any] = {
        "minutes": chain.notes_["measurement"]["minutes"],
        "log_score": log_score.mean(),
        "trace": {name: thinned(values) for name, values in chain.trace_.items()},
    }
    parts = {"train": (fitted - split.Y_train, split.Y_train), "test": (error, split.Y_test)}
    for part, pair in parts.items():
        found = {name: values.mean() for name, values in point_scores(*pair).items()}
        summary |= {f"{part}_{name}": found.get(name) for name in ("rmse", "mape")}
    return summary, error, log_score
