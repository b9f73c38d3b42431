"""Fit and score a user's estimator, which needs only `fit` and `predict`."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from densreg._typing import Floats
from densreg.pipeline.evaluation import write_evaluation
from densreg.pipeline.measure import measuring
from densreg.pipeline.split_file import Split
from densreg.pipeline.streams import job_seed


def run(
    *,
    split: Path,
    scores: Path,
    details: Path,
    dataset: str,
    seed: int,
    method: str,
    estimator: str,
    params: dict[str, Any],
) -> None:
    rows = Split.load(split)
    create = _find(estimator, method)
    if "random_state" in inspect.signature(create).parameters:
        params = {"random_state": job_seed(seed, "fit", dataset, method), **params}
    models = [create(**params)]
    as_table = takes_table(models[0])
    print(f"{estimator} gets {'the table as it is' if as_table else 'standardised arrays'}.")
    X: Any
    Y: Any
    if as_table:  # in the table's order, as `densreg fit` would meet the rows
        order = np.sort(rows.train_rows)
        (X, Y), (X_test, _) = rows.own_rows(order), rows.own_rows(rows.test_rows)
        columns = [Y[name] for name in Y]
    else:
        X, Y, X_test = rows.X_train, rows.Y_train, rows.X_test
        columns = list(Y.T)

    try:
        with measuring() as measurement:
            # scikit-learn's convention for a single response is a vector.
            models[0].fit(X, Y if len(columns) > 1 else columns[0])
    except ValueError as refusal:
        if len(columns) == 1 or (as_table and _has_tag(models[0], "target_tags", "multi_output")):
            raise
        models = [create(**params) for _ in columns]
        with measuring() as measurement:
            for model, y in zip(models, columns, strict=True):
                model.fit(X, y)
        measurement.warnings.append(
            f"Fitted to each response alone, because a joint fit raised: {refusal}"
        )

    prediction = np.column_stack([model.predict(X_test) for model in models])
    _check(prediction, rows.Y_test, estimator)
    joint: Any = models[0] if len(models) == 1 else None
    fitted_values = getattr(joint, "fitted_values_", None)
    if fitted_values is not None:
        fitted_values = np.column_stack([fitted_values])
        if as_table:
            fitted_values = fitted_values[np.searchsorted(order, rows.train_rows)]
    write_evaluation(
        scores,
        details,
        split=rows,
        method=method,
        measurement=measurement,
        prediction=prediction,
        dist=joint.predict_dist(X_test) if hasattr(joint, "predict_dist") else None,
        fitted_values=fitted_values,
        own_units=as_table,
    )


def takes_table(model: Any) -> bool:
    """Decide whether an estimator gets the table as it is, or else standardised arrays.

    Its own `takes_table` settles it. Otherwise it gets the table if it declares that it takes text,
    or if it picks columns by name or type, which no array allows.
    """
    if hasattr(model, "takes_table"):
        return bool(model.takes_table)
    return _has_tag(model, "input_tags", "string") or _picks_columns(model)


def _has_tag(model: Any, group: str, tag: str) -> bool:
    with suppress(AttributeError):  # a plain class has no tags
        return getattr(getattr(model.__sklearn_tags__(), group), tag)
    return False


def _picks_columns(model: Any) -> bool:
    """Whether the estimator holds, at any depth, a ColumnTransformer that needs a data frame."""
    if not hasattr(model, "__sklearn_tags__"):  # it is spared scikit-learn's slow import
        return False
    from sklearn.compose import ColumnTransformer, make_column_selector

    with suppress(AttributeError):  # `get_params` fails on a class that renames its arguments
        return any(
            isinstance(column, str | make_column_selector)
            for part in model.get_params().values()
            if isinstance(part, ColumnTransformer)
            for *_, columns in part.transformers
            for column in np.ravel(columns)
        )
    return False


def _find(estimator: str, method: str) -> Callable[..., Any]:
    module, _, name = estimator.partition(":")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"methods.{method}.estimator: cannot load {estimator} ({error}). Check the name, and "
            "install the module or put it in the working directory."
        ) from error


def _check(prediction: Floats, Y: Floats, estimator: str) -> None:
    if prediction.shape != Y.shape:
        raise ValueError(
            f"{estimator} predicted an array of shape {prediction.shape}. It must return a row "
            f"for each test row and a column for each response, {Y.shape}."
        )
    if not np.isfinite(prediction).all():
        raise ValueError(f"{estimator} predicted NaN or infinity, which cannot be scored.")
