"""The distribution of one statistic: continuous, discrete, or continuous with a few atoms.

Its sorted values go into bins, and a curve in their rank smooths the bins' heights. Atoms, the
values that it takes again and again, add their frequencies as far as those can be trusted.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from densreg._compiled import compiled
from densreg._typing import Floats, Ints

_SIGNIFICANT_BITS = 42  # of a value that count, so that 0.1 + 0.2 ties with 0.3
MIN_DRAWS_FOR_ATOM = 4  # among continuous values, whose rounding can tie a few by chance
_SINGLES_A_PAIR = 10
_FREQUENCY_WEIGHTS = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99])
_MIN_FREQUENCY_GAIN = 4.5  # in held-out log likelihood
_ATOM_WIDTH = 0.05
"""An atom among continuous values is spread over this share of their range, to compare the two."""
_MAX_MISSED_BY_CHANCE = 10.0  # expected draws, past which an empty stretch is no accident
_MAX_MISSED_DRAWS = 1e6

_TIE_REACH = 5.0  # standard errors, which span the estimates of dozens of equal chances
_MAX_ODDS_AGAINST_TIES = 4  # before the data; they are even for a pair, which symmetry often ties

_MIN_BIN_DRAWS = 5
_BIN_GROWTH = 1.3
_MIDDLE_BINS = 40
_UNEVEN_DEVIANCE = 17.0  # the deviance that a bin's quarters exceed by chance once in a thousand
_MAX_RANK_BINS = 200

# The gains in χ² that a term must bring. A local term is the best of hundreds.
_FIRST_GAIN = 18.0
_GLOBAL_GAIN = 9.0
_LOCAL_GAIN = 14.0
_MAX_CURVE_TERMS = 30


class MarginValues(NamedTuple):
    log_heights: Floats
    """The log density; of a discrete statistic, the log probability."""
    scores: Floats
    """Φ⁻¹ of the middle of each value's range of ranks."""
    codes: Ints
    """Each value's place among the distinct draws, or −1."""


class Margin:
    def __init__(self, draws: Floats) -> None:
        self._n = len(draws)
        self._values, self._codes, self._counts = np.unique(
            rounded(draws), return_inverse=True, return_counts=True
        )
        self._ranks = _middles(self._counts)
        self.discrete, self._step = discreteness(self._values, self._counts)
        self._atoms = (self._counts >= MIN_DRAWS_FOR_ATOM) & (not self.discrete)
        self.has_atoms = self.discrete or bool(self._atoms.any())

        self._body, counts = self._values[~self._atoms], self._counts[~self._atoms]
        self._log_heights, self._steepness = self._fit(counts)
        if self.discrete:
            self._log_heights -= max(logsumexp(self._log_heights), 0)
            self._weight = frequency_weight(np.exp(self._log_heights), counts)
        else:
            # The range is exp(entropy), the length of a uniform density of the same usual height.
            usual = np.average(self._log_heights, weights=counts) - np.log(counts.sum() / self._n)
            self._log_atom_width = np.log(_ATOM_WIDTH) - usual

    def place(self, values: Floats) -> MarginValues:
        values = rounded(values)
        above = np.searchsorted(self._values, values).clip(max=len(self._values) - 1)
        codes = np.where(self._values[above] == values, above, -1)
        log_heights, past = self._smooth(values)
        seen = np.where(codes >= 0, self._counts[codes], 0)
        log_heights = self._with_atoms(log_heights, seen, self._atoms[codes] & (codes >= 0))
        # Past the last draw, the share of draws that lie farther out falls as exp(−past).
        ranks = np.interp(values, self._values, self._ranks)
        outside = (values < self._values[0]) | (values > self._values[-1])
        farther = np.minimum(ranks, 1 - ranks)
        farther[outside] = 0.5 / self._n * np.exp(-past[outside].clip(max=_MAX_MISSED_BY_CHANCE))
        return MarginValues(log_heights, np.copysign(ndtri(farther), ranks - 0.5), codes)

    @cached_property
    def own(self) -> MarginValues:
        """The draws themselves, each without its own count."""
        smooth = self._smooth(self._values)[0] if self._atoms.any() else self._log_heights
        log_heights = self._with_atoms(smooth, self._counts - 1, self._atoms)
        return MarginValues(log_heights[self._codes], ndtri(self._ranks)[self._codes], self._codes)

    def spread_scores(self, n_first: int, rng: np.random.Generator) -> Floats:
        """The first draws' scores, each at a random place in its value's range of ranks."""
        codes = self._codes[:n_first]
        offsets = (self._counts[codes] - 1) * (rng.random(len(codes)) - 0.5)
        return ndtri(self._ranks[codes] + offsets / self._n)

    def _fit(self, counts: Ints) -> tuple[Floats, Floats]:
        """The log height at each value of the body, and d log height/d log rank at its two ends."""
        ranks = _middles(counts)
        starts = _bin_starts(ranks, counts.sum())
        if self.discrete and self._step is None:
            sizes = np.add.reduceat(counts, starts)
            # With no lattice to count the unseen values on, a draw's mass shows in its ties.
            ties = np.add.reduceat(counts * (counts - 1), starts) + 1
            heights, variances = ties / sizes, 1 / sizes + 2 / ties
        else:
            widths = self._cell_widths()
            starts = _refined(starts, counts, widths)
            sizes = np.add.reduceat(counts, starts)
            heights, variances = sizes / np.add.reduceat(widths, starts), 1 / (sizes - 0.5)
        middles = _middles(sizes)
        curve = _RankCurve(middles, np.log(heights / self._n), variances)
        first, last = middles[0] * np.array([1, np.e]), (1 - middles[-1]) * np.array([1, np.e])
        slopes = np.diff([curve(first.clip(max=0.99)), curve(1 - last.clip(max=0.99))])[:, 0]
        return curve(ranks), slopes.clip(0, 1)

    def _cell_widths(self) -> Floats:
        """Each value owns the stretch that is nearest to it, in steps if there is a lattice."""
        gaps = np.diff(self._body) / (self._step or 1)
        ends = [1, 1] if self._step else gaps[[0, -1]]
        return (np.r_[ends[0], gaps] + np.r_[gaps, ends[1]]) / 2

    def _smooth(self, values: Floats) -> tuple[Floats, Floats]:
        """The log height without atoms, and the draws that it expects up to the nearest one."""
        body = self._body
        log_heights = np.interp(values, body, self._log_heights)
        above = np.searchsorted(body, values).clip(max=len(body) - 1)
        distances = np.minimum(np.abs(body[above] - values), np.abs(body[above - 1] - values))
        if self.discrete:
            distances = np.ceil(distances / self._step) if self._step else np.sign(distances)
        with np.errstate(over="ignore"):
            missed = np.minimum(self._n * np.exp(log_heights) * distances, _MAX_MISSED_DRAWS)
        # A tail that falls goes on falling, and a sharp edge stays level until draws are missed.
        falls = (values < body[0]) * self._steepness[0] + (values > body[-1]) * self._steepness[1]
        return log_heights - np.maximum(falls * missed, missed - _MAX_MISSED_BY_CHANCE), missed

    def _with_atoms(self, log_heights: Floats, counts: Ints, atoms: np.ndarray) -> Floats:
        if self.discrete:
            return blended(log_heights, counts / self._n, self._weight)
        log_heights = log_heights.copy()
        spikes = np.log(counts[atoms] / self._n) - self._log_atom_width
        log_heights[atoms] = np.logaddexp(log_heights[atoms], spikes)
        return log_heights


def _middles(counts: Ints) -> Floats:
    return (counts.cumsum() - counts / 2) / counts.sum()


def rounded(values: Floats) -> Floats:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(mantissas * 2.0**_SIGNIFICANT_BITS), exponents - _SIGNIFICANT_BITS)


def nearest(values: Floats, points: Floats) -> Ints:
    """Each point's nearest among the sorted `values`."""
    return np.searchsorted((values[1:] + values[:-1]) / 2, points)


def has_atoms(values: Floats) -> bool:
    return bool(np.unique(rounded(values), return_counts=True)[1].max() >= MIN_DRAWS_FOR_ATOM)


def discreteness(values: Floats, counts: Ints) -> tuple[bool, float | None]:
    """Whether draws with these sorted, distinct values are discrete, and any lattice's step."""
    gaps = np.diff(values)
    if counts.max() > 1 and len(gaps) and gaps.min() >= 1e-9 * gaps.max():
        steps = gaps / gaps.min()
        if (np.abs(steps - np.rint(steps)) < 1e-3).all():
            return True, gaps.min()
    # Even the values that were seen once are atoms, if enough others were seen twice.
    return bool(np.sum(counts == 1) <= _SINGLES_A_PAIR * (np.sum(counts == 2) + 1)), None


def frequency_weight(smooth: Floats, counts: Ints) -> float:
    """The w in (1 − w) smooth + w frequency that best predicts each draw from the others."""
    others = (counts - 1) / (counts.sum() - 1)
    scores = np.log(smooth + _FREQUENCY_WEIGHTS[:, None] * (others - smooth) + 1e-300) @ counts
    best = scores.argmax() if scores.max() > scores[0] + _MIN_FREQUENCY_GAIN else 0
    return _FREQUENCY_WEIGHTS[best]


def blended(log_smooth: Floats, frequencies: Floats, weight: float) -> Floats:
    """The logarithm of that blend."""
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log1p(-weight) + log_smooth, np.log(weight * frequencies))


def highest_tied(log_chances: Floats, variances: Floats) -> Floats:
    """For each of these rising estimates, the highest that cannot be told from it.

    The m estimates within reach of one are tied if a common chance explains them better than
    chances spread evenly over that reach. Where chances rise steadily, each thus keeps its rank.
    """
    # The root of a frequency has a noise that does not depend on its size.
    roots = np.exp(np.maximum(log_chances - log_chances[-1], -200) / 2)
    errors = roots * np.sqrt(variances) / 2
    first = np.searchsorted(roots, roots - _TIE_REACH * errors)
    stop = np.searchsorted(roots, roots + _TIE_REACH * errors, side="right")
    # Summed from the top, as the precisions of tiny chances would swamp the others.
    terms = np.array([np.ones(len(roots)), roots, roots**2]) / errors**2
    above = np.pad(terms[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])
    precision, total, squares = above[:, first] - above[:, stop]
    # The Bayes factor is (2 reach/√2π)^(m − 1) exp(−χ²/2)/√m.
    m, scatter = stop - first, squares - total**2 / precision
    evidence = ((m - 1) * np.log(2 * _TIE_REACH**2 / np.pi) - np.log(m) - scatter) / 2
    alike = evidence > np.log(np.clip(m - 1, 1, _MAX_ODDS_AGAINST_TIES))
    # Near 0, the scatter is cut short by the values that were never seen.
    seen = total**2 / precision > _TIE_REACH**2 * m
    return np.maximum.accumulate(np.where(alike & seen, log_chances[stop - 1], log_chances))


def _bin_starts(ranks: Floats, n_draws: int) -> Ints:
    """The first value of each bin. Bins grow from both tails towards the middle."""
    largest = max(n_draws / _MIDDLE_BINS, _MIN_BIN_DRAWS)
    lower = np.minimum(_MIN_BIN_DRAWS * _BIN_GROWTH ** np.arange(100), largest).cumsum() / n_draws
    lower = lower[lower < 0.5 - largest / (2 * n_draws)]
    starts = np.unique(np.searchsorted(ranks, np.r_[0, lower, 0.5, 1 - lower[::-1]]))
    return starts[starts < len(ranks)]


def _refined(starts: Ints, counts: Ints, widths: Floats) -> Ints:
    """Halve bins until the density is even within each, which opens up valleys between modes."""
    while len(starts) < _MAX_RANK_BINS:
        lengths = np.diff(starts, append=len(counts))
        cuts = starts[:, None] + lengths[:, None] * np.arange(4) // 4
        sizes, spans = (np.add.reduceat(x, cuts.ravel()).reshape(-1, 4) for x in (counts, widths))
        # G = 2 Σ size × log(the quarter's density / the bin's)
        densities = (sizes.sum(axis=1) / spans.sum(axis=1))[:, None]
        deviances = 2 * (sizes * np.log(sizes / spans / densities)).sum(axis=1)
        uneven = (deviances > _UNEVEN_DEVIANCE) & (lengths >= 2 * _MIN_BIN_DRAWS)
        if not uneven.any():
            break
        starts = np.union1d(starts, cuts[uneven, 2])
    return starts


class _RankCurve:
    """A statistic's log density as a curve in its rank u, fitted to noisy values in bins.

    On that scale skew and bounds need no treatment, and the usual laws are short sums of a few
    terms: the uniform is a constant, the normal and the lognormal are quadratic in z = Φ⁻¹(u), and
    the exponential, logistic and Pareto are linear in log u and log(1 − u). Steps, kinks and dips
    at any bin follow the rest. A term enters only on strong evidence, so that a flat density stays
    flat, and noise does not rank values that are equally likely.
    """

    def __init__(self, ranks: Floats, values: Floats, variances: Floats) -> None:
        """`ranks` are the bins' middles, which rise from 0 to 1."""
        z = self._z = ndtri(ranks)
        ahead, bins, smooth = z - z[:, None], np.arange(len(z)), _smooth_terms(ranks, z)
        kinks = np.maximum(ahead, 0), np.minimum(ahead, 0)
        dips = np.log(np.abs(bins - bins[:, None]) + 0.2).clip(max=np.log(8))
        terms = np.vstack([*smooth, *kinks, ahead > 0, dips, np.eye(len(z))])
        costs = np.where(np.arange(len(terms)) < len(smooth), _GLOBAL_GAIN, _LOCAL_GAIN)
        roots = variances**-0.5
        chosen, coefficients = _stepwise(terms * roots, values * roots, costs)
        local = chosen >= len(smooth)
        self._smooth = list(zip(chosen[~local], coefficients[~local], strict=True))
        # Summed term by term, so that bins with equal terms get exactly equal values.
        self._local = (terms[chosen[local]] * coefficients[local, None]).sum(axis=0)

    def __call__(self, ranks: Floats) -> Floats:
        z = ndtri(ranks)
        terms, curve = _smooth_terms(ranks, z), np.interp(z, self._z, self._local)
        for term, coefficient in self._smooth:
            curve += coefficient * terms[term]
        return curve


def _smooth_terms(ranks: Floats, z: Floats) -> list[Floats]:
    below, above = np.log(ranks), np.log1p(-ranks)
    return [np.ones(len(z)), z, z**2, below, above, below + above]


@compiled()
def _stepwise(terms: Floats, target: Floats, costs: Floats) -> tuple[np.ndarray, Floats]:
    """Least squares that adds the best term, then drops any that it has made needless."""
    chosen = [0]
    for _ in range(_MAX_CURVE_TERMS):
        basis = np.ascontiguousarray(np.linalg.qr(terms[np.array(chosen)].T)[0])
        residual = target - basis @ (basis.T @ target)
        # gain = (tᵀr)² / ‖t − QQᵀt‖²
        sizes = (terms**2).sum(axis=1)
        new = sizes - ((terms @ basis) ** 2).sum(axis=1)
        gains = (terms @ residual) ** 2 / np.where(new > 1e-9 * sizes, new, np.inf)
        # Several smooth terms together often do what one local term does first.
        best = int(np.argmax(np.where(gains > costs, gains / costs**2, 0)))
        if gains[best] <= (_FIRST_GAIN if len(chosen) == 1 else costs[best]):
            break
        chosen.append(best)
        while len(chosen) > 2:
            coefficients, variances = _solve(terms[np.array(chosen)], target)
            worth = (coefficients**2 / variances - costs[np.array(chosen)])[1:]
            if worth.min() >= 0:
                break
            chosen.pop(1 + int(np.argmin(worth)))
    return np.array(chosen), _solve(terms[np.array(chosen)], target)[0]


@compiled()
def _solve(terms: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The coefficients and their variances."""
    basis, triangle = np.linalg.qr(terms.T)
    inverse = np.ascontiguousarray(np.linalg.inv(triangle))
    return inverse @ (np.ascontiguousarray(basis.T) @ target), (inverse**2).sum(axis=1)
