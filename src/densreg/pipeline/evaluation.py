"""Score one fitted method on its split, and write its scores.csv and details.json."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from densreg._typing import Floats
from densreg.distributions.mixture import Mixture
from densreg.distributions.scores import rmse
from densreg.estimators.scaling import Scaler
from densreg.evaluation.scores import has_density, row_scores
from densreg.io.csv_files import write_csv
from densreg.pipeline.measure import Measurement, thinned
from densreg.pipeline.split_file import Split
from densreg.pipeline.streams import job_seed

COLUMNS = ("dataset", "split", "method", "metric", "response", "seed", "value")
EXAMPLE_ROWS, EXAMPLE_GRID, EXAMPLE_DRAWS = 3, 300, 200


def write_evaluation(
    scores: Path,
    details: Path,
    *,
    split: Split,
    method: str,
    measurement: Measurement,
    prediction: Floats,
    dist: Any,
    fitted_values: Floats | None = None,
    own_units: bool = False,
    trace: Mapping[str, Floats] | None = None,
    more_details: Mapping[str, Any] | None = None,
) -> None:
    """Score the test rows' `prediction` and `dist`, if any, and the in-sample `fitted_values`.

    All three are standardised or, with `own_units`, in the table's units. Either way, what is
    written is on the standardised scale, so that all methods can be compared.
    """
    Y, units = split.Y_test, Scaler.identity(len(split.responses))
    if own_units:
        Y, units = (
            split.own_rows(split.test_rows)[1].to_numpy(),
            Scaler(split.y_mean, split.y_scale),
        )
    prediction, truth = units.transform(prediction), Mixture(**split.truth) if split.truth else None

    found: list[tuple[str, str, Any]] = [("train", "minutes", measurement.minutes)]
    if fitted_values is not None:
        errors = _errors(units.transform(fitted_values), split.Y_train)
        found += [("train", *score) for score in errors]
    found += [("test", *score) for score in _errors(prediction, split.Y_test)]
    if truth is not None:
        found.append(("test", "rmse_truth", rmse(prediction, truth.mean())))
    if dist is not None:
        means = _density_scores(dist, Y, units)
        if truth is not None and "log_score" in means:
            means["kl"] = truth.logpdf(split.Y_test).mean() - means["log_score"]
        found += [("test", *score) for score in means.items()]
    lines = (
        [split.dataset, part, method, metric, response, split.seed, value]
        for part, metric, values in found
        for response, value in _by_response(values, split.responses)
    )
    write_csv(scores, COLUMNS, lines)

    record = {
        "dataset": split.dataset,
        "method": method,
        "seed": split.seed,
        "n_train": len(split.Y_train),
        "n_test": len(split.Y_test),
        "threads": max((pool["num_threads"] for pool in threadpool_info()), default=1),
        "responses": split.responses,
        "warnings": measurement.warnings,
        "trace": {name: thinned(values) for name, values in (trace or {}).items()},
        "examples": [] if dist is None else _examples(dist, units, truth, split),
        **(more_details or {}),
    }
    details.write_text(json.dumps(record), encoding="utf-8")


def _errors(prediction: Floats, Y: Floats) -> Iterator[tuple[str, Floats]]:
    yield "rmse", rmse(prediction, Y)
    if np.all(Y != 0):  # a response at its training mean leaves MAPE undefined
        yield "mape", np.mean(np.abs((prediction - Y) / Y), axis=0)


def _density_scores(dist: Any, Y: Floats, units: Scaler) -> dict[str, Any]:
    """Average the rows' scores, and take them from the units of `dist` to the standardised ones."""
    means = {name: rows.mean(axis=0) for name, rows in row_scores(dist, Y).items()}
    # With z = (y − centre) / scale:  CRPS_z = CRPS_y / scale,  log p(z) = log p(y) + Σ log scale.
    if "crps" in means:
        means["crps"] /= units.scale
    if "log_score" in means:
        means["log_score"] += np.log(units.scale).sum()
    return {name: means[name] for name in ("crps", "coverage90", "log_score") if name in means}


def _by_response(values: Any, responses: list[str]) -> list[tuple[str, float]]:
    if np.ndim(values) == 0:
        return [("", float(values))]
    return [*zip(responses, values.tolist(), strict=True), ("mean", float(values.mean()))]


def _examples(
    dist: Any, units: Scaler, truth: Mixture | None, split: Split
) -> list[dict[str, Any]]:
    """Describe the first test rows for a figure: each response's density, or else a sample."""
    observed = split.Y_test[:EXAMPLE_ROWS]
    if hasattr(dist, "__getitem__"):
        dist = dist[: len(observed)]
    if hasattr(dist, "particles"):
        draws = dist.particles.swapaxes(0, 1)
    elif hasattr(dist, "rvs"):
        draws = dist.rvs(
            EXAMPLE_DRAWS, random_state=job_seed(split.seed, "examples", split.dataset)
        )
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
    return found


def _density(
    dist: Any, row: int, t: int, grid: Floats, centre: float = 0.0, scale: float = 1.0
) -> list[float]:
    """The density of (y_t − centre) / scale in one row."""
    copies = dist[[row]].marginal([t])[np.zeros(len(grid), dtype=int)]
    return (scale * np.exp(copies.logpdf(centre + scale * grid[:, None]))).tolist()
