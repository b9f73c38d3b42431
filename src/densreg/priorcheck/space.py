"""The box of hyperparameters that is searched, and its map to the unit box.

Regressions and neighbour searches work in the unit box, so that a hyperparameter's units do not
decide how much it counts.
"""

from collections.abc import Collection, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd
from scipy.stats import qmc

from densreg._typing import Floats
from densreg.estimators.settings import check_count
from densreg.priorcheck.sizes import GRID_SIZE, MAX_CANDIDATES, N_SOBOL


class Space:
    """Named hyperparameters between bounds, each spread evenly on a linear or a log scale."""

    def __init__(
        self, bounds: Mapping[str, Sequence[float]], log_scale: Collection[str] = ()
    ) -> None:
        if not isinstance(bounds, Mapping):
            raise ValueError(f"Give bounds as {{name: (lower, upper)}}, not as {bounds!r}.")
        if not bounds:
            raise ValueError("bounds is empty: give (lower, upper) for each hyperparameter.")
        self.log_scale = log_scale = [log_scale] if isinstance(log_scale, str) else list(log_scale)
        if unknown := [name for name in log_scale if name not in bounds]:
            raise ValueError(f"log_scale names {unknown}, but bounds has only {list(bounds)}.")
        for name, pair in bounds.items():
            if np.shape(pair) != (2,) or not all(map(_is_number, pair)) or pair[0] >= pair[1]:
                raise ValueError(
                    f"The bounds of {name!r} must be finite (lower, upper) with lower < upper, "
                    f"not {pair!r}."
                )
            if name in log_scale and pair[0] <= 0:
                raise ValueError(
                    f"{name!r} is in log_scale, so its lower bound must be above 0, not {pair[0]}."
                )
        self.names, self.bounds = list(bounds), dict(bounds)
        self._bounds = np.array(list(bounds.values()), dtype=float).T
        self._logged = np.array([name in log_scale for name in self.names])
        self._low, self._high = self._rescale(self._bounds)

    def _rescale(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self._logged)

    def to_unit(self, hyper: pd.DataFrame) -> Floats:
        """The rows of `hyper` as points of the unit box."""
        scaled = self._rescale(hyper[self.names].to_numpy(dtype=float))
        return (scaled - self._low) / (self._high - self._low)

    def from_unit(self, points: Floats) -> pd.DataFrame:
        """The hyperparameters at points of the unit box."""
        scaled = (1 - points) * self._low + points * self._high
        values = np.exp(scaled, out=scaled, where=self._logged)
        return pd.DataFrame(values.clip(*self._bounds), columns=self.names)

    def draw(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        """Draws from the pseudo-prior, which is uniform on the unit box."""
        return self.from_unit(rng.random((size, len(self.names))))

    def grid(self, size: int) -> pd.DataFrame:
        """A regular grid with `size` points an axis, ends included; the last axis moves fastest."""
        axes = np.meshgrid(*[np.linspace(0, 1, size)] * len(self.names), indexing="ij")
        return self.from_unit(np.column_stack([axis.ravel() for axis in axes]))

    def point(self, values: Mapping[str, float]) -> pd.DataFrame:
        """One named point as a one-row frame, after checking that it lies in the box."""
        return self.inside(as_point(values))

    def inside(self, hyper: pd.DataFrame) -> pd.DataFrame:
        """The user's rows as numbers in the order of `names`, which must lie in the box."""
        if set(hyper) != set(self.names) or hyper.columns.has_duplicates:
            raise ValueError(f"Give a value for each of {self.names}, not for {list(hyper)}.")
        numbers = hyper[self.names].apply(pd.to_numeric, errors="coerce").astype(float)
        for name, low, high in zip(self.names, *self._bounds, strict=True):
            if numbers[name].isna().any():
                raise ValueError(f"The column {name!r} has a value that is missing or no number.")
            slack = 1e-12 * np.abs([low, high])  # np.logspace, for one, misses its ends by rounding
            outside = ~numbers[name].between(low - slack[0], high + slack[1])
            if outside.any():
                raise ValueError(
                    f"{name} = {numbers[name][outside].iloc[0]:.12g} lies outside its bounds "
                    f"({low:g}, {high:g}): widen the bounds, or choose a value between them."
                )
        return numbers


def as_point(values: Mapping[str, float]) -> pd.DataFrame:
    """Named hyperparameters as a one-row frame."""
    if not isinstance(values, Mapping | pd.Series) or not len(values):
        raise ValueError(f"Give the hyperparameters as {{name: value}}, not as {values!r}.")
    for name, value in values.items():
        if not _is_number(value):
            raise ValueError(f"The hyperparameter {name!r} must be a finite number, not {value!r}.")
    return pd.DataFrame([dict(values)], dtype=float)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


def choose_candidates(
    space: Space, grid: int | None, candidates: pd.DataFrame | int | None
) -> pd.DataFrame:
    """A grid, Sobol points or the user's own rows, which depend on no seed."""
    p = len(space.names)
    if grid is not None and candidates is not None:
        raise ValueError("Give grid or candidates, not both.")
    if grid is not None or (candidates is None and p <= 2):
        size = GRID_SIZE if grid is None else grid
        check_count("grid", size, 2)
        _check_size(int(size) ** p, f"grid={size} on {p} axes")
        return space.grid(size)
    if isinstance(candidates, pd.DataFrame):
        _check_size(len(candidates), "The data frame")
        if candidates.empty:
            raise ValueError("candidates is empty: give a row for each prior to score.")
        return space.inside(candidates)
    count = N_SOBOL if candidates is None else candidates
    check_count("candidates, unless it is a data frame,", count, 1)
    _check_size(count, f"candidates={count}")
    # Sobol points come in powers of two; any first part of them is still evenly spread.
    return space.from_unit(qmc.Sobol(p, rng=0).random_base2(int(np.ceil(np.log2(count))))[:count])


def check_names(space: Space, taken: Collection[str]) -> None:
    if clashes := [name for name in space.names if name in taken]:
        raise ValueError(
            f"The table of results needs the names {list(taken)} for its own columns: rename the "
            f"hyperparameters {clashes}."
        )


def _check_size(count: int, source: str) -> None:
    if count > MAX_CANDIDATES:
        raise ValueError(
            f"{source} gives {count:,} candidates, too many to finish; the most is "
            f"{MAX_CANDIDATES:,}. Use a smaller grid, or candidates={N_SOBOL} for that "
            "many Sobol points, and then narrow the bounds."
        )
