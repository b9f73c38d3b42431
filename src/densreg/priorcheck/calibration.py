"""Simulation-based calibration: a right posterior ranks the true parameters uniformly."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

from densreg._arrays import slices
from densreg._random import resolve_seed, stream
from densreg._typing import Floats, Seed, TableLike
from densreg.distributions.arguments import column_names, response_values
from densreg.errors import DataWarning, warn_caller
from densreg.priorcheck.amortised import PosteriorRegressor
from densreg.priorcheck.simulated_tables import successful

if TYPE_CHECKING:
    from matplotlib.figure import Figure

N_RANK_DRAWS, N_JOINT_DRAWS = 499, 39
CHECK_BLOCK_ROWS = 250
FALSE_ALARMS = 0.01
"""A right posterior fails in some row of the table at most this often."""
JOINT = "(joint)"


@dataclass(frozen=True, repr=False)
class PosteriorCheck:
    """What `check_posterior` returns."""

    table: pd.DataFrame
    """A row for each parameter and, if there are several, one for their joint density."""
    ranks: pd.DataFrame
    """For each simulation, the share of its posterior's draws that lie below the truth."""

    def __repr__(self) -> str:
        return self.table.round(3).to_string(na_rep="")

    def plot(self) -> "Figure":
        """A histogram of each column of `ranks`, over the band that uniform ranks keep to."""
        from densreg.plots.priors import plot_ranks

        titles = [f"{name}: {verdict}" for name, verdict in self.table["verdict"].items()]
        return plot_ranks(self.ranks.to_numpy(), titles)


def check_posterior(
    model: Any, parameters: TableLike, statistics: TableLike, random_state: Seed = None
) -> PosteriorCheck:
    """Test a posterior on fresh simulations, for being too narrow, too wide or shifted.

    Parameters
    ----------
    model : what `posterior` returned, or any model whose `predict_dist` takes the statistics
    parameters, statistics : arrays or data frames
        Simulations from the same prior that the model has not learnt. 1,000 are usual.
    random_state : int, NumPy generator or None

    Returns
    -------
    A result with `table`, `ranks` and `plot()`.
    """
    if not hasattr(model, "predict_dist"):
        raise ValueError(f"model must be what posterior() returns, not a {type(model).__name__}.")
    theta, X = successful(parameters, statistics)
    # Among many simulations a few are far from all others, which is no cause for a warning.
    predict = model._quietly if isinstance(model, PosteriorRegressor) else model.predict_dist
    names, rng = predict(X[:1]).names, stream(resolve_seed(random_state), "calibration")
    in_order = theta[names] if set(column_names(theta) or ()) == set(names) else theta
    truth = response_values(in_order, names, len(X))
    if isinstance(model, PosteriorRegressor) and model._has_learnt(X, truth).mean() > 0.1:
        message = "The model has learnt these simulations, which flatters it. Simulate afresh."
        warn_caller(DataWarning(message))

    blocks = slices(len(X), CHECK_BLOCK_ROWS)
    found = [_ranks_and_errors(predict(X[rows]), truth[rows], rng) for rows in blocks]
    shares, errors = (np.vstack(part) for part in zip(*found, strict=True))
    ranks = pd.DataFrame(shares, X.index, [*names, JOINT][: shares.shape[1]])
    level = FALSE_ALARMS / shares.shape[1]
    rows = [_of_parameter(u, level) for u in shares.T[: len(names)]]
    rows += [_of_joint(u, level) for u in shares.T[len(names) :]]
    table = pd.DataFrame(rows, ranks.columns)
    spread = pd.Series(np.abs(truth - np.median(truth, axis=0)).mean(axis=0), names)
    table.insert(0, "error", errors.mean(axis=0) / spread.where(spread > 0))
    return PosteriorCheck(table, ranks)


def _ranks_and_errors(dist: Any, truth: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The truth's ranks among the draws, and its distances from their medians."""
    draws = dist.rvs(N_RANK_DRAWS, rng)
    ranks = _ranks(truth, draws, rng)
    if truth.shape[1] > 1 and dist.has_density:
        densities = np.array([dist.logpdf(draw) for draw in draws[:N_JOINT_DRAWS]])
        ranks = np.column_stack([ranks, _ranks(dist.logpdf(truth), densities, rng)])
    return ranks, np.abs(truth - np.median(draws, axis=0))


def _ranks(truth: Floats, draws: Floats, rng: np.random.Generator) -> Floats:
    """Ties are broken at random, so the ranks are exactly uniform for a discrete parameter too."""
    below, equal = np.sum(draws < truth, axis=0), np.sum(draws == truth, axis=0)
    return (below + (equal + 1) * rng.random(truth.shape)) / (len(draws) + 1)


def _of_parameter(ranks: Floats, level: float) -> dict[str, Any]:
    z, n = ndtri(ranks), len(ranks)
    shift, width = -z.mean(), 1 / z.std(ddof=1)
    below = stats.chi2.cdf(n * z.var(), n - 1)
    pvalues = {
        "too high" if shift > 0 else "too low": _pvalue_of_mean(z),
        "too wide" if width > 1 else "too narrow": 2 * min(below, 1 - below),
    }
    figures = _coverages(2 * np.abs(ranks - 0.5)) | {"shift": shift, "width": width}
    return figures | _verdict(ranks, pvalues, level)


def _of_joint(ranks: Floats, level: float) -> dict[str, Any]:
    """Under too narrow a posterior, the truth's density is lower than most draws'."""
    z = ndtri(ranks)
    pvalues = {"too wide" if z.mean() > 0 else "too narrow": _pvalue_of_mean(z)}
    return _coverages(1 - ranks) | _verdict(ranks, pvalues, level)


def _pvalue_of_mean(z: Floats) -> float:
    return float(2 * stats.norm.sf(abs(z.mean()) * np.sqrt(len(z))))


def _coverages(levels: Floats) -> dict[str, Any]:
    """From the level of the smallest region that holds each truth."""
    return {"coverage50": np.mean(levels < 0.5), "coverage90": np.mean(levels < 0.9)}


def _verdict(ranks: Floats, pvalues: dict[str, float], level: float) -> dict[str, Any]:
    """The tests of named faults, and one of any other, with Bonferroni's correction."""
    n_tests = len(pvalues) + 1
    pvalue = min(n_tests * min(stats.kstest(ranks, "uniform").pvalue, *pvalues.values()), 1)
    faults = ", ".join(fault for fault, p in pvalues.items() if n_tests * p < level)
    return {"pvalue": pvalue, "verdict": faults or ("wrong shape" if pvalue < level else "passes")}
