"""Opening a model file, whichever estimator wrote it."""

from importlib import import_module
from typing import Any

import numpy as np

from densreg.errors import ModelFileError
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.findings import Findings
from densreg.io.model_file import PathLike, as_damage, read_record
from densreg.io.records import entry

ESTIMATOR_MODULES = {
    "AdjustedRegressor": "densreg.mdp.adjusted",
    "DensityRegressor": "densreg.density.estimator",
    "MDPRegressor": "densreg.mdp.estimator",
    "PosteriorRegressor": "densreg.priorcheck.amortised",
}
"""Only the estimator that a file holds is imported."""


def load(path: PathLike) -> Any:
    """The estimator that `save` wrote to `path`. Loading runs no code from the file.

    Raises `ModelFileError` if the file is damaged, is no model file, or is from a newer release.
    """

    def restore(record: dict[str, Any]) -> DistributionRegressor:
        name = entry(record, "estimator", str)
        if name not in ESTIMATOR_MODULES:
            raise ModelFileError(f"{path} holds a {name!r}, which needs a newer densreg.")
        model = getattr(import_module(ESTIMATOR_MODULES[name]), name)._import(record, restore)
        model.findings_, model.notes_ = Findings(), entry(record, "notes", dict[str, Any])
        return model

    record = read_record(path)
    with as_damage(path, ValueError):
        model = restore(record)
    with as_damage(path, ValueError, IndexError, ArithmeticError):
        _try_a_prediction(model)
    return model


def _try_a_prediction(model: DistributionRegressor) -> None:
    """The parts were checked one by one; a prediction shows whether they fit together."""
    with np.errstate(all="ignore"):
        dist = model._predict_checked(np.broadcast_to(0.0, (1, model.n_features_in_)))
        mean = dist.mean()
        answers = [mean, dist.std(), dist.logpdf(np.nan_to_num(mean)) if dist.has_density else 0]
    if any(np.isnan(answer).any() for answer in answers):
        raise ValueError("it predicts NaN")
