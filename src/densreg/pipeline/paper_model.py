"""What the steps that fit the paper's model have in common."""

from pathlib import Path
from typing import Any

import numpy as np

from densreg._typing import Ints
from densreg.estimators.scaling import Scaler
from densreg.estimators.schema import NUMBER
from densreg.mdp.design import Design, KernelBasis
from densreg.mdp.encoding import PlainEncoding
from densreg.mdp.estimator import MDPRegressor
from densreg.mdp.model import Prior
from densreg.pipeline.measure import Measurement, thinned
from densreg.pipeline.scoring import EXAMPLE_ROWS, Scored
from densreg.pipeline.split_file import Split


def load_design(path: Path, rows: Split) -> Design:
    """What lets a model take the split's table as it is, and answer in its units."""
    X = rows.own_rows(slice(None))[0]
    encoding = PlainEncoding.learn(X.iloc[rows.train_rows])
    plain = set(encoding.kinds) == {NUMBER} and X.notna().all(axis=None)
    with np.load(path) as arrays:
        kernel = KernelBasis(arrays["centres"], float(arrays["kappa2"]))
        scalers = Scaler(*arrays["inputs"]), Scaler(*arrays["responses"])
    return Design(*scalers, kernel, None if plain else encoding)


def new_model(
    algorithm: str, split: Split, basis: Path, seed: int, prior: dict[str, Any], **params: Any
) -> MDPRegressor:
    """The paper's protocol has one start."""
    design = load_design(basis, split)
    model = MDPRegressor(algorithm, basis=design, prior=Prior(**prior), n_starts=1)
    return model.set_params(random_state=seed, **params)


def score(
    model: MDPRegressor, split: Split, train_rows: Ints, method: str, measurement: Measurement
) -> Scored:
    """Score a model that was given the table's own rows, those at `train_rows`."""
    X, fitted = split.own_rows(split.test_rows)[0], (train_rows, model.fitted_values_)
    # A few rows of a Gibbs run fit in memory; a slice of all would be rebuilt at each grid point.
    dist, first = model.predict_dist(X), model.predict_dist(X[:EXAMPLE_ROWS])
    scored = Scored.of(
        split, method, measurement, dist.mean(), dist, fitted, own_units=True, first_rows=first
    )
    scored.fit_scores["n_occupied"] = model.n_occupied_
    traces = {name: np.atleast_2d(values) for name, values in model.trace_.items()}
    if model.sample_alpha:
        scored.fit_scores["alpha"] = traces["alpha"][:, model.burn_in :].mean()
    if model.cap_reached_:
        scored.details["warnings"].append(
            f"All {model.n_components} components are in use, so a larger n_components could "
            "change the fit."
        )
    scored.details["algorithm"] = model.method
    scored.details["trace"] = {name: thinned(chains[0]) for name, chains in traces.items()}
    return scored


def convergence_of(model: MDPRegressor) -> list[dict[str, Any]]:
    table = model.convergence_.astype(object)
    return table.where(table.notna(), None).reset_index().to_dict("records")
