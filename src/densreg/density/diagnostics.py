"""What a fit tells its user: how well it predicts its own rows, and what is odd about them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from densreg._arrays import row_codes
from densreg._random import hashed
from densreg._responses import ResponseCells
from densreg._typing import Floats, Ints
from densreg.density.folds import FoldedSample, Folds, has_levels, n_pairs
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.trees import Forest
from densreg.density.outliers import code_cells
from densreg.density.reservoir import StoredRows
from densreg.density.transform import interval_ends
from densreg.density.variables import Variables
from densreg.distributions.base import Explicit
from densreg.distributions.scores import rmse
from densreg.errors import DataWarning
from densreg.estimators.scaling import Scaler
from densreg.estimators.validation import CopiedRows, Findings, Range
from densreg.io.records import stored

MAX_INFLATION_NATS = 0.05
"""For each row: what a model may lose by being wide for rows unlike those that it learnt from."""
MAX_SCORE_FALL = 2
"""In standard errors."""
MIN_HIDDEN_GROUPS = 20
MAX_PROBED_ROWS, MAX_PROBED_COLUMNS, N_SEED_COLUMNS = 1500, 30, 3
MIN_AGREEMENT_LIFT = 3
"""A column belongs to a group if its rows agree in it this many times as often as other rows."""
NEAR_COPY_NEIGHBOURS, NEAR_COPY_VOLUME = 12, 0.002
"""A near-copy lies within this share of the volume that holds a row's nearest neighbours."""
MIN_ERROR_RATIO, MIN_ERROR_T = 1.12, 3
NOTABLE_COPIES = 0.01
GROUPS_ADVICE = (
    "The intervals hold for more rows of these groups, and are too narrow for new ones. To predict "
    "new groups, name each row's group with `groups` (in the command, --group)."
)


@stored("HeldOutScores")
@dataclass(frozen=True)
class HeldOutScores:
    """How well the stored rows were predicted without themselves."""

    rmse: Annotated[Floats, "m", "gaps"]
    log_score: float

    @classmethod
    def of(cls, rows: StoredRows, predictions: Iterable[tuple[Ints, Explicit]]) -> Self:
        Y, weights = np.where(np.isnan(rows.Y_end), rows.Y, np.nan), rows.weights
        mean, log_density = np.empty(Y.shape), np.empty(len(Y))
        for some, dist in predictions:
            mean[some], log_density[some] = dist.mean(), log_densities(dist, rows[some])
        errors = np.full(Y.shape[1], np.nan)
        for t, there in enumerate(~np.isnan(Y.T)):
            if there.any():
                errors[t] = rmse(mean[there][:, [t]], Y[there][:, [t]], weights[there])[0]
        return cls(errors, float(np.average(log_density, weights=weights)))

    def hold_for(self, log_density: Floats, inflation_cost: Floats, weights: Floats) -> bool:
        """Whether later rows score about as well, without being widened much."""
        shares, losses = weights / weights.sum(), self.log_score - log_density
        if not np.isfinite(loss := shares @ losses) or shares @ inflation_cost > MAX_INFLATION_NATS:
            return False
        return bool(loss <= MAX_SCORE_FALL * np.linalg.norm(shares * (losses - loss)))


def log_densities(dist: Explicit, rows: StoredRows) -> Floats:
    """Those of the rows' responses, by its probability for one that is censored."""
    return dist.logpdf(ResponseCells(*interval_ends(rows.Y, rows.Y_end)))


def warn_of_sample(
    findings: Findings, variables: Variables, inliers: Range, sample: FoldedSample
) -> None:
    """Warn of copies, a lone group, gaps and codes, each only once."""
    rows = sample.rows
    if sample.n_copies > NOTABLE_COPIES * len(rows):
        message = (
            f"{sample.n_copies:,} of the {len(rows):,} stored rows are copies of others. Each "
            "counts, but is held out with its original. Remove any that were entered by mistake."
        )
        findings.warn_once("copies", CopiedRows(message))

    for name, y in zip(variables.columns.responses, rows.Y.T, strict=True):
        if len(groups := rows.groups[~np.isnan(y)]) >= 10 and np.all(groups == groups[0]):
            which = "rows" if len(groups) == len(y) else f"rows that have {name!r}"
            message = f"All {which} are of one group, so the intervals hold only for that group."
            findings.warn_once(
                f"one group: {which}", DataWarning(f"{message} `groups` needs several.")
            )

    _warn_of_gaps(findings, variables.columns.responses, ~np.isnan(rows.Y))
    Y = rows.Y
    learnt = code_cells(Y) & ~inliers.outside(rows.Y)
    for t in np.flatnonzero(learnt.any(axis=0)):
        name, code = variables.columns.responses[t], f"{Y[learnt[:, t], t][0]:.9g}"
        message = (
            f"{name!r} is exactly {code} in {learnt[:, t].sum():,} of {len(Y):,} rows, apart from "
            "its other values, and is learnt so. If that stands for an empty cell, make it NaN "
            f"(in the command, --na {code})."
        )
        findings.warn_once(f"{code} in {name}", DataWarning(message))


def _warn_of_gaps(findings: Findings, names: list[str], there: np.ndarray) -> None:
    counts = there.T.astype(float) @ there
    for t in np.flatnonzero(counts.diagonal() == 0):
        message = f"{names[t]!r} has no value yet, so its predictions mean nothing."
        findings.warn_once(f"no {names[t]}", DataWarning(message))
    for s, t in np.argwhere((counts == 0) & np.outer(*[counts.diagonal() >= 10] * 2))[:1]:
        message = (
            f"No row has both {names[s]!r} and {names[t]!r}, so the model cannot know how they "
            "depend on each other. Do not rely on its answers about both at once."
        )
        findings.warn_once("never together", DataWarning(message))


def warn_of_hidden_groups(
    findings: Findings, variables: Variables, cells: Floats, train: TrainingSet
) -> None:
    """Warn if the rows come in groups that the user has not named.

    A candidate grouping is read off the inputs. It counts if a small forest predicts held-out
    groups clearly worse than held-out rows, as the intervals are then too narrow for new groups.
    """
    if not train.folds.usable:
        return
    for columns, rows, groups in _candidates(cells, variables.is_text):
        if _flatters(train, rows, groups):
            names = [variables.columns.inputs[k] for k in columns]
            sign = f"share their values of {names}" if names else "have nearly the same inputs"
            message = f"The rows look grouped: sets of them {sign}, and err alike. {GROUPS_ADVICE}"
            findings.warn_once("groups", DataWarning(message))
            return


def _candidates(cells: Floats, is_text: np.ndarray) -> Iterator[tuple[list[int], Ints, Ints]]:
    codes = {k: row_codes(cells[:, [k]]) for k in range(cells.shape[1])}
    repeated = [k for k, code in codes.items() if code.max() and _mostly_tied(code)]
    repeated = sorted(repeated, key=lambda k: -codes[k].max())[:MAX_PROBED_COLUMNS]
    # A category says what it is, and the model is wide for its new levels.
    seeds = [k for k in repeated if not is_text[k]][:N_SEED_COLUMNS]
    found = [_travelling_with(seed, {k: codes[k] for k in repeated}) for seed in seeds]
    found = [
        (columns, groups)
        for columns, groups in found
        if groups.max() + 1 >= MIN_HIDDEN_GROUPS
        and (columns[1:] or not has_levels(cells[:, columns[0]]))
    ]
    if found:
        columns, groups = max(found, key=lambda each: (len(each[0]), each[1].max()))
        # Whole groups, but enough of them, and so at most some rows of each
        lots = hashed(groups, 0)
        order = np.argsort(lots, kind="stable")
        place = np.arange(len(order)) - np.searchsorted(lots[order], lots[order])
        rows = order[place < MAX_PROBED_ROWS // MIN_HIDDEN_GROUPS][:MAX_PROBED_ROWS]
        yield sorted(columns), rows, groups[rows]
    measured = [k for k in codes if not is_text[k] and not has_levels(cells[:, k])]
    if measured and len(cells) >= 2 * MIN_HIDDEN_GROUPS:
        rows = np.argsort(cells[:, measured[0]], kind="stable")[:MAX_PROBED_ROWS]
        groups = _near_copies(np.nan_to_num(cells[rows][:, measured]))
        if np.mean(np.bincount(groups)[groups] > 1) > 0.25:
            yield [], rows, groups


def _mostly_tied(codes: Ints) -> bool:
    return bool(np.mean(np.bincount(codes)[codes] > 1) >= 0.5)


def _travelling_with(seed: int, codes: dict[int, Ints]) -> tuple[list[int], Ints]:
    """Add the columns in which rows agree far more often if they agree in those chosen so far."""
    columns, groups, n = [seed], codes[seed], len(codes[seed])
    for k, code in codes.items():
        crossed = np.unique(groups * n + code, return_inverse=True)[1]
        agreement, usual = n_pairs(crossed) / n_pairs(groups), n_pairs(code) / (n * (n - 1))
        belongs = agreement > MIN_AGREEMENT_LIFT * usual or (agreement == 1 and usual < 0.9)
        if k != seed and belongs and _mostly_tied(crossed):
            columns, groups = [*columns, k], crossed
    return columns, groups


def _near_copies(points: Floats) -> Ints:
    """Link the rows that lie far closer together than chance would put them."""
    points = Scaler.from_rows(points).transform(points)
    distances = cdist(points, points)
    usual = np.partition(distances, NEAR_COPY_NEIGHBOURS, axis=1)[:, NEAR_COPY_NEIGHBOURS]
    near = NEAR_COPY_VOLUME ** (1 / min(points.shape[1], 3)) * np.minimum.outer(usual, usual)
    return connected_components(distances <= near, directed=False)[1]


def _flatters(train: TrainingSet, rows: Ints, groups: Ints) -> bool:
    """Whether the rows' own folds give clearly smaller errors than folds of whole groups."""
    X, Y, weights = train.X[rows], train.Y[rows], train.weights[rows]
    own, by_group = train.folds[rows], Folds.of(groups, train.seed)
    if by_group.n_identities > 0.9 * own.n_identities or not (own.usable and by_group.usable):
        return False
    usual, honest = (
        np.abs(
            Y - Forest.grow(TrainingSet(X, Y, weights, folds, train.seed), 1, per_fold=3)[1].mean
        )
        for folds in (own, by_group)
    )
    clear = (honest - usual).mean(axis=0) > MIN_ERROR_T * (honest - usual).std(axis=0) / len(
        Y
    ) ** 0.5
    return bool(np.any(clear & (honest.mean(axis=0) > MIN_ERROR_RATIO * usual.mean(axis=0))))
