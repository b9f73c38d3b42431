"""What `evaluate` and `backtest` return: the scores of all the rows, or of each group of them."""

import zlib
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import bdtr

from densreg._responses import ResponseCells
from densreg._typing import Floats, Ints
from densreg._wording import counted
from densreg.distributions.base import Distribution
from densreg.evaluation.scores import CALIBRATION_LEVELS, COVERAGES, inside_levels, row_scores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESPONSE_SCORES = "rmse", "crps", *COVERAGES
OUTLIER_STDS = 10
"""In standard deviations of the prediction."""
_FALSE_ALARMS = 0.05  # the chance of naming any group, if the model is right


class Outlier(NamedTuple):
    """A value that is far from its prediction."""

    row: Any
    """Its label in the index of X, or its position."""
    value: float
    squared_error: float
    """Times the row's weight."""


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A model's scores on some rows. The sum of two is the evaluation of all their rows.

    It keeps only totals, so a table of any length can be evaluated a chunk at a time.
    """

    n_rows: int
    """The rows that have at least one response."""
    _names: list[str]
    _totals: Floats
    """The `_sums` of the scores, (5, m, scores). The terms of RMSE are squared errors."""
    _log_density: Floats | None
    _held_values: Floats
    """The `_sums` of whether a value is inside each of CALIBRATION_LEVELS, (5, m, levels)."""
    _counts: Ints
    _farthest: list[Outlier]
    _censored: Ints

    @property
    def log_score(self) -> float | None:
        """The mean joint log density of what each row has; higher is better.

        It is None for a model without a density, and −inf if a value was held impossible.
        """
        return None if self._log_density is None else float(_mean(self._log_density))

    @property
    def log_score_se(self) -> float | None:
        """The standard error of `log_score`."""
        return None if self._log_density is None else float(_error(self._log_density))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each response, with the columns rmse, crps, coverage50 and coverage90.

        Each is over the rows that have an exact value of the response, and NaN if none has.
        """
        index = pd.Index(self._names, name="response")
        means = pd.DataFrame(_mean(self._totals), index, list(RESPONSE_SCORES))
        return means.assign(rmse=np.sqrt(means["rmse"]))

    @property
    def errors(self) -> pd.DataFrame:
        """The standard error of each figure of `table`, if the rows are independent."""
        table, n = self.table, _effective_rows(self._totals)[:, 0]
        errors = pd.DataFrame(_error(self._totals), table.index, table.columns)
        # Two rows more inside and two outside (Agresti and Coull), so that no error is 0.
        shares = (table[list(COVERAGES)].mul(n, axis=0) + 2).div(n + 4, axis=0)
        errors[list(COVERAGES)] = np.sqrt((shares * (1 - shares)).div(n + 4, axis=0))
        return errors.assign(rmse=errors["rmse"] / (2 * table["rmse"]))

    def inside(self, level: float) -> pd.Series:
        """The rows in each response's interval of a level, a multiple of 0.05, as `plot` counts.

        With weights, it is their weighted share of the effective number of rows.
        """
        if not (is_asked := np.isclose(CALIBRATION_LEVELS, level)).any():
            raise ValueError(f"The level must be a multiple of 0.05 from 0 to 1, not {level!r}.")
        return pd.Series(self._inside[:, is_asked.argmax()], self.counts.index)

    @property
    def counts(self) -> pd.Series:
        """For each response, the number of rows that have an exact value of it."""
        return pd.Series(self._counts, self.censored.index)

    @property
    def _inside(self) -> Ints:
        inside = _mean(self._held_values) * _effective_rows(self._held_values)
        return np.nan_to_num(inside).round().astype(int)

    @property
    def censored(self) -> pd.Series:
        """For each response, the censored values, which `table` leaves out."""
        return pd.Series(self._censored, pd.Index(self._names, name="response"))

    @property
    def outliers(self) -> dict[str, Outlier]:
        """By response, a value that is far from its prediction and alone makes most of the RMSE."""
        return {
            name: outlier
            for name, outlier, totals in zip(
                self._names, self._farthest, self._totals[2], strict=True
            )
            if 2 * outlier.squared_error > totals[0]
        }

    def plot(self) -> "Figure":
        """Draw how often the intervals of each probability held the observed values.

        An atom or a censored value enters by its randomised probability integral transform.
        """
        from densreg.plots.overview import Calibration, plot_overview  # matplotlib is slow to load

        return plot_overview(
            [Calibration(self._names, CALIBRATION_LEVELS, self._inside, self.n_rows)]
        )

    def left_out(self) -> list[str]:
        """What became of the censored values, in sentences."""
        return [
            f"{name!r} is censored in {counted(count, 'row')}. The log score and the calibration "
            "plot take such a value by its probability. RMSE, CRPS and coverage leave it out, so "
            "they describe only the exact values, which need not be typical."
            for name, count in self.censored.items()
            if count
        ]

    def __add__(self, other: "Evaluation") -> "Evaluation":
        if not isinstance(other, Evaluation):
            return NotImplemented
        if other._names != self._names:
            raise ValueError(f"Cannot pool scores of {self._names} with those of {other._names}.")
        first, second = self._log_density, other._log_density
        pairs = zip(self._farthest, other._farthest, strict=True)
        return Evaluation(
            self.n_rows + other.n_rows,
            self._names,
            self._totals + other._totals,
            None if first is None or second is None else first + second,
            self._held_values + other._held_values,
            self._counts + other._counts,
            [max(pair, key=lambda outlier: outlier.squared_error) for pair in pairs],
            self._censored + other._censored,
        )

    def __radd__(self, other: int) -> "Evaluation":
        """`sum` starts from 0."""
        return self if other == 0 else NotImplemented

    def __repr__(self) -> str:
        joint = "no log score" if self.log_score is None else f"log score {self.log_score:.3f}"
        lines = [
            f"Evaluation of {counted(self.n_rows, 'row')}: {joint}",
            self.table.to_string(float_format="{:.4g}".format, index_names=False),
        ]
        lines += [
            f"{name!r} is empty in {self.n_rows - count:,} of them."
            for name, count in (self.counts + self.censored).items()
            if count < self.n_rows
        ]
        lines += self.left_out()
        if self.log_score == -np.inf:
            lines.append("The model held a value impossible, given its response's declared type.")
        lines += [
            f"{name!r} is {outlier.value:g} in row {outlier.row}, which makes most of its RMSE."
            for name, outlier in self.outliers.items()
        ]
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Evaluation):
    """The evaluation of a replay, which also keeps each forecast."""

    rows: pd.DataFrame
    """Indexed like X: each response's `_mean`, `_q0.05`, `_q0.95`, `_crps`; and `log_density`."""


class ScoredRows(NamedTuple):
    """Predictions, and the rows that they are for, each of which has a response."""

    dist: Distribution
    cells: ResponseCells
    labels: pd.Index
    mean: Floats
    scores: dict[str, np.ndarray]
    seed: int

    @classmethod
    def of(cls, dist: Distribution, cells: ResponseCells, labels: pd.Index, seed: int) -> Self:
        scores = row_scores(dist, cells, seed=seed, keep_intervals=True)
        return cls(dist, cells, labels, dist.mean(), scores, seed)

    def evaluation(self, weights: Floats) -> Evaluation:
        dist, cells, labels, mean, scores, seed = self
        Y, squares = cells.exact, (mean - cells.exact) ** 2
        terms = np.stack([squares, *(scores[name] for name in RESPONSE_SCORES[1:])], axis=-1)
        # Only a response's largest error can make most of its RMSE, and a std may be costly.
        weighted = np.where(np.isnan(Y), 0, weights[:, None] * squares)
        worst = weighted.argmax(axis=0)
        is_far = np.abs(mean - Y)[worst] > OUTLIER_STDS * dist[worst].std()
        farthest = [
            Outlier(labels[[row]].item(), float(Y[row, t]), float(weighted[row, t]))
            if is_far[t, t]
            else Outlier(None, np.nan, 0.0)
            for t, row in enumerate(worst)
        ]
        # Chunks that are added up must not break their ties by the same draws.
        inside = inside_levels(dist, cells, seed + zlib.crc32(mean.astype(np.float32).tobytes()))
        return Evaluation(
            len(Y),
            dist.names,
            _sums(terms, weights),
            _sums(scores["log_score"], weights) if dist.has_density else None,
            _sums(np.where(inside[..., -1:], inside, np.nan), weights),
            np.sum(~np.isnan(Y), axis=0),
            farthest,
            cells.censored.sum(axis=0),
        )

    def table(self) -> pd.DataFrame:
        """The columns are named as in the workflow's predictions.csv."""
        lower, upper = self.scores["coverage90_interval"]
        answers = {"mean": self.mean, "q0.05": lower, "q0.95": upper, "crps": self.scores["crps"]}
        columns = {
            f"{name}_{answer}": values[:, t]
            for t, name in enumerate(self.dist.names)
            for answer, values in answers.items()
        }
        return pd.DataFrame(
            columns | {"log_density": self.scores.get("log_score", np.nan)}, self.labels
        )


def _sums(terms: Floats, weights: Floats) -> Floats:
    """Σw, Σw², Σwt, Σw²t and Σw²t², over the rows whose term t is not NaN."""
    known = ~np.isnan(terms)
    t = np.where(known, terms, 0)
    with np.errstate(over="ignore"):
        parts = (1, known), (2, known), (1, t), (2, t), (2, t**2)
        return np.array([np.tensordot(weights**power, each, axes=1) for power, each in parts])


def _mean(sums: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return sums[2] / sums[0]


def _effective_rows(sums: Floats) -> Floats:
    """Kish's (Σw)²/Σw², which is the number of rows if their weights are equal."""
    return sums[0] ** 2 / np.maximum(sums[1], np.finfo(float).tiny)


def _error(sums: Floats) -> Floats:
    """The standard error of a weighted mean; NaN for fewer than two terms."""
    mean, n = _mean(sums), _effective_rows(sums)
    with np.errstate(all="ignore"):
        # Σw²(t − mean)²/(Σw)², times n/(n − 1)
        scatter = np.maximum(sums[4] - 2 * mean * sums[3] + mean**2 * sums[1], 0)
        return np.where(n > 1 + 1e-9, np.sqrt(scatter * n / (n - 1)) / sums[0], np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class GroupedEvaluation:
    """What `evaluate` returns with `by`, which shows for whom a model is wrong.

    The sum of two joins the groups that share a label.
    """

    groups: dict[Any, Evaluation]
    """Each group's own evaluation."""

    @property
    def overall(self) -> Evaluation:
        return reduce(add, self.groups.values())

    @property
    def log_score(self) -> float | None:
        """That of all the rows."""
        return self.overall.log_score

    @property
    def table(self) -> pd.DataFrame:
        """A row for each (group, response): each score, its `<score>_se`, and `rows`."""
        tables = [
            each.table.join(each.errors.add_suffix("_se")).assign(rows=each.counts)
            for each in self.groups.values()
        ]
        return self._stacked(tables)

    @property
    def miscalibrated(self) -> pd.DataFrame:
        """The (group, response) pairs whose intervals miss their level by more than chance.

        Each has the `level` that is missed most plainly, and the share that was `covered`. If the
        model is right and the rows are independent, there is none with a probability of 95%.
        """
        held = self._held()
        n, level = held["rows"], held["level"]
        # Both tails of the exact binomial test, with Bonferroni's correction.
        tails = bdtr(held["inside"], n, level), bdtr(n - held["inside"], n, 1 - level)
        pvalues = np.minimum(2 * np.minimum(*tails) * len(held), 1)
        found = held.assign(covered=held["inside"] / n, pvalue=pvalues)[pvalues < _FALSE_ALARMS]
        found = found.sort_values("pvalue", kind="stable")
        return found.loc[~found.index.duplicated(), ["level", "covered", "rows", "pvalue"]]

    def plot(self) -> "Figure":
        """Draw how often each group's 50% and 90% intervals held its values, with 95% limits."""
        from densreg.plots.overview import groups_figure  # matplotlib is slow to load

        return groups_figure(self._held(), self.miscalibrated.index)

    def findings(self) -> list[str]:
        """`miscalibrated`, in sentences."""
        return [
            f"In group '{group}', the {row.level:.0%} intervals of {name!r} are too "
            f"{'narrow' if row.covered < row.level else 'wide'}: they hold {row.covered:.0%} of "
            f"{row.rows:,.0f} rows."
            for (group, name), row in self.miscalibrated.iterrows()
        ] or ["No group's intervals miss their level by more than chance would."]

    def __add__(self, other: "GroupedEvaluation") -> "GroupedEvaluation":
        if not isinstance(other, GroupedEvaluation):
            return NotImplemented
        shared = {
            key: each + other.groups[key]
            for key, each in self.groups.items()
            if key in other.groups
        }
        return GroupedEvaluation(self.groups | other.groups | shared)

    def __radd__(self, other: int) -> "GroupedEvaluation":
        """`sum` starts from 0."""
        return self if other == 0 else NotImplemented

    def written(self) -> pd.DataFrame:
        """`table` as text, with each score to the digits that its standard error allows."""
        table = self.table.query("rows > 0")
        columns = {"rows": table["rows"].map("{:,}".format)}
        for name in RESPONSE_SCORES:
            scale, unit = (100, "%") if name in COVERAGES else (1, "")
            pairs = scale * table[[name, f"{name}_se"]].to_numpy()
            columns[name] = [_with_error(value, error, unit) for value, error in pairs]
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        head = repr(self.overall).partition("\n")[0]
        return "\n".join(
            [head, self.written().to_string(), *self.overall.left_out(), *self.findings()]
        )

    def _held(self) -> pd.DataFrame:
        """The rows `inside` each level's intervals, free of the bias that atoms give a coverage."""
        parts = [
            pd.concat(
                pd.DataFrame({"level": level, "inside": each.inside(level), "rows": each.inside(1)})
                for level in COVERAGES.values()
            )
            for each in self.groups.values()
        ]
        return self._stacked(parts).query("rows > 0")

    def _stacked(self, parts: list[pd.DataFrame]) -> pd.DataFrame:
        labels = pd.Index(list(self.groups), tupleize_cols=False, name="group")
        table = pd.concat(parts)
        index = [labels.repeat([len(part) for part in parts]), table.index]
        return table.set_axis(pd.MultiIndex.from_arrays(index))


def _with_error(value: float, error: float, unit: str) -> str:
    if not 0 < error < np.inf:
        return f"{value:.4g}{unit}"
    places = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:,.{places}f}{unit} ± {error:,.{places}f}"
