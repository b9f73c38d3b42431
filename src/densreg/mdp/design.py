"""How a user's rows become the basis vectors and responses that the maths sees."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, TransformerMixin

from densreg._random import resolve_seed
from densreg._threads import one_thread
from densreg._typing import CATEGORY, Floats, Ints, Seed, TableLike
from densreg.estimators.scaling import Scaler
from densreg.estimators.schema import AS_WRITTEN, EMPTY, TableSchema, as_floats
from densreg.io.records import stored
from densreg.mdp.model import centres_and_kappa2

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


MAX_BASIS_TERM = 1e7
"""Past this, eᵀPe is so much larger than the noise that an update is mostly rounding."""
TOO_LARGE = (
    "The values are too large for the updates to keep their precision. Use standardize=True or "
    "rescale the columns, and look for wrong values."
)


@stored("KernelBasis")
@dataclass(eq=False, repr=False)
class KernelBasis(TransformerMixin, BaseEstimator):
    """The terms K(x, c) = exp(−‖x − c‖ / 2κ²), one for each centre c. The norm is not squared.

    Parameters
    ----------
    centres : array of shape (N, p)
        In the same units as the inputs.
    kappa2 : float
        κ²; larger values give smoother terms.
    """

    centres: TableLike
    kappa2: float

    @classmethod
    def from_rows(cls, X: TableLike, n_basis: int = 200, random_state: Seed = None) -> Self:
        """The paper's choice: random rows as centres, and their mean distance as κ².

        With fewer than `n_basis` rows, all are centres. If they all coincide, κ² is 1.
        """
        rows = np.asarray(X, dtype=float)
        return cls(*centres_and_kappa2(rows, n_basis, resolve_seed(random_state)))

    def fit(self, X: TableLike, y: Any = None) -> Self:
        """Learn nothing: the basis is used as given."""
        return self

    def transform(self, X: TableLike) -> Floats:
        """The terms, (n, N)."""
        rows, centres = np.asarray(X, dtype=float), np.asarray(self.centres, dtype=float)
        if centres.ndim != 2 or centres.shape[1:] != rows.shape[1:]:
            raise ValueError(
                f"The centres have shape {centres.shape} and X has {rows.shape}: "
                "both need one column for each input."
            )
        if not (0 < self.kappa2 < np.inf and np.isfinite(centres).all()):
            raise ValueError("A KernelBasis needs finite centres and a positive kappa2.")
        # cdist subtracts before it squares, so a large common offset costs no precision.
        terms = cdist(rows, centres)
        terms *= -0.5 / self.kappa2
        return np.exp(terms, out=terms)

    def __sklearn_is_fitted__(self) -> bool:
        return True


@stored("Design")
@dataclass(frozen=True)
class Design:
    """A fit takes it from its rows, unless it is given one as `basis`, to share with other fits."""

    inputs: Scaler
    responses: Scaler
    basis: KernelBasis | None
    """None is the linear basis. Any fitted transformer works here, but only these two are saved."""
    encoding: PlainEncoding | None = None
    """None if the inputs are numbers without gaps."""

    def scaled(self, X: Floats) -> Floats:
        return self.inputs.transform(self.encoding.transform(X) if self.encoding else X)

    def vectors(self, X: Floats) -> Floats:
        """e = (1, the basis terms) for each row, (n, D)."""
        terms = self.scaled(X)
        if self.basis is not None:
            raw: TableLike = self.basis.transform(terms)
            terms = raw.toarray() if issparse(raw) else np.asarray(raw)
        E = np.empty((len(X), terms.shape[1] + 1))
        E[:, 0], E[:, 1:] = 1, terms
        return E

    def checked_vectors(self, X: Floats) -> Floats:
        """The vectors of rows to learn from, which must leave the updates their precision."""
        E = self.vectors(X)
        largest = max(E.max(), -E.min())
        if not largest <= MAX_BASIS_TERM:
            raise ValueError(f"The inputs give a basis term of {largest:.3g}. {TOO_LARGE}")
        return E


def check_finite(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise ValueError(TOO_LARGE)


@contextmanager
def guarded() -> Iterator[None]:
    """Run on one thread, and turn a numerical breakdown into an error that names its cause."""
    try:
        with one_thread(), np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise ValueError(TOO_LARGE) from error
