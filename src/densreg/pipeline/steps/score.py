"""Score what a fit kept of its test rows, and write the four files that every run has.

The folds of a cross-validation make one run, in which every row is a test row. A run has hundreds
of these jobs, so they load neither pandas nor SciPy.
"""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from densreg._arrays import mean_of_known
from densreg._typing import Floats
from densreg.distributions.scores import crps_from_draws
from densreg.evaluation.scores import energy_scores, interval_scores, is_inside, point_scores
from densreg.io.files import own_names, write_csv
from densreg.pipeline.forecast import INTERVAL_LEVEL, Answers, Forecast, interval_of_draws
from densreg.pipeline.split_file import Split
from densreg.pipeline.user_code import load_callable

RUN_COLUMNS = ("dataset", "split", "method", "metric", "response", "seed", "value")
IN_UNITS = "_in_units"
"""Ends the name of a score in the table's units. The others are on the standardised scale."""
_ROOT_MEAN_SQUARES = {
    "error": "rmse",
    "error_truth": "rmse_truth",
    f"error{IN_UNITS}": f"rmse{IN_UNITS}",
}

Loss = Callable[[Floats, Floats], Any]


def run(
    *, splits: list[Path], forecasts: list[Path], metrics: dict[str, str], **outputs: Path
) -> None:
    losses = {name: load_callable(address, f"metrics.{name}") for name, address in metrics.items()}
    folds = [
        _ScoredRun.of(Split.load(split), Forecast.load(forecast), losses)
        for split, forecast in zip(splits, forecasts, strict=True)
    ]
    (_ScoredRun.joined(folds) if len(folds) > 1 else folds[0]).write(**outputs)


@dataclass
class _ScoredRun:
    details: dict[str, Any]
    fit_scores: dict[str, Any]
    """What was measured on the training rows: a number, or one for each response."""
    losses: dict[str, Floats]
    """Each test row's scores, (n,) or (n, m), whose means are the run's."""
    rows: dict[str, Any]
    """What else the comparisons need of each test row."""
    header: list[str]
    lines: list[list[Any]]
    """The test rows and their predictions, in the table's own names and units."""

    @classmethod
    def of(cls, split: Split, forecast: Forecast, metrics: dict[str, Loss]) -> Self:
        answers, details = forecast.answers, forecast.details
        error = _errors(answers, split)
        rows = {
            "row": split.test_rows,
            "fold": np.full(len(error), split.fold),
            "group": split.groups[split.test_rows],
            "observed": np.where(np.isnan(error), np.nan, split.Y_test),
            "error": error,
            f"error{IN_UNITS}": answers.mean - split.test_cells.exact,
        }
        if split.true_mean.size:
            rows["error_truth"] = (answers.mean - split.true_mean) / split.y_scale
        losses = _built_in_losses(answers, split, forecast.by_chance)
        header, lines = _predictions(split, answers, losses.get(f"crps{IN_UNITS}"))
        for name, metric in metrics.items():
            losses[name] = _own_losses(name, metric, answers, split, details["warnings"])
        if "chains" in details:
            rows |= _score_chains(forecast, split, rows["observed"])
        if "neighbors" in details:
            _score_neighbors(forecast, split)
        return cls(
            details, forecast.facts | _in_sample(answers, split), losses, rows, header, lines
        )

    @classmethod
    def joined(cls, folds: list[Self]) -> Self:
        """Test scores are over all rows, and the others are the means over the folds."""
        first = folds[0]
        return cls(
            _joined_details([fold.details for fold in folds]),
            {
                name: np.mean([fold.fit_scores[name] for fold in folds], axis=0)
                for name in first.fit_scores
                if all(name in fold.fit_scores for fold in folds)  # a fold may have no MAPE
            },
            _concatenated([fold.losses for fold in folds]),
            _concatenated([fold.rows for fold in folds]),
            first.header,
            [line for fold in folds for line in fold.lines],
        )

    def write(self, *, scores: Path, details: Path, predictions: Path, rows: Path) -> None:
        test = point_scores(self.rows["error"], self.rows["observed"])
        for errors, name in _ROOT_MEAN_SQUARES.items():
            if errors in self.rows:
                test[name] = np.sqrt(mean_of_known(self.rows[errors] ** 2))
        test |= {name: mean_of_known(losses) for name, losses in self.losses.items()}
        run = self.details
        values = {
            (part, metric, response): value
            for part, found in {"train": self.fit_scores, "test": test}.items()
            for metric, own in found.items()
            for response, value in _by_response(own, run["responses"])
        }
        lines = (
            [run["dataset"], part, run["method"], metric, response, run["seed"], value]
            for (part, metric, response), value in values.items()
        )
        write_csv(scores, RUN_COLUMNS, lines)
        details.write_text(json.dumps(run | {"scores": list(values)}), encoding="utf-8")
        arrays: dict[str, Any] = self.rows | self.losses
        np.savez(rows, **arrays)
        write_csv(predictions, self.header, sorted(self.lines, key=lambda line: line[0]))


def _errors(answers: Answers, split: Split) -> Floats:
    """Standardised, and NaN where a value is censored."""
    error = split.y_scaler.transform(answers.mean) - split.Y_test
    return np.where(split.test_cells.censored, np.nan, error)


def _in_sample(answers: Answers, split: Split) -> dict[str, Floats]:
    if answers.fitted is None:
        return {}
    return point_scores(split.y_scaler.transform(answers.fitted) - split.Y_train, split.Y_train)


def _built_in_losses(answers: Answers, split: Split, by_chance: np.ndarray) -> dict[str, Floats]:
    """Those that the answers allow."""
    Y, draws, found = split.test_cells.exact, answers.draws, {}
    in_units = {"mae": np.abs(answers.mean - Y)}
    if answers.interval is not None:
        lower, upper = answers.interval
        in_units["interval_score"] = interval_scores((lower, upper), Y, INTERVAL_LEVEL)
        found["coverage90"] = _covered(answers.interval, Y)
    if draws is not None:
        in_units["crps"] = crps_from_draws(draws.swapaxes(0, 1), Y)
        found["coverage50"] = _covered(interval_of_draws(draws, 0.5), Y)
        found["energy_score"] = energy_scores(draws / split.y_scale, Y / split.y_scale)
        found[f"energy_score{IN_UNITS}"] = energy_scores(draws, Y)
    for name, losses in in_units.items():
        found |= {name: losses / split.y_scale, f"{name}{IN_UNITS}": losses}
    if answers.log_density is not None:
        found["log_score"] = answers.log_density + split.log_scale(by_chance)
        found[f"log_score{IN_UNITS}"] = answers.log_density
        if split.true_log_density.size:
            found["kl"] = split.true_log_density - answers.log_density
    return found


def _covered(interval: Floats, Y: Floats) -> Floats:
    return np.where(np.isnan(Y), np.nan, is_inside((interval[0], interval[1]), Y))


def _own_losses(
    name: str, metric: Loss, answers: Answers, split: Split, warnings: list[str]
) -> Floats:
    """A user's metric, which gets copies as it may change them. A point is a single draw."""
    Y, draws = split.test_cells.exact, answers.draws
    draws = answers.mean[None] if draws is None else draws
    losses = np.asarray(metric(Y.copy(), draws.copy()), dtype=float)
    if losses.shape not in (Y.shape, Y.shape[:1]):
        raise ValueError(
            f"metrics.{name} returned an array of shape {losses.shape}. It must return a loss for "
            f"each test row, {Y.shape[:1]}, or for each row and response, {Y.shape}."
        )
    is_censored = np.isnan(Y) if losses.ndim == 2 else np.isnan(Y).any(axis=1)
    if count := np.sum(np.isnan(losses) & ~is_censored):
        warnings.append(f"metrics.{name} gave NaN {count:,} times, and its mean leaves those out.")
    return np.where(is_censored, np.nan, losses)


def _score_chains(forecast: Forecast, split: Split, observed: Floats) -> dict[str, Floats]:
    """Add each Gibbs chain's own scores to the details, and return those of its rows."""
    errors, log_scores = [], []
    for chain, answers in zip(forecast.details["chains"], forecast.variants, strict=True):
        errors.append(_errors(answers, split))
        log_scores.append(_built_in_losses(answers, split, forecast.by_chance)["log_score"])
        chain["log_score"] = log_scores[-1].mean()
        parts = {"train": _in_sample(answers, split), "test": point_scores(errors[-1], observed)}
        for part, found in parts.items():
            for name in "rmse", "mape":
                chain[f"{part}_{name}"] = found[name].mean() if name in found else None
    return {"chain_error": np.array(errors), "chain_log_score": np.array(log_scores)}


def _score_neighbors(forecast: Forecast, split: Split) -> None:
    """Add the adjustment's test scores at each k. They are for display: k has been chosen."""
    curve = forecast.details["neighbors"]
    for answers in forecast.variants:
        found = point_scores(_errors(answers, split), split.Y_test)
        found["coverage90"] = _built_in_losses(answers, split, forecast.by_chance)["coverage90"]
        for name, values in found.items():
            curve.setdefault(f"test_{name}", []).append(values.mean())


def _predictions(
    split: Split, answers: Answers, crps: Floats | None
) -> tuple[list[str], list[list[Any]]]:
    """Name the answers as `densreg predict` does. `row` counts from 1, below the header."""
    shown = {"mean": answers.mean}
    if answers.interval is not None:
        shown["q0.05"], shown["q0.95"] = answers.interval
    if crps is not None:
        shown["crps"] = crps
    found = {
        f"{y}_{name}": shown[name][:, t] for t, y in enumerate(split.responses) for name in shown
    }
    if answers.log_density is not None:
        found["log_density"] = answers.log_density
    numbers = np.column_stack(list(found.values()))
    names, *cells = split.shown_rows()
    places, fold = ["row", "fold"][: 1 + bool(split.fold)], [split.fold] * bool(split.fold)
    lines = [
        [row + 1, *fold, *own, *ours]
        for row, own, ours in zip(
            split.test_rows.tolist(),
            cells,
            np.where(np.isnan(numbers), "", numbers.astype(object)).tolist(),
            strict=True,
        )
    ]
    return [*own_names(places, names), *names, *own_names(list(found), names)], lines


def _by_response(values: Any, responses: list[str]) -> list[tuple[str, float]]:
    if np.ndim(values) == 0:
        return [("", float(values))]
    return [*zip(responses, values.tolist(), strict=True), ("mean", float(values.mean()))]


def _concatenated(folds: list[dict[str, Any]]) -> dict[str, Any]:
    """What all folds have. An array with a line for each chain has its rows second."""
    return {
        name: np.concatenate([each[name] for each in folds], axis=int(name.startswith("chain_")))
        for name in folds[0]
        if all(name in each for each in folds)
    }


def _joined_details(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """The examples and traces are the first fold's, and the convergence is the worst."""
    joined = runs[0] | {
        key: round(np.mean([run[key] for run in runs])) for key in ("n_train", "n_test")
    }
    joined["folds"] = len(runs)
    joined["warnings"] = list(dict.fromkeys(text for run in runs for text in run["warnings"]))
    if atoms := sum((Counter(run.get("atoms", {})) for run in runs), Counter[str]()):
        joined["atoms"] = dict(atoms)
    if "chains" in joined:
        joined["convergence"] = [
            max(same, key=lambda found: found["rhat"] or 0)
            for same in zip(*(run["convergence"] for run in runs), strict=True)
        ]
        joined["chains"] = [
            same[0]
            | {key: _mean([each[key] for each in same]) for key in same[0] if key != "trace"}
            for same in zip(*(run["chains"] for run in runs), strict=True)
        ]
    return joined


def _mean(values: list[Any]) -> float | None:
    return None if None in values else float(np.mean(values))
