"""Text, dates and gaps as the plain numbers that the paper's model takes."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
import pandas as pd

from densreg._typing import CATEGORY, Floats, Ints, TableLike
from densreg.estimators.schema import AS_WRITTEN, EMPTY, TableSchema, as_floats
from densreg.io.records import stored

MAX_INDICATOR_LEVELS = 30


@stored("PlainEncoding")
@dataclass(frozen=True)
class PlainEncoding(TableSchema):
    """A date is its days since 1970, a gap the median, and text an indicator for each level.

    A rare, new or empty level is 0 in every indicator.
    """

    medians: Annotated[Floats, "p"]
    flagged: Annotated[Ints, "flagged"]
    """The columns that get an indicator of their gaps, which may themselves predict."""
    levels: list[Annotated[Floats, "levels"]]
    """For each column, the hashes of its commonest levels that occur at least twice."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.levels) != len(self.kinds):
            raise ValueError("the columns' levels do not match the columns")

    @classmethod
    def learn(cls, X: pd.DataFrame) -> Self:
        p = X.shape[1]
        schema = TableSchema([EMPTY] * p, [AS_WRITTEN] * p).settled_by(X, X.columns)
        kinds, zones, medians, flagged = schema.kinds, schema.zones, np.zeros(p), []
        levels: list[Floats] = [np.empty(0)] * p
        for k, (kind, (_, cells)) in enumerate(zip(kinds, X.items(), strict=True)):
            if kind == CATEGORY:
                counts = cells.astype(object).value_counts().sort_index()
                common = counts[counts > 1].sort_values(ascending=False, kind="stable").index
                levels[k] = as_floats(common[:MAX_INDICATOR_LEVELS].to_series(), CATEGORY)
            elif kind != EMPTY:
                medians[k] = np.nanmedian(as_floats(cells, kind, zones[k], cells.name))
                flagged += [k] * cells.hasnans
        return cls(kinds, zones, medians, np.array(flagged, np.int64), levels)

    def cells(self, X: TableLike) -> Floats:
        """One float for each cell of a table."""
        table = pd.DataFrame(X)
        return self.floats(table, table.columns)

    def transform(self, cells: Floats) -> Floats:
        columns = [np.empty((len(cells), 0))]
        for k, kind in enumerate(self.kinds):
            column, gaps = cells[:, [k]], np.isnan(cells[:, [k]])
            if kind == CATEGORY:
                columns.append(column == self.levels[k])
            elif kind != EMPTY:
                columns += [np.where(gaps, self.medians[k], column)] + [gaps] * (k in self.flagged)
        return np.hstack(columns)

    def unseen(self, k: int, cells: pd.Series) -> np.ndarray:
        """Mark the cells of column k whose level has no indicator."""
        return ~np.isin(as_floats(cells, CATEGORY), self.levels[k])
