"""Calling a user's simulator, and checking what it returns."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from densreg._arrays import as_numbers
from densreg._typing import Floats
from densreg.distributions.arguments import column_names
from densreg.priorcheck.space import Space

Simulator: TypeAlias = Callable[[pd.DataFrame, np.random.Generator], ArrayLike]
"""Takes a column for each hyperparameter, and returns a row of statistics for each row."""

_HUGE = 1e100  # so that sums of squares are finite


def as_statistics(returned: Any, hyper: pd.DataFrame) -> pd.DataFrame:
    """What the simulator returned, in the order of `hyper`. A row that failed is all NaN."""
    try:
        statistics = as_numbers(_in_order(returned))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The simulator must return an array, a series or a data frame of numbers ({error})."
        ) from None
    if statistics.ndim not in (1, 2) or len(statistics) != len(hyper) or not statistics.size:
        raise ValueError(
            f"The simulator returned shape {statistics.shape} for {len(hyper)} rows of "
            f"hyperparameters: it must return ({len(hyper)}, number of statistics), with NaN in "
            "a row that failed."
        )
    statistics = statistics.reshape(len(hyper), -1)
    worked = (np.abs(statistics) < _HUGE).all(axis=1, keepdims=True)
    return pd.DataFrame(np.where(worked, statistics, np.nan), columns=column_names(returned))


def _in_order(returned: Any) -> Any:
    """Rows that carry the labels of the hyperparameters' rows go back to their places."""
    if isinstance(returned, pd.DataFrame | pd.Series):
        # `groupby(...).apply` puts the group's key before the label.
        labels = returned.index.get_level_values(-1)
        if labels.dtype.kind in "iuf" and (np.sort(labels) == np.arange(len(labels))).all():
            return returned.iloc[labels.argsort()]
    return returned


def refuse_failures(statistics: pd.DataFrame, hyper: pd.DataFrame) -> pd.DataFrame:
    if (failed := failures(statistics)).any():
        raise ValueError(
            f"The simulator returned NaN, infinity, a masked value or a size past {_HUGE:g} "
            f"for {failed.sum()} of {len(hyper)} rows, first at {hyper[failed].iloc[0].to_dict()}: "
            "narrow the bounds, choose statistics that always exist, or set on_failure='drop'."
        )
    return statistics


def failures(statistics: pd.DataFrame) -> np.ndarray:
    return np.isnan(statistics.to_numpy()).any(axis=1)


def successes(statistics: pd.DataFrame) -> Floats:
    return statistics.to_numpy()[~failures(statistics)]


def repeated(point: pd.DataFrame, n_rows: int) -> pd.DataFrame:
    return pd.DataFrame(np.repeat(point.to_numpy(), n_rows, axis=0), columns=point.columns)


def simulate_at(simulate: Simulator, point: pd.DataFrame, n_draws: int, seed: int) -> Floats:
    """`n_draws` prior predictive statistics at the one row of `point`, in a single call."""
    return _in_one_call(simulate, repeated(point, n_draws), np.random.default_rng(seed))


def simulate_over(
    simulate: Simulator, space: Space, n_simulations: int, seed: int
) -> tuple[pd.DataFrame, Floats]:
    """Hyperparameters from the pseudo-prior, and a statistic at each, in a single call."""
    rng = np.random.default_rng(seed)
    hyper = space.draw(n_simulations, rng)
    return hyper, _in_one_call(simulate, hyper, rng)


def _in_one_call(simulate: Simulator, hyper: pd.DataFrame, rng: np.random.Generator) -> Floats:
    return successes(refuse_failures(as_statistics(simulate(hyper.copy(), rng), hyper), hyper))
