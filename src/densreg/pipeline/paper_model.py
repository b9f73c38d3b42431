"""What the steps that fit the paper's model have in common."""

from pathlib import Path
from typing import Any

import numpy as np

from densreg._typing import Ints
from densreg.mdp.estimator import MDPRegressor
from densreg.mdp.prior import Prior
from densreg.pipeline.basis import load_design
from densreg.pipeline.evaluation import Scored
from densreg.pipeline.measure import Measurement, thinned
from densreg.pipeline.split_file import Split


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
    dist = model.predict_dist(split.own_rows(split.test_rows)[0])
    fitted = train_rows, model.fitted_values_
    scored = Scored.of(split, method, measurement, dist.mean(), dist, fitted, own_units=True)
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
