"""The choice of each response's link: the scale on which held-out rows are predicted best."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit

from densreg._typing import Floats
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.encoding import Encoder
from densreg.density.learners.linear import ElasticNet
from densreg.density.learners.trees import Forest
from densreg.density.support import MIN_SUPPORT_ROWS, Support
from densreg.density.warps import links, straight
from densreg.distributions.censored import normal_within
from densreg.distributions.mapped import latent_intervals
from densreg.distributions.maps import IDENTITY, Warp, logarithm
from densreg.estimators.scaling import Scaler
from densreg.estimators.target_types import POSITIVE

MAX_ROWS_FOR_LINK = 2000
ASTRAY_SHARE = 0.02
"""The share of the rows on which the quick regression may fail at no great cost, as at a step."""
LINK_COSTS = {"identity": 0.0, "root": 0.04, "log": 0.19, "scores": 0.25}
"""In nats a row. The full model can do most of what a link gains a quick one, and a link bends the
mean."""
POINT_SHARE = 0.3
"""A cell that is narrower than this share of the noise's spread is as good as a point."""


class _LinkChoice(NamedTuple):
    best: Warp | None
    plain: Warp | None = None
    gain: float = 0.0
    """Of the best link over the plain one, in nats a row, for this response alone."""


def chosen_warps(raw: TrainingSet, ends: Floats, supports: list[Support]) -> list[Warp | None]:
    """For responses that lie between these ends, (2, n, m).

    Each gets its own best link, unless that would bend a straight tie to the others, such as a
    total's to its parts, which is worth more.
    """
    choices = [_best_link(raw, ends[..., t], each) for t, each in enumerate(supports)]
    gains = np.array([each.gain for each in choices])
    rows = np.flatnonzero(np.all(ends[0] == ends[1], axis=1))[:MAX_ROWS_FOR_LINK]
    if len(choices) == 1 or not gains.any() or len(rows) < MIN_SUPPORT_ROWS * len(choices):
        return [each.best for each in choices]

    def warps(bent: np.ndarray) -> list[Warp | None]:
        return [c.best if b or not c.gain else c.plain for c, b in zip(choices, bent, strict=True)]

    X = Encoder.fit(raw.of_rows(rows)._replace(Y=np.zeros((len(rows), 1))))[1]
    explained = np.linalg.qr(np.c_[np.ones(len(X)), X[:, : len(X) // 2]])[0]

    def score(bent: np.ndarray) -> float:
        maps = [warp or IDENTITY for warp in warps(bent)]
        latent = normal_within(*latent_intervals(maps, *ends[:, rows]), 0.5)
        return float(gains @ bent) + _dependence(latent - explained @ (explained.T @ latent))

    bent = np.zeros(len(gains), bool)
    for t in np.argsort(-gains)[: np.count_nonzero(gains)]:
        bent = max(bent, bent | (np.arange(len(gains)) == t), key=score)
    return warps(max(gains > 0, bent, key=score))


def _dependence(errors: Floats) -> float:
    """−½ log |R| for their correlations R. Each row counts alike, however large its errors."""
    errors = errors / (np.abs(errors).mean(axis=0) + 1e-12)
    errors /= np.linalg.norm(errors, axis=1, keepdims=True) + 1e-12
    products = errors.T @ errors / len(errors) + 1e-8 * np.eye(errors.shape[1])
    return float(np.log(products.diagonal()).sum() - np.linalg.slogdet(products)[1]) / 2


def _best_link(raw: TrainingSet, ends: Floats, support: Support) -> _LinkChoice:
    """The link under which a quick regression best predicts held-out rows of one response."""
    kind = support.kind
    if kind.name == POSITIVE:
        top = float(np.log(support.values[-1])) + 1 + 20 / (1 + support.n_rows)
        return _LinkChoice(logarithm(top))
    if np.isinf(support.bounds).all() and (kind.declared or support.n_rows < MIN_SUPPORT_ROWS):
        return _LinkChoice(None)
    names, warps = zip(*links(support), strict=True)
    rows = np.flatnonzero(~np.isnan(ends[0]))[:MAX_ROWS_FOR_LINK]
    if len(warps) == 1 or not (train := raw.of_rows(rows)).folds.usable:
        return _LinkChoice(_ready(support, warps[0], 0.0))
    lower, upper = np.tile(ends[:, rows, None], len(warps))
    low, high = latent_intervals(warps, lower, upper)
    middles = normal_within(low, high, 0.5)
    train = train._replace(Y=Scaler.from_rows(middles).transform(middles))
    train = train._replace(X=Encoder.fit(train)[1])
    fits = Forest.grow(train, 3, per_fold=2)[1], ElasticNet.fit(train).held_out
    means, scores, noises = np.dstack([fit.mean for fit in fits]), [], []
    for k, (name, warp) in enumerate(zip(names, warps, strict=True)):
        score, noise = _log_score(low[:, k], high[:, k], means[:, k], train.weights)
        slopes = np.where(lower[:, k] == upper[:, k], warp.log_slope(lower[:, k]), 0)
        # Each knot that the rows placed flatters its own score by about a nat.
        n_fitted = len(support.landmarks.heights) * (name == "scores")
        # Between two limits, a logarithm cannot bend the mean far.
        cost = LINK_COSTS["root" if name == "log" and np.ptp(support.limits) < np.inf else name]
        scores.append(score + train.average(slopes) - n_fitted / len(rows) - cost)
        noises.append(noise)
    best, plain = int(np.argmax(scores)), names.index("identity")
    best_warp, plain_warp = (_ready(support, warps[k], noises[k]) for k in (best, plain))
    return _LinkChoice(best_warp, plain_warp, scores[best] - scores[plain])


def _ready(support: Support, link: Warp, noise: float) -> Warp | None:
    """None for the identity, and otherwise with the width of a cell that is as good as a point."""
    warp: Warp | None = link
    if len(link.knots) == 2 and link.limits == (-np.inf, np.inf):
        noise *= float(np.ptp(link.heights) / np.ptp(link.knots))
        warp = straight(support) if link.lattice else None
    return warp and replace(warp, point_width=float(POINT_SHARE * noise))


def _log_score(low: Floats, high: Floats, means: Floats, weights: Floats) -> tuple[float, float]:
    """The best mean log score of a logistic round a curve in the means, and its spread."""
    # The square and the cube keep a link from winning only because it straightens the mean.
    design = np.c_[means, np.vander(means[:, -1].clip(-3, 3) / 3, 4)[:, [0, 1, 3]]]
    is_point = low == high

    def logistic(centre: Floats | float, precision: float) -> Floats:
        # Λ(b) − Λ(a) = Λ(b) Λ(−a) (1 − exp(a − b)), and the density is Λ(b) Λ(−b) over the scale
        rest = np.where(is_point, precision, -np.expm1((low - high) * precision))
        ends = log_expit((high - centre) * precision) + log_expit((centre - low) * precision)
        return ends + np.log(rest + 1e-300)

    astray = np.log(ASTRAY_SHARE) + logistic(0, 1)

    def loss(theta: Floats) -> float:
        usual = np.log1p(-ASTRAY_SHARE) + logistic(design @ theta[1:], np.exp(theta[0]))
        return -float(np.logaddexp(usual, astray) @ weights / weights.sum())

    middle = normal_within(low, high, 0.5)
    line = np.linalg.lstsq(design, middle)[0]
    start = -np.log(np.median(np.abs(middle - design @ line)) + 1e-4)
    limits = [(-9, 12)] + [(None, None)] * len(line)
    found = minimize(loss, [start, *line], method="L-BFGS-B", bounds=limits, tol=1e-4)
    return -float(found.fun), float(np.pi / np.sqrt(3) * np.exp(-found.x[0]))
