"""Each row's scores, from which every table and figure of accuracy is made."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from densreg._arrays import mean_of_known, slices
from densreg._responses import NO_LEVELS, ResponseCells, warn_of_censored
from densreg._typing import Floats, TableLike
from densreg.distributions.arguments import asked_cells, default_names
from densreg.distributions.base import BLOCK_SIZE, Distribution, has_density
from densreg.distributions.scores import N_CRPS_DRAWS, crps_from_draws, randomised_pit

COVERAGES = {"coverage50": 0.5, "coverage90": 0.9}
N_ENERGY_PARTNERS = 4
CALIBRATION_LEVELS = np.linspace(0, 1, 21)


def row_scores(
    dist: Any,
    y: TableLike,
    *,
    seed: int = 0,
    coverages: Mapping[str, float] = COVERAGES,
    keep_intervals: bool = False,
) -> dict[str, np.ndarray]:
    """Score each row of y, (n, m) or (n,), by its own predictive distribution.

    `dist` is what `predict_dist` returns, or any object with some of its methods. A score whose
    method is missing is left out. `seed` chooses the draws of the CRPS, and `coverages` names the
    levels of the intervals. They can be slow to find, so `keep_intervals` returns their ends too,
    as "coverage90_interval", (2, n, m), and so on.

    Returns
    -------
    dict
        "crps", (n, m), from `rvs`; "coverage50" and "coverage90", (n, m), which say whether each
        value lies in its `interval`; and the joint "log_score", (n,), from `logpdf`. An empty
        value (NaN) has NaN for its scores, and the log score is that of the row's other values.
        A censored cell has NaN too, and enters the log score by its probability.
    """
    if isinstance(dist, Distribution):
        cells = dist._cells(y)
        dist = dist if len(cells) == len(dist) else dist[np.zeros(len(cells), int)]
    elif isinstance(y, ResponseCells):
        cells = y
    else:
        grid = np.asarray(y).reshape(len(y), -1)
        cells = asked_cells(grid, default_names(grid.shape[1]), len(grid), NO_LEVELS)
    if cells is not y:  # a caller that has read them says so itself
        warn_of_censored(cells, "all but a densreg model's log score")
    Y, scores = cells.exact, {}
    empty = np.isnan(Y)
    if hasattr(dist, "rvs"):
        scores["crps"] = _crps(dist, Y, seed)
    if hasattr(dist, "interval"):
        for name, level in coverages.items():
            interval = dist.interval(level)
            inside = is_inside(interval, Y)
            scores[name] = np.where(empty, np.nan, inside) if empty.any() else inside
            if keep_intervals:
                scores[f"{name}_interval"] = np.array(interval)
    if has_density(dist):
        scores["log_score"] = log_scores(dist, cells if isinstance(dist, Distribution) else Y)
    return scores


def log_scores(dist: Any, y: Floats | ResponseCells) -> Floats:
    """The joint `dist.logpdf` of each row, (n,); NaN for a row without a value."""
    empty = np.isnan(y.low if isinstance(y, ResponseCells) else y).all(axis=1)
    return np.where(empty, np.nan, np.reshape(dist.logpdf(y), len(y)))


def is_inside(interval: tuple[Floats | float, Floats | float], Y: Floats) -> np.ndarray:
    lower, upper = interval
    return (lower <= Y) & (upper >= Y)


def interval_scores(interval: tuple[Floats, Floats], Y: Floats, level: float) -> Floats:
    """Gneiting and Raftery's (2007) score of each central interval, (n, m); lower is better."""
    lower, upper = interval
    # width + (2 / α) × the distance outside
    return upper - lower + 2 / (1 - level) * (np.maximum(lower - Y, 0) + np.maximum(Y - upper, 0))


def energy_scores(draws: Floats, Y: Floats) -> Floats:
    """The energy score of each row, (n,), from draws, (size, n, m); lower is better.

    It is the CRPS's counterpart for all responses at once, and the CRPS itself for one.
    """
    # E‖X − y‖ − ½ E‖X − X′‖. Each draw is paired with a few others, which leaves no bias.
    lags = range(1, min(len(draws), N_ENERGY_PARTNERS + 1))
    apart = [np.linalg.norm(draws - np.roll(draws, lag, 0), axis=2).mean(axis=0) for lag in lags]
    return np.linalg.norm(draws - Y, axis=2).mean(axis=0) - np.mean(apart, axis=0) / 2


def brier_scores(chance: Floats | float, happened: np.ndarray) -> Floats:
    return (chance - happened) ** 2


def _crps(dist: Any, Y: Floats, seed: int) -> Floats:
    """A user's distribution is drawn from, in blocks of rows if it can be indexed."""
    if isinstance(dist, Distribution):
        return dist.crps(Y, seed)
    step = BLOCK_SIZE // (N_CRPS_DRAWS * Y.shape[1]) if hasattr(dist, "__getitem__") else len(Y)
    step, scores = max(1, step), np.empty(Y.shape)
    for rows in slices(len(Y), step):
        draws = (dist if len(Y) <= step else dist[rows]).rvs(
            N_CRPS_DRAWS, random_state=seed + rows.start
        )
        scores[rows] = crps_from_draws(draws.swapaxes(0, 1), Y[rows])
    return scores


def point_scores(errors: Floats, observed: Floats) -> dict[str, Floats]:
    """Each response's "rmse" and, unless an observed value is 0, its "mape"."""
    scores = {"rmse": np.sqrt(mean_of_known(errors**2))}
    if np.all(observed != 0):
        scores["mape"] = mean_of_known(np.abs(errors / observed))
    return scores


def inside_levels(dist: Distribution, Y: Floats | ResponseCells, seed: int = 0) -> np.ndarray:
    """Whether each value lies in the central interval of each calibration level, (n, m, levels).

    The last level is 1, so it marks the values that are there.
    """
    # A value lies in the central interval of level p if |2F − 1| ≤ p. Where F jumps, it is drawn.
    reach = np.minimum(np.abs(2 * randomised_pit(dist, Y, seed) - 1), 1)
    return reach[..., None] <= CALIBRATION_LEVELS
