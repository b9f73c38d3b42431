"""Whatever a user's `predict_dist` returned, as answers of known shapes for n rows and m responses.

It may be an object with some of `logpdf`, `rvs` and `interval`, or a frozen SciPy distribution.
An estimator that was fitted to each response alone gives one for each, taken as independent.
"""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from densreg._responses import ResponseCells
from densreg._typing import Floats
from densreg.distributions.base import Distribution, has_density


def checked(dists: Sequence[Any], shape: tuple[int, int], estimator: str) -> Any:
    """One object that has each method that all of `dists` have, and refuses a wrong answer."""
    if len(dists) == 1 and isinstance(dists[0], Distribution):
        _refuse_shape((len(dists[0]), len(dists[0].names)), shape, f"{estimator}'s predict_dist")
        return dists[0]
    parts = [_Part(dist, (shape[0], shape[1] // len(dists)), estimator) for dist in dists]
    columns = np.arange(shape[1]).reshape(len(parts), -1)

    def logpdf(cells: ResponseCells) -> Floats:
        return np.sum([p.logpdf(cells[:, own]) for p, own in zip(parts, columns, strict=True)], 0)

    def rvs(size: int, random_state: int) -> Floats:
        seeds = np.random.SeedSequence(random_state).generate_state(len(parts)).tolist()
        return np.dstack([part.rvs(size, seed) for part, seed in zip(parts, seeds, strict=True)])

    def interval(level: float) -> Floats:
        return np.dstack([part.interval(level) for part in parts])

    methods: dict[str, Callable[..., Floats]] = {"logpdf": logpdf, "rvs": rvs, "interval": interval}
    offered = {name: method for name, method in methods.items() if all(p.has(name) for p in parts)}
    if not offered:
        raise TypeError(
            f"{estimator}'s predict_dist returned a {type(dists[0]).__name__}. It must return a "
            "frozen SciPy distribution, or an object with one of logpdf, rvs and interval."
        )
    return SimpleNamespace(**offered)


def is_discrete(dist: Any) -> bool:
    """Whether it is one of SciPy's distributions of whole numbers."""
    if not _is_scipys(dist):
        return False
    if hasattr(dist, "icdf"):  # all of the newer kind, such as stats.Normal, may have a pmf
        return hasattr(dist, "pmf") and bool(np.any(dist.pmf(dist.median())))
    return hasattr(getattr(dist, "dist", dist), "logpmf")


def _is_scipys(dist: Any) -> bool:
    return type(dist).__module__.startswith("scipy.stats")


def _refuse_shape(found: tuple[int, ...], wanted: tuple[int, ...], source: str) -> None:
    if found != wanted:
        raise ValueError(
            f"{source} gave the shape {found}, but must give {wanted}. The test rows come before "
            "the responses, and after any draws or ends of an interval."
        )


class _Part:
    """One of a user's distributions, for all responses or for one."""

    def __init__(self, dist: Any, shape: tuple[int, int], estimator: str) -> None:
        self._shape, self._source = shape, f"{estimator}'s predict_dist"
        self._dist = _from_scipy(dist, shape, self._source) if _is_scipys(dist) else dist

    def has(self, method: str) -> bool:
        return has_density(self._dist) if method == "logpdf" else hasattr(self._dist, method)

    def logpdf(self, cells: ResponseCells) -> Floats:
        asked: Any = cells
        if not isinstance(self._dist, Distribution):
            # A censored cell is text, as it is in `fit`.
            texts = (
                [cells.text(*at) for at in np.ndindex(self._shape)] if cells.censored.any() else []
            )
            asked = np.reshape(texts, self._shape) if texts else cells.low
        return self._checked(self._dist.logpdf(asked), "logpdf", self._shape[:1])

    def rvs(self, size: int, seed: int) -> Floats:
        draws = self._checked(self._dist.rvs(size, random_state=seed), "rvs", (size, *self._shape))
        if np.isinf(draws).any():
            raise ValueError(f"The rvs of {self._source} gave infinity, which cannot be scored.")
        return draws

    def interval(self, level: float) -> Floats:
        return self._checked(self._dist.interval(level), "interval", (2, *self._shape))

    def _checked(self, answer: Any, method: str, shape: tuple[int, ...]) -> Floats:
        values = np.asarray(answer, dtype=float)
        # A single response may have an axis of its own, or not.
        if self._shape[1] == 1 and values.shape in (shape[:-1] or shape, (*shape, 1)):
            values = values.reshape(shape)
        _refuse_shape(values.shape, shape, f"The {method} of {self._source}")
        if np.isnan(values).any():
            raise ValueError(f"The {method} of {self._source} gave NaN, which cannot be scored.")
        return values


def _from_scipy(frozen: Any, shape: tuple[int, int], source: str) -> SimpleNamespace:
    """SciPy answers for each value alone, and its `size` includes the shape of the parameters."""
    density = frozen.logpmf if is_discrete(frozen) else frozen.logpdf
    if not hasattr(frozen, "median"):  # it is multivariate, and so the same for every row
        return SimpleNamespace(
            logpdf=density,
            rvs=lambda size, random_state: frozen.rvs((size, shape[0]), random_state),
        )
    own = np.shape(frozen.median())
    grid = shape[:1] if shape[1] == 1 and len(own) < 2 else shape
    if len(own) > 2 or any(
        k not in (1, full) for k, full in zip(own[::-1], grid[::-1], strict=False)
    ):
        _refuse_shape(own, shape, f"The parameters of {source}")

    def rvs(size: int, random_state: int) -> Floats:
        if hasattr(frozen, "rvs"):
            return frozen.rvs((size, *grid), random_state)
        return frozen.icdf(np.random.default_rng(random_state).random((size, *grid)))

    quantile = frozen.ppf if hasattr(frozen, "ppf") else frozen.icdf
    return SimpleNamespace(
        logpdf=lambda Y: density(Y.reshape(grid)).reshape(shape).sum(axis=1),
        rvs=rvs,
        interval=lambda level: [
            quantile(np.full(grid, (1 + side * level) / 2)) for side in (-1, 1)
        ],
    )
