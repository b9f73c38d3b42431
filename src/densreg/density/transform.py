"""Between the responses and the standardised latent lines on which the mixtures live.

Each response has a line, and a map from it that held-out rows choose among those of `warps`.
Responses that are zero together share one more line, a *hurdle*, which says whether they are. Their
own lines then describe only their values above zero.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Self

import numpy as np
from scipy.special import expit, ndtr, softmax

from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.density.learners.base import TrainingSet, steadied
from densreg.density.links import POINT_SHARE, chosen_warps
from densreg.density.outliers import UNLIMITED
from densreg.density.support import ATOM_ROWS, CONTRARY_SHARE, MIN_SUPPORT_ROWS, Support
from densreg.density.warps import MAX_WALL, matched, probes, straight, with_cells
from densreg.distributions.base import Explicit
from densreg.distributions.censored import halves, normal_within
from densreg.distributions.mapped import latent_intervals, mapped
from densreg.distributions.maps import IDENTITY, Map, Warp
from densreg.distributions.mixture import Mixture
from densreg.distributions.student import mixture_log_odds
from densreg.estimators.scaling import Scaler
from densreg.estimators.target_types import AMOUNT, COUNT, POSITIVE, REAL, TargetType
from densreg.io.records import stored

MAX_LATENT = 1e50
"""In standard deviations. A mixture ignores a row long before this, but must square it."""
MAX_PLAUSIBLE_LATENT = 30
"""A value farther out than this on a warped line has broken through a wall."""
UNKNOWN_SCALE = 1e6
"""The spread of a real response that has no value yet."""
MAX_LEAK_ROWS = 5
"""A plain response is corrected if its predictions put this many rows past its last value."""
MAX_JOINT_COST = 0.02
"""In nats a row. It is not corrected if that breaks a close tie, as of a total to its parts."""
MAX_HURDLES = 3
"""Each one doubles the components of a prediction."""
ON_OR_OFF = TargetType(REAL, declared=True, levels=["zero", "more"])


@stored("ResponseTransform")
@dataclass(frozen=True)
class ResponseTransform:
    warps: list[Warp | None]
    """For each line: the responses', and then the hurdles'. None is the identity."""
    scaler: Scaler
    hurdles: list[list[int]] = field(default_factory=list)
    """The responses that each one stands for."""

    def __post_init__(self) -> None:
        m = len(self.warps) - len(self.hurdles)
        mapped_lines = {line for line, warp in enumerate(self.warps) if warp}
        tied = {*range(m, len(self.warps))}.union(*self.hurdles)
        if len(self.warps) != len(self.scaler.centre) or not tied <= mapped_lines:
            raise ValueError("the responses and their maps differ in number")

    @classmethod
    def identity(cls, n_responses: int) -> Self:
        return cls([None] * n_responses, Scaler.identity(n_responses))

    @classmethod
    def fit(
        cls, raw: TrainingSet, Y_end: Floats, types: list[TargetType], kept: Self | None
    ) -> tuple[Self, list[Support], Floats]:
        """Learn the maps and the scaling, unless they are `kept`, and guess the latent values."""
        hurdles = kept.hurdles if kept else _zero_together(raw.Y, Y_end, types)
        Y, Y_end = _by_line(raw.Y, Y_end, hurdles)
        weights = steadied(raw.weights)
        rng, latent, supports = stream(raw.seed, "guesses"), np.empty(Y.shape), []
        for t, kind in enumerate([*types, *[ON_OR_OFF] * len(hurdles)]):
            there, kind = ~np.isnan(Y[:, t]), kind if kind.declared else TargetType(REAL, False)
            supports.append(Support.of(Y[there, t], Y_end[there, t], weights[there], kind))
        ends, warps = np.array(interval_ends(Y, Y_end)), []
        for t, warp in enumerate(kept.warps if kept else chosen_warps(raw, ends, supports)):
            there = ~np.isnan(Y[:, t])
            warps.append(warp or (straight(supports[t]) if t in chain(*hurdles) else None))
            # First guesses know nothing of the inputs. An empty cell gets another row's value.
            low, high = latent_intervals([warp or IDENTITY], *ends[..., [t]])
            latent[:, t] = _guessed(low[:, 0], high[:, 0], warp, rng.random(len(Y)))
            if there.any():
                latent[~there, t] = rng.choice(latent[there, t], np.sum(~there))
            elif not warp:
                latent[:, t] *= UNKNOWN_SCALE
        scaler = Scaler.from_rows(latent)
        # A few equal values have no spread to be measured by, but they have a size.
        sized = (np.ptp(latent, axis=0) == 0) & (scaler.centre != 0) & [not each for each in warps]
        scaler = replace(scaler, scale=np.where(sized, abs(scaler.centre), scaler.scale))
        transform = kept or cls(warps, scaler, hurdles)
        return transform, supports, transform.scaler.transform(latent).clip(-MAX_LATENT, MAX_LATENT)

    def matched(
        self,
        supports: list[Support],
        shares: Floats,
        latent: Floats,
        spread: Floats,
        predictions: Iterable[tuple[Ints, Mixture]],
    ) -> Self:
        """Correct the maps by how the rows were predicted without themselves.

        For each row and line, `shares` holds its weight, `latent` its value, and `spread` the size
        of its noise.
        """
        pooled, warps = list(predictions), []
        noises = np.quantile(spread, 0.1, axis=0) * self.scaler.scale
        for t, (warp, support) in enumerate(zip(self.warps, supports, strict=True)):
            log_odds, is_plain = (
                partial(self._pooled, pooled, shares, t),
                not warp or warp.keeps_moments,
            )
            enough = support.n_rows >= MIN_SUPPORT_ROWS and len(support.values) > 1
            if enough and (not is_plain or _leaks(support, log_odds)):
                old = warp or straight(support)
                at = probes(support, old, self.scaler.scale[t])
                new = matched(support, old, at, log_odds(at))
                if not is_plain or self._joint_cost(pooled, latent, t, new) < MAX_JOINT_COST:
                    warp = new
            warps.append(warp and with_cells(support, warp, float(POINT_SHARE * noises[t])))
        return replace(self, warps=warps)

    def _joint_cost(
        self, predictions: list[tuple[Ints, Mixture]], latent: Floats, t: int, warp: Warp
    ) -> float:
        """The nats a row that the other lines lose, given plain line t, if it gets this map."""
        moved, centre, unit = latent.copy(), self.scaler.centre[t], self.scaler.scale[t]
        unrounded = replace(warp, lattice=None, summed=[])
        moved[:, t] = (unrounded.latent(centre + unit * latent[:, t]) - centre) / unit
        cost = 0.0
        for rows, mixture in predictions if latent.shape[1] > 1 else ():
            for Y, sign in (latent[rows], 1), (moved[rows], -1):
                cost += sign * np.sum(mixture._logpdf(Y) - mixture._select([t])._logpdf(Y[:, [t]]))
        return cost / len(latent)

    def _pooled(
        self, predictions: list[tuple[Ints, Mixture]], shares: Floats, t: int, at: Floats
    ) -> Floats:
        """The log odds that a row's latent value on line t lies below each of these."""
        x, tails = (at - self.scaler.centre[t]) / self.scaler.scale[t], np.zeros((2, len(at)))
        for rows, mixture in predictions:
            part, values = self._marginal(mixture, t), np.tile(x[:, None, None], (len(rows), 1))
            parameters = softmax(part.log_weights, axis=1), part.loc, part._marginal_scale, part.df
            log_odds = mixture_log_odds(*parameters, values)[..., 0]
            tails += expit([log_odds, -log_odds]) @ shares[rows, t]
        return np.log(tails[0] / tails[1])

    def _marginal(self, mixture: Mixture, t: int) -> Mixture:
        """That of line t. Under a hurdle, only the components above it keep their weight."""
        for line, group in enumerate(self.hurdles, len(self.warps) - len(self.hurdles)):
            if t in group:
                cut = (self._cut(line) - self.scaler.centre[line]) / self.scaler.scale[line]
                part, is_zero = halves(mixture._select([t, line]), cut)
                part.log_weights = np.where(is_zero, -np.inf, part.log_weights)
                return part
        return mixture._select([t])

    def _cut(self, line: int) -> float:
        return float(_maps(self.warps)[line].latent(np.zeros(())))

    def types(self, types: list[TargetType], supports: list[Support]) -> list[TargetType]:
        """The responses' types, with what has been learnt of them."""
        return list(map(_described, types, self._maps, supports))

    def shares(self, Y: Floats, Y_end: Floats, weights: Floats) -> Floats:
        """Each row's share of the weight on each line that it says anything of, (n, lines)."""
        counted = steadied(weights)[:, None] * ~np.isnan(_by_line(Y, Y_end, self.hurdles)[0])
        return counted / np.maximum(counted.sum(axis=0), 1e-300)

    def censoring_intervals(self, Y: Floats, Y_end: Floats | None = None) -> Floats:
        """The ends of the interval in which each latent value lies, (2, n, lines)."""
        by_line = _by_line(Y, np.full(Y.shape, np.nan) if Y_end is None else Y_end, self.hurdles)
        ends = np.array(latent_intervals(_maps(self.warps), *interval_ends(*by_line)))
        standard = self.scaler.transform(ends).clip(-MAX_LATENT, MAX_LATENT)
        return np.where(np.isinf(ends), ends, standard)

    def is_coarse(self, low: Floats, high: Floats) -> bool:
        """Whether enough of these intervals are so wide that a first guess within will not do."""
        points = [warp.point_width if warp else 0 for warp in self.warps] / self.scaler.scale
        is_wide = high - low > 2 * points
        return bool(is_wide.any(axis=1).mean() > CONTRARY_SHARE or np.isinf(high - low).any())

    def strain(self, Y: Floats, Y_end: Floats) -> Floats:
        """How far each row contradicts the maps.

        That is 1 if it misses a lattice or a hurdle's rule, and infinite if it lies past a wall.
        """
        strain, exact = np.zeros(len(Y)), np.where(np.isnan(Y_end), Y, np.nan)
        for y, warp in zip(exact.T, self.warps, strict=False):
            if warp and warp.lattice:
                strain[warp.lattice.misses(y)] = 1
        for group in self.hurdles:
            tied = exact[:, group]
            strain[np.any(tied <= 0, axis=1) & np.any(np.abs(tied) > 0, axis=1)] = 1
        if any(warped := [not each.keeps_moments for each in _maps(self.warps)]):
            low, high = self.censoring_intervals(Y, Y_end)[..., warped]
            strain[np.maximum(low, -high).max(axis=1) > MAX_PLAUSIBLE_LATENT] = np.inf
        return strain

    def off_flats(self, mean: Floats, spread: Floats) -> Floats:
        """How free such latent values are to move the response: from 0 deep in a flat, to 1."""
        chance = np.zeros(mean.shape)
        for t, warp in enumerate(self.warps):
            for cell in np.transpose(warp.cell(warp.flats[:, 2])) if warp else ():
                ends = (cell - self.scaler.centre[t]) / self.scaler.scale[t]
                start, end = (ndtr((x - mean[..., t]) / spread[..., t]) for x in ends)
                chance[..., t] = np.maximum(chance[..., t], end - start)
        return np.minimum(2 * (1 - chance), 1)

    def restored(self, mixture: Mixture, names: list[str]) -> Explicit:
        """The distribution in the user's units."""
        mixture = mixture.rescaled(self.scaler.centre, self.scaler.scale, None)
        for line, group in reversed(list(enumerate(self.hurdles, len(names)))):
            mixture, is_zero = halves(mixture, self._cut(line))
            for t in group:
                mixture.loc[:, is_zero, t] = self._maps[t].latent(np.zeros(())) - self._far(t)
        mixture.names = list(names)
        return mapped(mixture, self._maps)

    @cached_property
    def _maps(self) -> list[Map]:
        """The responses' own. Under a hurdle, 0 has a cell far below all that the line holds."""
        maps = _maps(self.warps)[: len(self.warps) - len(self.hurdles)]
        for t in (t for group in self.hurdles for t in group):
            warp, far = maps[t], self._far(t)
            assert isinstance(warp, Warp)
            above = warp.heights > (0.75 * warp.lattice.step if warp.lattice else 0)
            knots, heights = warp.knots[above], warp.heights[above]
            steps, values = ([1], [0]) if warp.low == 0 else ([4, 3, 1], [-heights[0] - 1, 0, 0])
            knots, heights = np.r_[knots[0] - far * np.array(steps), knots], np.r_[values, heights]
            maps[t] = replace(warp, knots=knots, heights=heights, low=warp.low and 0.0)
        return maps

    def _far(self, t: int) -> float:
        return MAX_WALL * float(self.scaler.scale[t])


def _maps(warps: Sequence[Warp | None]) -> list[Map]:
    return [warp or IDENTITY for warp in warps]


def interval_ends(Y: Floats, Y_end: Floats) -> tuple[Floats, Floats]:
    """The lower and the upper end of each stored value."""
    other = np.where(np.abs(Y_end) >= UNLIMITED, np.copysign(np.inf, Y_end), Y_end)
    return np.fmin(Y, other), np.fmax(Y, other)


def _zero_together(Y: Floats, Y_end: Floats, types: list[TargetType]) -> list[list[int]]:
    """Groups of responses that are never negative, and are 0 in the same rows, but for a few."""
    zero, more = _zero_or_more(Y, Y_end)
    free = [t for t, kind in enumerate(types) if not kind.declared or kind.limits[0] == 0]
    groups: list[list[int]] = []
    for t in (t for t in free if zero[:, t].sum() >= ATOM_ROWS):
        for group in groups:
            s = group[0]
            evidence = min(np.sum(zero[:, s] & zero[:, t]), np.sum(more[:, s] & more[:, t]))
            against = zero[:, s] & more[:, t] | more[:, s] & zero[:, t] | (Y[:, [s, t]] < 0).any(1)
            if evidence >= ATOM_ROWS and against.sum() <= CONTRARY_SHARE * evidence:
                group.append(t)
                break
        else:
            groups.append([t])
    return [group for group in groups if len(group) > 1][:MAX_HURDLES]


def _by_line(Y: Floats, Y_end: Floats, hurdles: list[list[int]]) -> tuple[Floats, Floats]:
    """What the rows say of each line. A zero under a hurdle says nothing of its own line."""
    for group in hurdles:
        zero, more = (each[:, group] for each in _zero_or_more(Y, Y_end))
        hurdle = np.select([more.any(axis=1), zero.any(axis=1)], [1, 0], np.nan)
        Y, Y_end = np.c_[Y, hurdle], np.c_[Y_end, np.full(len(Y), np.nan)]
        for ends in Y, Y_end:
            ends[:, group] = np.where(more, ends[:, group], np.nan)
    return Y, Y_end


def _zero_or_more(Y: Floats, Y_end: Floats) -> tuple[np.ndarray, np.ndarray]:
    low, high = interval_ends(Y, Y_end)
    return high <= 0, low > 0


def _guessed(low: Floats, high: Floats, warp: Warp | None, uniforms: Floats) -> Floats:
    """A draw within each interval, from a normal that is about the line's own distribution."""
    centre, unit = 0.0, 1.0
    if not warp or len(warp.knots) == 2:  # such a line is not standard by construction
        known = np.r_[low, high][np.abs(np.r_[low, high]) < np.inf]
        centre, unit = (known.mean(), known.std() or 1) if len(known) else (0, 1)
    drawn = centre + unit * normal_within((low - centre) / unit, (high - centre) / unit, uniforms)
    return np.clip(drawn, low, high)


def _leaks(support: Support, log_odds: Callable[[Floats], Floats]) -> bool:
    """Whether a plain response's predictions go too often past its last values or its limits."""
    if support.kind.declared:
        return False
    ends, sides = np.r_[support.values[[0, -1]], support.limits], np.array([1, -1, 1, -1])
    n_past = support.n_effective * expit(sides * log_odds(ends))
    n_seen = support.n_effective * np.array([support.below[0], 1 - support.below[-1]])
    return bool(np.any(n_past[:2] > n_seen + MAX_LEAK_ROWS) or n_past[2:].sum() > 1)


def _described(kind: TargetType, warp: Map, support: Support) -> TargetType:
    """With the map's lattice and atoms and, unless it was declared, the name nearest to them."""
    if not isinstance(warp, Warp):
        return TargetType(REAL, kind.declared)
    values, name = support.values, kind.name if kind.declared else REAL
    atoms = [y for y in warp.flats[:, 2].tolist() if y == 0 or y in values]
    if not kind.declared and values[0] >= 0 and len(values) > 1:
        low, middle, high = warp.latent(np.linspace(values[0], values[-1], 3))
        if warp.summed and warp.lattice and warp.lattice.step == 1 and values[0] % 1 == 0:
            name = COUNT
        elif 0 in atoms:
            name = AMOUNT
        elif values[0] > 0 and middle - low > 2 * (high - middle):
            name = POSITIVE
    return replace(kind, name=name, lattice=warp.lattice, atoms=atoms)
