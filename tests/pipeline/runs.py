"""Running the steps that split and fit, in the working directory."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from densreg.pipeline.split_file import Split
from densreg.pipeline.steps import (
    basis,
    fit_batch,
    fit_estimator,
    fit_vsugs,
    postprocess,
    sample_chains,
    score,
    simulate,
    split,
)
from tests.pipeline.support import read_scores

SPLIT, BASIS, MODEL = Path("split.npz"), Path("basis.npz"), Path("model.densreg")
FORECAST = Path("forecast.npz")
TABLE_FILE = Path("my table.csv")
FILES = {
    "scores": "scores.csv",
    "details": "details.json",
    "predictions": "predictions.csv",
    "rows": "rows.npz",
}
PARAMS = {"n_components": 4, "alpha": 1, "n_sweeps": 40, "burn_in": 20, "thin": 2}


def with_units(*names):
    return {*names, *(f"{name}_in_units" for name in names)}


POINT_SCORES = {"minutes", "mape", "rmse_truth"} | with_units("rmse", "mae")
DRAW_SCORES = {"coverage50", "coverage90"} | with_units("crps", "energy_score", "interval_score")
DENSITY_SCORES = DRAW_SCORES | {"kl"} | with_units("log_score")


def files(folder="."):
    Path(folder).mkdir(exist_ok=True)
    return {name: Path(folder, file) for name, file in FILES.items()}


def outputs(folder="."):
    found = files(folder)
    return read_scores(found["scores"]), json.loads(found["details"].read_text())


def scored(folder=".", **metrics):
    score.run(splits=[SPLIT], forecasts=[FORECAST], metrics=metrics, **files(folder))
    return outputs(folder)


def predictions(folder="."):
    return pd.read_csv(files(folder)["predictions"])


def row_scores(folder="."):
    return dict(np.load(files(folder)["rows"]))


def run_chain(number, **params):
    Path(f"chain{number}").mkdir(exist_ok=True)
    model = Path(f"chain{number}", MODEL)
    sample_chains.sample_chain(
        split=SPLIT,
        basis=BASIS,
        model=model,
        chain=number,
        params=PARAMS | params,
        prior={},
        checkpoint="code.checkpoint",
    )
    return model


def fit_paper(method, folder=".", n_pooled=2, **settings):
    common = {"split": SPLIT, "model": MODEL, "method": method, "forecast": FORECAST}
    if method == "gibbs":
        chains = [run_chain(k, **settings) for k in (1, 2)]
        postprocess.pool_chains(**common, chains=chains, n_chains=n_pooled)
    else:
        params = PARAMS | {"warm_up": 60, "max_iter": 10}
        step = fit_vsugs if method == "vsugs" else fit_batch
        step.run(**common, basis=BASIS, algorithm=method, params=params, prior={}, **settings)
    return scored(folder)


def fit_own(estimator, model=None, **params):
    method = {"method": "mine", "estimator": estimator, "params": params}
    fit_estimator.run(split=SPLIT, forecast=FORECAST, model=model, **method)
    return scored()


def split_files(files, **settings):
    split.run(files=files, split=SPLIT, **{"dataset": "d", "seed": 0} | settings)
    return Split.load(SPLIT)


def split_table(table, **settings):
    """Save a data frame as a user's table, and split it."""
    table.to_csv(TABLE_FILE, index=False)
    return split_files([TABLE_FILE], **{"source": "table", "checksums": []} | settings)


def study(n_responses=2, **reading):
    sizes = {"n_train": 150, "n_test": 30, "n_inputs": 2, "n_responses": n_responses}
    simulate.run(split=SPLIT, dataset='d, "x"', seed=0, **sizes)
    basis.run(split=SPLIT, basis=BASIS, n_basis=8, **reading)
    return Split.load(SPLIT)


def metrics(scores):
    return {metric for _, metric, _ in scores}
