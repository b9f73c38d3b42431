"""The predictive distributions of a few test rows, for a figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from densreg._typing import Floats
from densreg.distributions.base import Distribution
from densreg.distributions.mixture import Mixture
from densreg.estimators.scaling import Scaler
from densreg.estimators.target_types import TargetType
from densreg.evaluation.atoms import masses_at_bounds, mean_density
from densreg.evaluation.scores import has_density
from densreg.pipeline.split_file import Split

EXAMPLE_ROWS, EXAMPLE_GRID, EXAMPLE_DRAWS = 3, 300, 200


def examples(
    dist: Any, units: Scaler, truth: Mixture | None, split: Split, types: Sequence[TargetType]
) -> list[dict[str, Any]]:
    """Describe the first test rows for a figure: each response's density, or else a sample."""
    observed = split.Y_test[:EXAMPLE_ROWS]
    if hasattr(dist, "__getitem__"):
        dist = dist[: len(observed)]
    if hasattr(dist, "particles"):
        draws = dist.particles.swapaxes(0, 1)
    elif hasattr(dist, "rvs"):
        draws = dist.rvs(EXAMPLE_DRAWS, random_state=split.job_seed("examples"))
    else:
        return []
    draws, curve = units.transform(draws), has_density(dist) and hasattr(dist, "marginal")

    found = []
    for row, t in np.ndindex(observed.shape):
        shown = [*np.quantile(draws[:, row, t], [0.005, 0.995]), observed[row, t]]
        if truth is not None:
            shown += [bound[0, t] for bound in truth[[row]].interval(0.99)]
        margin = 0.15 * np.ptp(shown) or 1.0
        grid = np.linspace(min(shown) - margin, max(shown) + margin, EXAMPLE_GRID)
        centre, scale = float(units.centre[t]), float(units.scale[t])
        found.append(
            {
                "row": row,
                "response": split.responses[t],
                "observed": float(observed[row, t]),
                "grid": grid.tolist(),
                "density": _density(dist, row, t, grid, centre, scale) if curve else None,
                "particles": None if curve else draws[:, row, t].tolist(),
                "truth": None if truth is None else _density(truth, row, t, grid),
            }
        )
        if curve and truth is None and types[t].has_atoms:
            found[-1] |= _beside_atoms(dist[[row]].marginal([t]), types[t], grid, centre, scale)
    return found


def _beside_atoms(
    dist: Any, kind: TargetType, grid: Floats, centre: float, scale: float
) -> dict[str, Any]:
    """The masses at the bounds, and the density between them. A count's is a histogram as it is."""
    masses = masses_at_bounds(dist, kind)
    low, high = np.clip(centre + scale * grid[[0, -1]], *kind.limits)
    if not masses or low == high:
        return {}
    edges = np.linspace(low, high, EXAMPLE_GRID // 4)
    return {
        "grid": (((edges[:-1] + edges[1:]) / 2 - centre) / scale).tolist(),
        "density": (scale * mean_density(dist, kind, edges)).tolist(),
        "masses": [[(value - centre) / scale, mass] for value, mass in masses.items()],
    }


def _density(
    dist: Any, row: int, t: int, grid: Floats, centre: float = 0.0, scale: float = 1.0
) -> list[float]:
    """The density of (y_t − centre) / scale in one row."""
    one = dist[[row]].marginal([t])
    if not isinstance(one, Distribution):  # a user's may need a row for each value
        one = one[np.zeros(len(grid), dtype=int)]
    return (scale * np.exp(one.logpdf(centre + scale * grid[:, None]))).tolist()
