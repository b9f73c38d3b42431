"""Fit batch variational Bayes on one split, and save the model and its forecast."""

from pathlib import Path
from typing import Any

import numpy as np

from densreg._typing import Ints
from densreg.estimators.base import predictions
from densreg.estimators.validation import Findings
from densreg.mdp.batch import fit_batch
from densreg.mdp.predictive import MDPPredictor
from densreg.mdp.state import Algorithm, MDPState
from densreg.pipeline.forecast import EXAMPLE_ROWS, Forecast
from densreg.pipeline.measure import Measurement, measuring, thinned
from densreg.pipeline.split_file import Split
from densreg.pipeline.steps.basis import settings_on


def run(**job: Any) -> None:
    fit_and_forecast(fit_batch, **job)


def fit_and_forecast(
    fit: Algorithm,
    *,
    split: Path,
    basis: Path,
    model: Path,
    forecast: Path,
    method: str,
    algorithm: str,
    params: dict[str, Any],
    prior: dict[str, Any],
    row_order: str = "random",
) -> None:
    study = Split.load(split)
    settings = settings_on(basis, study, algorithm, params, prior)
    train_rows = np.sort(study.train_rows) if row_order == "file" else study.train_rows
    seed = study.job_seed("fit", algorithm)
    state, X, Y = MDPState.begin(settings, *study.own_rows(train_rows), seed)
    with measuring() as measurement:
        state = state.fitted_by(fit, X, Y, Findings())
    state.save(model)
    forecast_of(state, study, train_rows, method, measurement).save(forecast)


def forecast_of(
    state: MDPState, split: Split, train_rows: Ints, method: str, measurement: Measurement
) -> Forecast:
    """The forecast of a fit by any algorithm to the table's own rows, those at `train_rows`."""
    settings, predictor = state.settings, MDPPredictor(state)
    X = settings.cells(split.own_rows(split.test_rows)[0])
    fitted = train_rows, state.kept_diagnostics.fitted_values
    # A few rows of a Gibbs run fit in memory; a slice of all would be rebuilt at each grid point.
    dist, first = predictions(predictor, X), predictions(predictor, X[:EXAMPLE_ROWS])
    forecast = Forecast.of(split, method, measurement, dist.mean(), dist, fitted, first_rows=first)
    forecast.facts["n_occupied"] = state.n_occupied
    if settings.sample_alpha:
        forecast.facts["alpha"] = state.traces["alpha"][:, settings.burn_in :].mean()
    if state.n_occupied == settings.n_components:
        forecast.details["warnings"].append(
            f"All {settings.n_components} components are in use, so a larger n_components could "
            "change the fit."
        )
    forecast.details["algorithm"] = settings.method
    forecast.details["trace"] = {name: thinned(chains[0]) for name, chains in state.traces.items()}
    return forecast
