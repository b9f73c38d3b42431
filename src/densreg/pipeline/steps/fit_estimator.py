"""Fit a user's estimator, which needs only `fit` and `predict`.

Two things are found out by trying: whether it needs a data frame after all, and whether it refuses
several responses. The rest is read from its attributes, tags and signatures.
"""

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from densreg._typing import Floats, Ints
from densreg.distributions.maps import Lattice
from densreg.distributions.mixture import Mixture
from densreg.estimators.target_types import COUNT, UNTYPED, TargetType
from densreg.pipeline.forecast import Forecast
from densreg.pipeline.measure import Measurement, measuring
from densreg.pipeline.split_file import Split
from densreg.pipeline.user_code import is_ours, load_callable
from densreg.pipeline.user_distribution import checked, is_discrete

_WHOLE_NUMBERS = TargetType(COUNT, declared=True, lattice=Lattice())
"""Stands for a response whose distribution is one of SciPy's discrete ones."""
_NEEDS_A_FRAME = AttributeError, IndexError
"""What an array raises when it is asked for a named column or a method of a data frame."""


class _EstimatorFit(NamedTuple):
    models: list[Any]
    """One for all responses, or one for each."""
    measurement: Measurement
    as_table: bool
    train_rows: Ints
    X_test: Any


def run(
    *,
    split: Path,
    forecast: Path,
    method: str,
    estimator: str,
    params: dict[str, Any],
    stream: str | None = None,
    takes_table: bool | None = None,
    model: Path | None = None,
) -> None:
    study, factory = Split.load(split), load_callable(estimator, f"methods.{method}.estimator")
    if "random_state" in inspect.signature(factory).parameters:
        params = {"random_state": study.job_seed("fit", stream or method), **params}
    create = partial(factory, **params)
    as_table = wants_table(create()) if takes_table is None else takes_table
    try:
        fit = _fit(create, study, bool(as_table))
    except _NEEDS_A_FRAME as refusal:
        if as_table is not None:
            raise
        print(f"{estimator} failed on arrays: {refusal}")
        fit = _fit(create, study, as_table=True)
    print(f"{estimator} got {'the table as it is' if fit.as_table else 'standardised arrays'}.")

    prediction = np.column_stack([each.predict(fit.X_test) for each in fit.models])
    _check(prediction, study.Y_test, estimator)
    dist, types = _distribution(fit, prediction, estimator)
    fitted = None
    if hasattr(fit.models[0], "fitted_values_"):
        fitted = fit.train_rows, np.column_stack([each.fitted_values_ for each in fit.models])
    if model:
        fit.models[0].save(model)
    Forecast.of(
        study,
        method,
        fit.measurement,
        prediction,
        dist,
        fitted,
        own_units=fit.as_table,
        types=types,
    ).save(forecast)


def _fit(create: Callable[[], Any], split: Split, as_table: bool) -> _EstimatorFit:
    X: Any
    Y: Any
    models = [create()]
    # DensityRegressor, or its adjustment, which refuses a censored value itself
    ours = as_table and _is_densreg_model(models[0])
    learns_cells = ours and _has_tag(models[0], "input_tags", "allow_nan")
    learns_cells |= as_table and getattr(models[0], "takes_cells", False)
    if not learns_cells:
        _refuse_censored(split, type(models[0]).__name__)
    if as_table:  # in the table's order, as `densreg fit` would meet the rows
        train_rows = np.sort(split.train_rows)
        if learns_cells:
            train_rows = np.union1d(train_rows, split.partial_rows)
        X, Y = split.own_rows(train_rows, words=learns_cells)
        X_test = split.own_rows(split.test_rows)[0]
        if learns_cells:
            _order_words(Y, split, models[0] if ours else None)
        columns = [Y[name] for name in Y]
    else:
        train_rows, X, Y, X_test = split.train_rows, split.X_train, split.Y_train, split.X_test
        columns = list(Y.T)
    try:
        with measuring() as measurement:
            # scikit-learn's convention for a single response is a vector.
            _learn(models[0], X, Y if len(columns) > 1 else columns[0], split, train_rows)
    except ValueError as refusal:
        if len(columns) == 1 or (as_table and _has_tag(models[0], "target_tags", "multi_output")):
            raise
        models = [create() for _ in columns]
        with measuring() as measurement:
            for model, y in zip(models, columns, strict=True):
                _learn(model, X, y, split, train_rows)
        measurement.warnings.append(
            f"Fitted to each response alone, because a joint fit raised: {refusal}"
        )
    return _EstimatorFit(models, measurement, as_table, train_rows, X_test)


def _learn(model: Any, X: Any, Y: Any, split: Split, rows: Ints) -> None:
    """Pass on the groups, the weights and the chunks, as far as the estimator takes them."""
    is_stream = split.chunks.size > 0 and hasattr(model, "partial_fit")
    method = "partial_fit" if is_stream else "fit"
    extras: dict[str, np.ndarray] = {}
    if split.is_grouped and (name := _argument_of(model, method, "groups")):
        extras[name] = split.groups[rows]
    if split.weights.size and (name := _argument_of(model, method, "sample_weight")):
        extras[name] = split.weights[rows]
    elif split.weights.size:
        warnings.warn(f"It got no weights, as its {method} takes no sample_weight.", stacklevel=1)
    if not is_stream:
        model.fit(X, Y, **extras)
        return
    order = np.argsort(chunks := split.chunks[rows], kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1):
        given = {name: values[own] for name, values in extras.items()}
        model.partial_fit(X.take(own, axis=0), Y.take(own, axis=0), **given)


def _refuse_censored(split: Split, estimator: str) -> None:
    Y = split.own_rows(slice(None))[1]
    for name in Y.columns[split.cells(Y).censored.any(axis=0)][:1]:
        raise ValueError(
            f"{name!r} has censored values, which {estimator} cannot learn. To take their limits "
            f"for values, or to leave them out, would bias it. In the `methods` of the dataset "
            f"{split.dataset!r}, list only those whose estimator is densreg:DensityRegressor."
        )


def _order_words(Y: Any, split: Split, our_model: Any) -> None:
    """Pass the words' order on, as ordered categories. A cell may spell its word in another case.

    A censored cell, such as `>=mid`, is no category, so its column stays text. `our_model` is told.
    """
    import pandas as pd

    for name, words in split.levels.items():
        if not split.cells(Y[[name]]).censored.any():
            spelt = Y[name].str.casefold().map({word.casefold(): word for word in words})
            Y[name] = pd.Categorical(spelt, words, ordered=True)
        elif hasattr(our_model, "target_types"):
            our_model.target_types = {name: words, **(our_model.target_types or {})}


def _distribution(
    fit: _EstimatorFit, prediction: Floats, estimator: str
) -> tuple[Any, list[TargetType]]:
    """The test rows' distribution, if the estimator gives one, and its responses' types."""
    if not hasattr(fit.models[0], "predict_dist"):
        return _normal(fit, prediction, estimator), []
    dists, types = [each.predict_dist(fit.X_test) for each in fit.models], []
    n, m = prediction.shape
    for model, dist in zip(fit.models, dists, strict=True):
        own = list(model.describe().target_types.values()) if _is_densreg_model(model) else []
        types += own or [_WHOLE_NUMBERS if is_discrete(dist) else UNTYPED] * (m // len(dists))
    if not fit.as_table and any(map(is_discrete, dists)):
        raise ValueError(
            f"{estimator} predicts whole numbers, but it got standardised responses. Add "
            "`takes_table: true` to the method."
        )
    return checked(dists, (n, m), estimator), types


def _normal(fit: _EstimatorFit, prediction: Floats, estimator: str) -> Mixture | None:
    """Independent normals, for an estimator whose `predict` takes `return_std`."""
    if not _argument_of(fit.models[0], "predict", "return_std"):
        return None
    std = np.column_stack([each.predict(fit.X_test, return_std=True)[1] for each in fit.models])
    if std.shape[1] not in (1, prediction.shape[1]) or not np.all((std > 0) & np.isfinite(std)):
        fit.measurement.warnings.append(
            f"{estimator} gets no density scores, as return_std did not give a positive standard "
            "deviation for each prediction."
        )
        return None
    correlations = np.eye(prediction.shape[1])[None]
    return Mixture(np.zeros(1), prediction[:, None], std[:, None], correlations, np.inf)


def _check(prediction: Floats, Y: Floats, estimator: str) -> None:
    if prediction.shape != Y.shape:
        raise ValueError(
            f"{estimator} predicted an array of shape {prediction.shape}. It must return a row "
            f"for each test row and a column for each response, {Y.shape}."
        )
    if not np.isfinite(prediction).all():
        raise ValueError(f"{estimator} predicted NaN or infinity, which cannot be scored.")


# What an estimator says of itself.


def _is_densreg_model(model: Any) -> bool:
    """Whether it is one of densreg's estimators, or of a user's subclass of one."""
    return any(is_ours(each.__module__) for each in type(model).__mro__)


def wants_table(model: Any) -> bool | None:
    """Decide whether an estimator gets the table as it is, or else standardised arrays.

    Its own `takes_table` settles it. Otherwise it gets the table if it declares that it takes text,
    or if it picks columns by name or type, which no array allows. None means that it has not said.
    """
    if hasattr(model, "takes_table"):
        return bool(model.takes_table)
    return _has_tag(model, "input_tags", "string") or _picks_columns(model) or None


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


def _argument_of(model: Any, method: str, argument: str) -> str | None:
    """An argument's name, after those of any Pipeline's last steps; None if it is not taken."""
    prefix = ""
    while hasattr(model, "steps"):
        name, model = model.steps[-1]
        prefix += f"{name}__"
    with suppress(ValueError):  # a compiled method may have no signature
        if argument in inspect.signature(getattr(model, method)).parameters:
            return prefix + argument
    return None
