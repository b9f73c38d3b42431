"""`densreg fit --method`: the paper's model, with an accuracy that is really held out."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
from sklearn.base import clone

from densreg._random import stream
from densreg._typing import Floats
from densreg.cli import console
from densreg.cli.findings import LearntLines
from densreg.cli.rows import Chunk
from densreg.cli.saved import HeldOutAccuracy
from densreg.cli.shuffling import Shuffled
from densreg.distributions.scores import rmse
from densreg.errors import DataWarning
from densreg.mdp.estimator import MDPRegressor

MIN_ROWS_FOR_TRIAL, MAX_ROWS_HELD_OUT, MAX_ROWS_IN_TRIAL = 10, 2000, 5000
TRIAL_CHAIN = 10
"""The Gibbs sampler's trial fit is this many times shorter than its real one."""


@dataclass(frozen=True)
class Packing:
    """Rows as one array of line, inputs and responses, which is easy to shuffle."""

    inputs: list[str]
    responses: list[str]

    def pack(self, chunk: Chunk) -> Floats:
        return np.column_stack([chunk.lines, chunk.X.to_numpy(float), chunk.Y.to_numpy(float)])

    def unpack(self, rows: Floats) -> tuple[pd.DataFrame, pd.DataFrame]:
        X, Y = np.hsplit(rows[:, 1:], [len(self.inputs)])
        return pd.DataFrame(X, columns=self.inputs), pd.DataFrame(Y, columns=self.responses)


def fit_paper(
    chunks: Iterator[Chunk], method: str, seed: int, lines: LearntLines
) -> tuple[MDPRegressor, HeldOutAccuracy | None]:
    model, rng = MDPRegressor(method, random_state=seed), stream(seed, "command")
    first = next(chunks)
    packing = Packing(list(first.X), list(first.Y))
    packed = map(packing.pack, chain([first], chunks))
    if method == "vsugs":
        with tempfile.TemporaryFile() as file:
            shuffled = Shuffled(packed, file, rng)
            if len(shuffled) > model.warm_up:
                return model, _stream(model, shuffled, packing, lines)
            rows = np.concatenate(list(shuffled))
    else:
        rows = np.concatenate(list(packed))
    lines.add(rows[:, 0])
    model.set_params(verbose=console.shows_progress()).fit(*packing.unpack(rows))
    tried = rng.choice(
        len(rows), min(len(rows), MAX_ROWS_HELD_OUT + MAX_ROWS_IN_TRIAL), replace=False
    )
    return model, _trial(model, rows[tried], packing)


def _n_held_out(n_rows: int) -> int:
    return min(n_rows // 5, MAX_ROWS_HELD_OUT)


def _stream(
    model: MDPRegressor, rows: Shuffled, packing: Packing, lines: LearntLines
) -> HeldOutAccuracy:
    """Learn the rows online, and score the last of them just before they are learnt."""

    def learn(part: Floats) -> None:
        if len(part):
            lines.add(part[:, 0])
            model.partial_fit(*packing.unpack(part))

    n_early, n_read, late = len(rows) - _n_held_out(len(rows)), 0, []

    def share() -> float:
        return n_read / len(rows)

    for part in console.tracked(rows, "Learning", share):
        cut = max(0, n_early - n_read)
        learn(part[:cut])
        late.append(part[cut:].copy())
        n_read += len(part)
    last = np.concatenate(late)
    how = f"on the last {len(last):,} rows of the shuffled table, before `fit` learnt them"
    scores = _scores(model, last, packing, how)
    learn(last)
    return scores


def _trial(model: MDPRegressor, rows: Floats, packing: Packing) -> HeldOutAccuracy | None:
    """Fit a second model to most of these rows, and score it on the others."""
    if len(rows) < MIN_ROWS_FOR_TRIAL:
        return None
    trial, kind = clone(model), "a trial fit"
    if model.method == "gibbs":
        kind = "a shorter trial chain"
        trial.set_params(
            n_sweeps=model.n_sweeps // TRIAL_CHAIN, burn_in=model.burn_in // TRIAL_CHAIN
        )
    held, others = np.split(rows, [_n_held_out(len(rows))])
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the real fit gave them
        trial.fit(*packing.unpack(others))
    how = f"on {len(held):,} random rows, by {kind} on {len(others):,} others"
    return _scores(trial, held, packing, how)


def _scores(model: MDPRegressor, rows: Floats, packing: Packing, how: str) -> HeldOutAccuracy:
    X, Y = packing.unpack(rows)
    dist = model.predict_dist(X)
    return HeldOutAccuracy(rmse(dist.mean(), Y.to_numpy()), float(dist.logpdf(Y).mean()), how)
