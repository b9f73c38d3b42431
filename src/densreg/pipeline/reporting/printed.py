"""Each mean that the paper prints, beside what its experiment gives when it is repeated.

A repeat has a new split of the same table and new random starts. Repeats are independent, so plain
t intervals over them are right. They are taken on the log scale, as errors differ by factors.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import variance

from densreg.evaluation.paired import Estimate, Noise
from densreg.pipeline.reporting.markup import mean
from densreg.pipeline.reporting.results import (
    MEASURES,
    PAPER_DATASETS,
    PAPER_METHOD_LABELS,
    Results,
    printed_cell,
)

PRINTED_COLUMNS = "dataset", "split", "method", "metric", "printed", "mean", "low", "high", "within"
PRINTED_MEASURES = "rmse", "mape", "train_rmse", "train_mape"


def over_repeats(values: Sequence[float], *, predict: bool = False) -> Estimate:
    """The mean, with its own interval or, with `predict`, that of one more repeat."""
    n = len(values)
    # The mean has the variance s²/n, and one more repeat differs from it by a further s².
    noise = Noise(variance(values) * (1 / n + predict) if n > 1 else math.inf, n - 1)
    return Estimate(mean(values), noise.margin)


def have_logs(values: Sequence[float]) -> bool:
    return bool(values) and all(0 < value < math.inf for value in values)


def from_log(value: float) -> float:
    return math.exp(value) if value < 700 else math.inf


@dataclass(frozen=True)
class PrintedMean:
    dataset: str
    method: str
    name: str
    """One of `PRINTED_MEASURES`."""
    printed: float
    ours: Sequence[float]
    """The same score on each of our splits."""
    n_neighbors: int | None = None
    """For the adjustment, the k at which `ours` are taken."""
    fitting: Sequence[int] = ()
    """Every k at which the printed RMSE lies within our interval."""

    @property
    def prediction(self) -> Estimate:
        """Of the score's logarithm, in one more repeat."""
        return over_repeats([math.log(value) for value in self.ours], predict=True)

    @property
    def interval(self) -> tuple[float, float]:
        low, high = self.prediction.interval()
        return from_log(low), from_log(high)

    @property
    def within(self) -> bool:
        low, high = self.interval
        return low <= self.printed <= high

    @property
    def line(self) -> list[object]:
        """Its line of printed.csv. One split gives no interval, and so says nothing."""
        _, split, method, metric, _ = MEASURES[self.name].row(self.dataset, self.method)
        judged = [*self.interval, self.within] if len(self.ours) > 1 else [""] * 3
        return [self.dataset, split, method, metric, self.printed, mean(self.ours), *judged]


def printed_means(results: Results) -> Iterator[PrintedMean]:
    """Those for which the run has a score."""
    for dataset in PAPER_DATASETS:
        for name in PRINTED_MEASURES:
            for method in PAPER_METHOD_LABELS:
                if found := printed_mean(results, dataset, method, name):
                    yield found


def printed_mean(results: Results, dataset: str, method: str, name: str) -> PrintedMean | None:
    """The paper states no k, so the adjustment is taken at the k whose RMSE fits the paper's."""
    printed, ours = printed_cell(dataset, method, name), results.values(dataset, method, name)
    if not printed or not have_logs(ours):
        return None
    if method != "adjusted":
        return PrintedMean(dataset, method, name, float(printed), ours)

    by_rmse = _at_each_k(results, dataset, "rmse")
    best = min(by_rmse.values(), key=_misfit).n_neighbors
    fitting = [k for k, each in by_rmse.items() if each.within]
    assert best is not None
    return replace(_at_each_k(results, dataset, name)[best], fitting=fitting)


def _at_each_k(results: Results, dataset: str, name: str) -> dict[int, PrintedMean]:
    curves = [run["neighbors"] for run in results.runs_of(dataset, "adjusted")]
    printed = float(printed_cell(dataset, "adjusted", name) or math.nan)
    by_k = zip(*(curve[f"test_{name}"] for curve in curves), strict=True)
    return {
        k: PrintedMean(dataset, "adjusted", name, printed, ours, k)
        for k, ours in zip(curves[0]["k"], by_k, strict=True)
    }


def _misfit(each: PrintedMean) -> tuple[bool, float]:
    return not each.within, abs(each.prediction.value - math.log(each.printed))
