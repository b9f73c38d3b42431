"""Mixtures of multivariate Student t or normal distributions."""

from collections.abc import Callable, Sequence

import numpy as np

from densreg._typing import Floats, Ints
from densreg.distributions.arguments import default_names
from densreg.distributions.base import Explicit, RowIndex
from densreg.distributions.quadrature import (
    box_probability,
    chance_of_lower_density,
    choose_by_row,
    joint_miss,
)
from densreg.distributions.student import (
    NORMAL_DF,
    log_sum_exp,
    mixture_log_odds,
    mixture_quantiles,
    student_cdf,
    student_logpdf,
)

FEW_COMPONENTS, MANY_COMPONENTS = 64, 1000


class Mixture(Explicit):
    """For each of n rows, a mixture of K components over m responses.

    In row i, component j has weight exp(log_weights[i, j]), location loc[i, j], df[j] degrees of
    freedom (infinity for a normal), and the scale matrix D shape[j] D, D = diag(spread[i, j]).
    Rescaling, marginalising and conditioning all keep this form. Arguments are broadcast against
    `loc`, which is (n, K, m).
    """

    def __init__(
        self,
        log_weights: Floats,
        loc: Floats,
        spread: Floats,
        shape: Floats,
        df: Floats | float,
        names: Sequence[str] | None = None,
    ) -> None:
        n, size, m = loc.shape
        self.log_weights = _broadcast(log_weights, (n, size))
        self.loc = loc
        self.spread = _broadcast(spread, loc.shape)
        self.shape = _broadcast(shape, (size, m, m))
        self.df = _broadcast(np.minimum(df, NORMAL_DF), (size,))
        self.names = default_names(m) if names is None else list(names)

    def __len__(self) -> int:
        return len(self.loc)

    def rescaled(self, centre: Floats, scale: Floats, names: Sequence[str] | None) -> "Mixture":
        """The distribution of centre + scale ⊙ y; both are (m,), or (n, m)."""
        centre, scale = centre[..., None, :], scale[..., None, :]
        loc = centre + scale * self.loc
        return Mixture(self.log_weights, loc, scale * self.spread, self.shape, self.df, names)

    @property
    def _row_size(self) -> int:
        return self.loc.shape[1] * self.loc.shape[2]

    @property
    def _has_cheap_quantiles(self) -> bool:
        return len(self.df) <= FEW_COMPONENTS

    @property
    def _weights(self) -> Floats:
        return np.exp(self.log_weights)

    @property
    def _marginal_scale(self) -> Floats:
        return self.spread * np.sqrt(np.linalg.diagonal(self.shape))

    def _take(self, rows: RowIndex) -> "Mixture":
        by_row = self.log_weights[rows], self.loc[rows], self.spread[rows]
        return Mixture(*by_row, self.shape, self.df, self.names)

    def _select(self, responses: list[int]) -> "Mixture":
        loc, spread = self.loc[..., responses], self.spread[..., responses]
        shape = self.shape[:, responses][..., responses]
        names = [self.names[t] for t in responses]
        return Mixture(self.log_weights, loc, spread, shape, self.df, names)

    def _condition(self, given: list[int], values: Floats) -> "Mixture":
        rest = [t for t in range(len(self.names)) if t not in given]
        known, other = self._select(given), self._select(rest)
        white, distance, log_densities = known._whitened(values)
        log_weights = self.log_weights + log_densities
        log_weights -= log_weights.max(axis=1, keepdims=True)  # or far values round the sum away

        # With shape_gg = LLᵀ and C = L⁻¹ shape_gr, the location moves by Cᵀ white, the shape
        # loses CᵀC and is scaled by (df + distance)/(df + g), and df gains g.
        C = np.linalg.solve(np.linalg.cholesky(known.shape), self.shape[:, given][..., rest])
        df = self.df + len(given)
        return Mixture(
            log_weights - log_sum_exp(log_weights)[:, None],
            other.loc + other.spread * (white @ C).swapaxes(0, 1),
            other.spread * np.sqrt((self.df + distance) / df)[..., None],
            other.shape - C.swapaxes(1, 2) @ C,
            df,
            other.names,
        )

    def _mean(self) -> Floats:
        return (self._weights[:, None] @ self.loc)[:, 0]

    def _cov(self) -> Floats:
        # Cov = Σ_j w_j (df_j/(df_j − 2) · scale matrix_j + (loc_j − mean)(loc_j − mean)ᵀ)
        weights, finite = self._weights, self.df > 2
        inflation = self.df / np.where(finite, self.df - 2, 1)
        spread = self.spread * np.sqrt(weights * inflation)[..., None]
        offset = (self.loc - self._mean()[:, None]) * np.sqrt(weights)[..., None]
        cov = np.einsum("njs,njt,jst->nst", spread, spread, self.shape)
        cov += offset.swapaxes(1, 2) @ offset
        cov[(weights[:, ~finite] > 0).any(axis=1)] = np.inf
        return cov

    def _whitened(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """y in each component's units, (K, n, m); its squared norm and log density, (n, K) each."""
        root = _of_each(np.linalg.cholesky, self.shape)
        log_det = 2 * (np.log(np.linalg.diagonal(root)).sum(-1) + np.log(self.spread).sum(-1))
        # Far enough out to have no density, and near enough that its square is finite.
        offset = np.clip((y[:, None] - self.loc) / self.spread, -1e140, 1e140)
        white = offset.swapaxes(0, 1) @ _of_each(np.linalg.inv, root).mT
        distance = np.einsum("jit,jit->ij", white, white)
        return white, distance, student_logpdf(distance, log_det, self.df, y.shape[1])

    def _logpdf(self, y: Floats) -> Floats:
        log_density = log_sum_exp(self.log_weights + self._whitened(y)[2])
        return np.where(np.isinf(y).any(axis=1), -np.inf, log_density)

    def _marginal_cdf(self, y: Floats) -> Floats:
        below = student_cdf(self._in_t_units(y), self.df[:, None])
        return np.minimum((self._weights[:, None] @ below)[:, 0], 1)

    def _in_t_units(self, y: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (y[:, None] - self.loc) / self._marginal_scale

    def _probability(self, lower: Floats, upper: Floats) -> Floats:
        low, high = self._in_t_units(lower), self._in_t_units(upper)
        return box_probability(self._weights, low, high, self.shape, self.df)

    def _joint_miss(self, level: float) -> Floats:
        def held(rows: Ints, miss: Floats) -> Floats:
            part = self._take(rows)
            return part._probability(*part._central_box(miss).swapaxes(0, 1))

        return joint_miss(held, level, len(self), len(self.names))

    def _pvalue(self, y: Floats) -> Floats:
        parameters = self.log_weights, self.loc, self.spread, self.shape, self.df
        return chance_of_lower_density(*parameters, self._logpdf(y))

    def _log_odds(self, y: Floats) -> Floats:
        return mixture_log_odds(self._weights, self.loc, self._marginal_scale, self.df, y)

    def _from_log_odds(self, log_odds: Floats) -> Floats:
        return mixture_quantiles(self._weights, self.loc, self._marginal_scale, self.df, log_odds)

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        n, _, m = self.loc.shape
        row, chosen = np.arange(n)[:, None], choose_by_row(self._weights, rng.random((n, size)))
        root = _of_each(np.linalg.cholesky, self.shape)
        normal = rng.standard_normal((m, n, size, 1))
        noise = sum(root[chosen, :, t] * normal[t] for t in range(m))
        heavy = np.sqrt(self.df[chosen] / rng.chisquare(self.df[chosen]))
        return self.loc[row, chosen] + self.spread[row, chosen] * noise * heavy[..., None]


def _broadcast(values: Floats, shape: tuple[int, ...]) -> Floats:
    """NumPy's takes longer than all else that is done with one row's mixture."""
    return values if getattr(values, "shape", None) == shape else np.broadcast_to(values, shape)


def _of_each(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    """`function(matrices)`, once for each run of equal ones, as a Gibbs draw's components have."""
    if len(matrices) < MANY_COMPONENTS:
        return function(matrices)
    new = np.append(True, (matrices[1:] != matrices[:-1]).any(axis=(1, 2)))
    return function(matrices[new])[np.cumsum(new) - 1]


def blended(parts: list[Mixture], shares: Floats) -> Mixture:
    """One mixture of all the parts' components. `shares` is (parts,), or (n, parts)."""
    by_component = np.log(shares).repeat([len(part.df) for part in parts], axis=-1)
    return Mixture(
        np.concatenate([part.log_weights for part in parts], axis=1) + by_component,
        np.concatenate([part.loc for part in parts], axis=1),
        np.concatenate([part.spread for part in parts], axis=1),
        np.concatenate([part.shape for part in parts]),
        np.concatenate([part.df for part in parts]),
    )
