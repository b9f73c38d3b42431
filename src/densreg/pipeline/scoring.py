"""Score one fitted method on its split, and write the four files that every run has.

`densreg.evaluation` computes the scores. Here they are put on the standardised scale.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_info

from densreg._arrays import mean_of_known
from densreg._responses import ResponseCells
from densreg._typing import Floats, Ints
from densreg.distributions.base import Distribution
from densreg.distributions.mixture import Mixture
from densreg.distributions.scores import rmse
from densreg.estimators.scaling import Scaler
from densreg.estimators.target_types import TargetType
from densreg.evaluation.scores import (
    UNTYPED,
    atom_masses,
    has_density,
    is_atom,
    mean_density,
    point_scores,
    row_scores,
)
from densreg.io.files import own_names, write_csv
from densreg.pipeline.measure import Measurement
from densreg.pipeline.split_file import Split

RUN_COLUMNS = ("dataset", "split", "method", "metric", "response", "seed", "value")
EXAMPLE_ROWS, EXAMPLE_GRID, EXAMPLE_DRAWS = 3, 300, 200


@dataclass
class Scored:
    """A run's results. All but `predictions` are standardised, so that methods can be compared."""

    details: dict[str, Any]
    fit_scores: dict[str, Any]
    """What was measured on the training rows: a number, or one for each response."""
    rows: dict[str, Any]
    """Each test row's scores, from which the run's and all comparisons follow."""
    predictions: pd.DataFrame
    """The test rows and their predictions, in the table's own names and units."""

    @classmethod
    def of(
        cls,
        split: Split,
        method: str,
        measurement: Measurement,
        prediction: Floats,
        dist: Any,
        fitted: tuple[Ints, Floats] | None = None,
        *,
        own_units: bool,
        types: Sequence[TargetType] = (),
        first_rows: Any = None,
    ) -> Self:
        """Score the test rows' `prediction` and `dist`, if any.

        `fitted` holds training rows' positions and their in-sample fits. All are standardised or,
        with `own_units`, in the table's units. `types` are the responses', if the model has any.
        `first_rows` may hold `dist`'s first EXAMPLE_ROWS, in a form that is quicker to ask.
        """
        X, Y = split.own_rows(split.test_rows, words=True)
        cells = split.cells(Y) if own_units else ResponseCells.of_numbers(split.Y_test)
        exact = np.where(cells.censored, np.nan, split.Y_test)
        standard = Scaler(split.y_mean, split.y_scale)
        units = standard if own_units else Scaler.identity(len(split.responses))
        truth = Mixture(**split.truth) if split.truth else None
        prediction = units.transform(prediction)
        fit_scores: dict[str, Any] = {"minutes": measurement.minutes}
        if fitted is not None:
            observed = standard.transform(split.own_rows(fitted[0])[1].to_numpy())
            fit_scores |= point_scores(units.transform(fitted[1]) - observed, observed)
        rows = {
            "row": split.test_rows,
            "fold": np.full(len(Y), split.fold),
            "group": split.groups[split.test_rows],
            "observed": exact,
            "error": prediction - exact,
        }

        shown = {"mean": standard.restore(prediction)}
        types = types or [UNTYPED] * Y.shape[1]
        atoms = np.column_stack(
            [_by_chance(*pair) for pair in zip(types, cells.exact.T, strict=True)]
        )
        found = row_scores(dist, cells, coverages={"coverage90": 0.9}, keep_intervals=True)
        log_density = None
        if "coverage90" in found:
            rows["coverage90"] = found["coverage90"]
            lower, upper = standard.restore(units.transform(found["coverage90_interval"]))
            shown |= {"q0.05": lower, "q0.95": upper}
        # With z = (y − centre)/scale, CRPS_z = CRPS_y/scale and log p(z) = log p(y) + Σ log scale.
        # A probability is the same in any units, so an atom or a censored value adds no log scale.
        if "crps" in found:
            rows["crps"] = found["crps"] / units.scale
            shown["crps"] = rows["crps"] * standard.scale
        if "log_score" in found:
            rows["log_score"] = found["log_score"] + _log_scale(units, atoms | cells.censored)
            log_density = rows["log_score"] - _log_scale(standard, atoms | cells.censored)
        if truth is not None:
            rows["error_truth"] = prediction - truth.mean()
        if truth is not None and "log_score" in rows:
            rows["kl"] = truth.logpdf(split.Y_test) - rows["log_score"]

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
            "examples": _examples(first_rows or dist, units, truth, split, types, exact),
        }
        if "log_score" in rows and atoms.any():
            counts = zip(split.responses, atoms.sum(axis=0).tolist(), strict=True)
            details["atoms"] = {name: count for name, count in counts if count}
        return cls(details, fit_scores, rows, _predictions(split, X, Y, shown, rows, log_density))

    def write(self, *, scores: Path, details: Path, predictions: Path, rows: Path) -> None:
        test = point_scores(self.rows["error"], self.rows["observed"])
        if "error_truth" in self.rows:
            test["rmse_truth"] = rmse(self.rows["error_truth"], np.zeros(1))
        averaged = "crps", "coverage90", "log_score", "kl"
        test |= {name: mean_of_known(self.rows[name]) for name in averaged if name in self.rows}
        run = self.details
        lines = (
            [run["dataset"], part, run["method"], metric, response, run["seed"], value]
            for part, found in {"train": self.fit_scores, "test": test}.items()
            for metric, values in found.items()
            for response, value in _by_response(values, run["responses"])
        )
        write_csv(scores, RUN_COLUMNS, lines)
        details.write_text(json.dumps(self.details), encoding="utf-8")
        np.savez(rows, **self.rows)
        table = self.predictions.astype(object).where(self.predictions.notna(), "")
        write_csv(predictions, table.columns, table.itertuples(index=False))


def _log_scale(units: Scaler, atoms: np.ndarray) -> Floats:
    """For each row, Σ log scale over the values that are scored by a density."""
    logs = np.log(units.scale)
    return logs.sum() - atoms @ logs


def _by_chance(kind: TargetType, y: Floats) -> np.ndarray:
    """Mark the values whose score is a probability. On a learnt lattice it is a density."""
    return is_atom(kind, y) & (kind.declared or not kind.lattice)


def _cautions(types: Sequence[TargetType], cells: ResponseCells, names: list[str]) -> Iterator[str]:
    for t, (kind, name) in enumerate(zip(types, names, strict=True)):
        if kind.excludes_cells(cells[:, t]).any():
            yield (
                f"{name!r} was declared to be {kind.requirement}, but is not in every test row, so "
                "the log score may be -inf. Check the table, or the method's target_types."
            )
        if cells.censored[:, t].any():
            yield (
                f"The log score takes the censored values of {name!r} by their probability. RMSE, "
                "MAPE, CRPS and coverage leave them out, and so describe only the exact values."
            )


def _predictions(
    split: Split,
    X: pd.DataFrame,
    Y: pd.DataFrame,
    shown: dict[str, Floats],
    rows: dict[str, Any],
    log_density: Floats | None,
) -> pd.DataFrame:
    """Name the answers as `densreg predict` does. `row` counts from 1, below the header."""
    places = {"row": split.test_rows + 1} | ({"fold": rows["fold"]} if split.fold else {})
    answers = {f"{y}_{name}": shown[name][:, t] for t, y in enumerate(Y) for name in shown}
    if log_density is not None:
        answers["log_density"] = log_density
    table = pd.concat([X, Y], axis=1).reset_index(drop=True)
    for name in table.select_dtypes("datetime"):
        table[name] = table[name].astype("string")  # a date without a time, if none has one
    before, after = (
        pd.DataFrame(ours).set_axis(own_names(list(ours), list(table)), axis=1)
        for ours in (places, answers)
    )
    return pd.concat([before, table, after], axis=1).iloc[np.argsort(split.test_rows)]


def _by_response(values: Any, responses: list[str]) -> list[tuple[str, float]]:
    if np.ndim(values) == 0:
        return [("", float(values))]
    return [*zip(responses, values.tolist(), strict=True), ("mean", float(values.mean()))]


def _examples(
    dist: Any,
    units: Scaler,
    truth: Mixture | None,
    split: Split,
    types: Sequence[TargetType],
    exact: Floats,
) -> list[dict[str, Any]]:
    """Describe the first test rows for a figure: each response's density, or else a sample."""
    if (is_censored := np.isnan(exact).any(axis=1)).all():
        return []
    observed = exact[~is_censored][:EXAMPLE_ROWS]
    dist = dist[~is_censored] if is_censored.any() else dist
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
    """The atoms' masses, and the density between them. A lattice's is a histogram as it is."""
    masses = atom_masses(dist, kind)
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
