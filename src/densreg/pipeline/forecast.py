"""forecast.npz: what a fit keeps of its test rows, so that any score follows without a refit.

Nothing here is a score, and no fit imports the code of one.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_info

from densreg._responses import ResponseCells
from densreg._typing import Floats, Ints
from densreg.distributions.base import Distribution, has_density
from densreg.estimators.scaling import Scaler
from densreg.estimators.target_types import UNTYPED, TargetType
from densreg.pipeline.measure import Measurement
from densreg.pipeline.split_file import Split

INTERVAL_LEVEL = 0.9
MIN_KEPT_DRAWS, MAX_KEPT_DRAWS, MAX_KEPT_VALUES = 32, 1000, 2**20
EXAMPLE_ROWS, EXAMPLE_GRID, EXAMPLE_DRAWS = 3, 300, 200


@dataclass(frozen=True)
class Answers:
    """What a model says of n test rows, in the table's units. It may have only the means."""

    mean: Floats
    """(n, m)."""
    draws: Floats | None = None
    """(size, n, m)."""
    interval: Floats | None = None
    """The central one of INTERVAL_LEVEL, (2, n, m)."""
    log_density: Floats | None = None
    """Of the rows' observed responses, jointly, (n,)."""
    fitted: Floats | None = None
    """The in-sample fits, in the order of the split's training rows."""


@dataclass
class Forecast:
    answers: Answers
    by_chance: np.ndarray
    """Marks the values, (n, m), that enter `log_density` by a probability and not a density."""
    facts: dict[str, float]
    """What was measured of the whole fit, such as its minutes."""
    details: dict[str, Any]
    """The start of details.json."""
    variants: list[Answers] = field(default_factory=list)
    """Those of each of the details' "chains" alone, or at each k of their "neighbors"."""

    @classmethod
    def of(
        cls,
        split: Split,
        method: str,
        measurement: Measurement,
        mean: Floats,
        dist: Any = None,
        fitted: tuple[Ints, Floats] | None = None,
        *,
        own_units: bool = True,
        types: Sequence[TargetType] = (),
        first_rows: Any = None,
    ) -> Self:
        """Keep the test rows' `mean`, and the answers of whichever methods `dist` has.

        `fitted` holds training rows' positions and their in-sample fits. All are in the table's
        units or, without `own_units`, standardised. `types` are the responses', if they have any.
        `first_rows` may hold `dist`'s first EXAMPLE_ROWS, in a form that is quicker to ask.
        """
        cells, types = split.test_cells, types or [UNTYPED] * len(split.responses)
        atoms = np.column_stack(
            [_by_chance(*pair) for pair in zip(types, cells.exact.T, strict=True)]
        )
        by_chance = atoms | cells.censored
        observed = cells if own_units else ResponseCells.of_numbers(split.Y_test)
        answers = _ask(dist, mean, observed, split.job_seed("draws"))
        if fitted is not None:
            answers = replace(answers, fitted=_in_training_order(split, *fitted))
        if not own_units:
            answers = _in_own_units(answers, split, by_chance)

        details: dict[str, Any] = {
            "dataset": split.dataset,
            "method": method,
            "seed": split.seed,
            "n_train": len(split.Y_train),
            "n_test": len(split.Y_test),
            "threads": max((pool["num_threads"] for pool in threadpool_info()), default=1),
            "responses": split.responses,
            "warnings": [*measurement.warnings, *_cautions(types, cells, split.responses)],
            "trace": {},
            "examples": _examples(first_rows or dist, answers, split, types, own_units),
        }
        if answers.log_density is not None and atoms.any():
            counts = zip(split.responses, atoms.sum(axis=0).tolist(), strict=True)
            details["atoms"] = {name: count for name, count in counts if count}
        return cls(answers, by_chance, {"minutes": measurement.minutes}, details)

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {
            f"{place}.{name}": array
            for place, answers in enumerate([self.answers, *self.variants])
            for name, array in vars(answers).items()
            if array is not None
        }
        record = json.dumps([self.facts, self.details]).encode()
        np.savez(path, **arrays, by_chance=self.by_chance, record=record)

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as file:
            arrays = dict(file)
        by_chance = arrays.pop("by_chance")
        facts, details = json.loads(arrays.pop("record").item())
        by_place: dict[str, dict[str, Floats]] = {}
        for key, array in arrays.items():
            place, name = key.split(".")
            by_place.setdefault(place, {})[name] = array
        answers, *variants = (Answers(**each) for each in by_place.values())
        return cls(answers, by_chance, facts, details, variants)


def n_kept_draws(n_values: int) -> int:
    return min(max(MAX_KEPT_VALUES // n_values, MIN_KEPT_DRAWS), MAX_KEPT_DRAWS)


def interval_of_draws(draws: Floats, level: float) -> Floats:
    """A new draw falls below the i-th smallest of k with the chance i/(k + 1): Weibull's rule."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")


def _in_training_order(split: Split, rows: Ints, values: Floats) -> Floats:
    """The values for the split's training rows, out of those for the source's `rows`."""
    order = np.argsort(rows)
    return values[order[np.searchsorted(rows, split.train_rows, sorter=order)]]


def _ask(dist: Any, mean: Floats, observed: ResponseCells, seed: int) -> Answers:
    draws = interval = log_density = None
    if hasattr(dist, "rvs"):
        draws = dist.rvs(n_kept_draws(mean.size), random_state=seed)
    if hasattr(dist, "interval"):
        interval = np.array(dist.interval(INTERVAL_LEVEL))
    elif draws is not None:
        interval = interval_of_draws(draws, INTERVAL_LEVEL)
    if has_density(dist):
        log_density = dist.logpdf(observed)
    return Answers(mean, draws, interval, log_density)


def _in_own_units(answers: Answers, split: Split, by_chance: np.ndarray) -> Answers:
    restored = {
        name: array - split.log_scale(by_chance)
        if name == "log_density"
        else split.y_scaler.restore(array)
        for name, array in vars(answers).items()
        if array is not None
    }
    return Answers(**restored)


def _by_chance(kind: TargetType, y: Floats) -> np.ndarray:
    """Mark the values whose score is a probability. On a learnt lattice it is a density."""
    return kind.is_atom(y) & (kind.declared or not kind.lattice)


def _cautions(types: Sequence[TargetType], cells: ResponseCells, names: list[str]) -> Iterator[str]:
    for t, (kind, name) in enumerate(zip(types, names, strict=True)):
        if kind.excludes_cells(cells[:, t]).any():
            yield (
                f"{name!r} was declared to be {kind.requirement}, but is not in every test row, so "
                "the log score may be -inf. Check the table, or the method's target_types."
            )
        if cells.censored[:, t].any():
            yield (
                f"The log score takes the censored values of {name!r} by their probability. All "
                "other scores leave them out, and so describe only the exact values."
            )


# The first test rows, for a figure. It is on the standardised scale.


def _examples(
    dist: Any, answers: Answers, split: Split, types: Sequence[TargetType], own_units: bool
) -> list[dict[str, Any]]:
    """Describe each response's density, or else a sample."""
    is_exact = ~split.test_cells.censored.any(axis=1)
    rows = np.flatnonzero(is_exact)[:EXAMPLE_ROWS].tolist()
    if answers.draws is None or not rows:
        return []
    draws = dist.particles[rows].swapaxes(0, 1) if hasattr(dist, "particles") else None
    draws = split.y_scaler.transform(
        answers.draws[:EXAMPLE_DRAWS, rows] if draws is None else draws
    )
    units = split.y_scaler if own_units else Scaler.identity(len(types))
    has_curve = isinstance(dist, Distribution) and dist.has_density
    truth = None
    if split.truth:
        from densreg.distributions.mixture import Mixture  # slow to import

        truth = Mixture(**split.truth)

    found = []
    for place, t in np.ndindex(draws.shape[1:]):
        row, sample = rows[place], draws[:, place, t]
        shown = [*np.quantile(sample, [0.005, 0.995]), split.Y_test[row, t]]
        if truth is not None:
            shown += [bound[0, t] for bound in truth[[row]].interval(0.99)]
        margin = 0.15 * np.ptp(shown) or 1.0
        grid = np.linspace(min(shown) - margin, max(shown) + margin, EXAMPLE_GRID)
        centre, scale = float(units.centre[t]), float(units.scale[t])
        found.append(
            {
                "row": place,
                "response": split.responses[t],
                "observed": float(split.Y_test[row, t]),
                "grid": grid.tolist(),
                "density": _density(dist, row, t, grid, centre, scale) if has_curve else None,
                "particles": None if has_curve else sample.tolist(),
                "truth": None if truth is None else _density(truth, row, t, grid),
            }
        )
        if has_curve and truth is None and types[t].has_atoms:
            found[-1] |= _beside_atoms(dist[[row]].marginal([t]), types[t], grid, centre, scale)
    return found


def _beside_atoms(
    dist: Any, kind: TargetType, grid: Floats, centre: float, scale: float
) -> dict[str, Any]:
    """The atoms' masses, and the density between them. A lattice's is a histogram as it is."""
    masses = kind.atom_masses(dist)
    low, high = np.clip(centre + scale * grid[[0, -1]], *kind.limits)
    if not masses or low == high:
        return {}
    edges = np.linspace(low, high, EXAMPLE_GRID // 4)
    return {
        "grid": (((edges[:-1] + edges[1:]) / 2 - centre) / scale).tolist(),
        "density": (scale * kind.mean_density(dist, edges)).tolist(),
        "masses": [[(value - centre) / scale, mass] for value, mass in masses.items()],
    }


def _density(
    dist: Any, row: int, t: int, grid: Floats, centre: float = 0.0, scale: float = 1.0
) -> list[float]:
    """The density of (y_t − centre) / scale in one row."""
    one = dist[[row]].marginal([t])
    return (scale * np.exp(one.logpdf(centre + scale * grid[:, None]))).tolist()
