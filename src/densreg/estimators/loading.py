"""Opening a model file, whichever estimator wrote it."""

from importlib import import_module
from typing import Any

import numpy as np

from densreg.errors import ModelFileError
from densreg.estimators.base import DistributionRegressor
from densreg.io.model_file import PathLike, reading_record

MODULES = {
    "AdjustedRegressor": "mdp.adjusted",
    "DensityRegressor": "density.estimator",
    "MDPRegressor": "mdp.estimator",
}
"""Only the estimator that a file holds is imported."""


def load(path: PathLike) -> Any:
    """The estimator that `save` wrote to `path`. Loading runs no code from the file.

    Raises `ModelFileError` if the file is damaged, is no model file, or is from a newer release.
    """
    with reading_record(path) as record:
        return estimator_in(record, path)


def estimator_in(whole: dict[str, Any], path: PathLike) -> Any:
    """Call this inside `reading_record`, which reports a failure as damage."""

    def restore(record: dict[str, Any]) -> DistributionRegressor:
        name = record["estimator"]
        if name not in MODULES:
            raise ModelFileError(f"{path} holds a {name!r}, which needs a newer densreg.")
        module = import_module(f"densreg.{MODULES[name]}")
        return getattr(module, name)._import(record, restore)

    model = restore(whole)
    # The parts were checked one by one; a prediction shows whether they fit together.
    with np.errstate(all="ignore"):
        model._predict_checked(np.broadcast_to(0.0, (1, model.n_features_in_))).mean()
    return model
