"""An evaluation for each group of rows, which shows for whom a model is wrong."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from densreg.evaluation.result import RESPONSE_SCORES, Evaluation
from densreg.evaluation.scores import COVERAGES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FALSE_ALARMS = 0.05  # the chance of naming any group, if the model is right


def _with_error(value: float, error: float, unit: str) -> str:
    if not 0 < error < np.inf:
        return f"{value:.4g}{unit}"
    places = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:,.{places}f}{unit} ± {error:,.{places}f}"


@dataclass(frozen=True, eq=False, repr=False)
class GroupedEvaluation:
    """What `evaluate` returns with `by`. The sum of two joins the groups that share a label."""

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
        from densreg.plots.evaluation import groups_figure  # matplotlib is slow to load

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
        return "\n".join([head, self.written().to_string(), *self.findings()])

    def _held(self) -> pd.DataFrame:
        """The rows `inside` each level's intervals, free of the bias that atoms give a coverage."""
        parts = [
            pd.concat(
                pd.DataFrame({"level": level, "inside": each.inside(level), "rows": each.counts})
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
