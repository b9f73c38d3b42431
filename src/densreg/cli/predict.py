"""`densreg predict` and `densreg sample`, which write each row's prediction as CSV."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from densreg._arrays import slices
from densreg._typing import Floats
from densreg.cli.arguments import Box, box_in, levels_in, names_in, one_of
from densreg.cli.console import InputError
from densreg.cli.outputs import CsvWriter, as_whole, check_csv_output, text_cells, writing
from densreg.cli.rows import Chunk, matched, opened, reading_for
from densreg.cli.saved import SavedModel
from densreg.distributions.arguments import Response, patterns
from densreg.distributions.base import Distribution
from densreg.evaluation.held_out import rows_at_once
from densreg.io.files import own_names
from densreg.io.tables import ReadOptions

MOMENTS = "mean", "std"


def run_predict(
    model: str,
    path: str,
    reading: ReadOptions,
    quantiles: str,
    limits: list[str],
    given: list[str],
    keep: list[str],
    out: str,
) -> None:
    levels, saved = levels_in(quantiles), SavedModel.read(model)
    check_csv_output(out, path)
    responses, types = saved.columns.responses, saved.description.target_types
    boxes = {f"P({text.strip()})": box_in(text, responses, types) for text in limits}
    given = names_in(given, responses, partial(one_of, responses, "response"))
    if given and saved.model is not saved.unadjusted:
        raise InputError(
            f"{saved.path} is an adjusted model, which has no density for --given to work on. Use "
            "the model that it was made from."
        )
    answers = [*MOMENTS, *(f"q{level}" for level in levels)]
    whole = [count and answer not in MOMENTS for count in saved.counts for answer in answers]
    names = [f"{response}_{answer}" for response in responses for answer in answers]
    with opened(path, reading_for(saved, reading)) as table:
        rows = matched(saved, table, reading, responses=False, keep=keep, given=given)
        with writing(out) as file:
            writer = CsvWriter(file, [*rows.kept, *names, *boxes])
            for chunk in rows.chunks(
                "" if file.isatty() else "Predicting", rows_at_once(saved.model)
            ):
                dist = saved.model.predict_dist(chunk.X)
                values, chances = _answers(dist, chunk.Y, levels, list(boxes.values()))
                columns = zip(values.reshape(len(chunk), -1).T, whole, strict=True)
                shown = [as_whole(column) if is_whole else column for column, is_whole in columns]
                writer.write([*text_cells(chunk.kept), *shown, *chances])
        rows.report()


def _answers(
    dist: Distribution, given: pd.DataFrame, levels: list[float], boxes: list[Box]
) -> tuple[Floats, Floats]:
    """Each response's moments and quantiles, (n, m, answers), and each box's chances, (boxes, n).

    A value that is given is certain, and the row's other responses are conditioned on it.
    """
    Y = given.reindex(columns=dist.names).to_numpy(float)
    values = np.stack([Y, np.zeros_like(Y), *[Y] * len(levels)], axis=-1)
    chances = np.ones((len(boxes), len(Y)))
    sides = [box.sides(dist.names) for box in boxes]
    for k, (lower, upper) in enumerate(sides):
        chances[k] = ~((lower >= Y) | (upper < Y)).any(axis=1)
    for rows, free in patterns(np.isnan(Y)):
        if not free:
            continue
        known: dict[Response, Floats] = {t: Y[rows, t] for t in range(Y.shape[1]) if t not in free}
        part = dist[rows].condition(known) if known else dist[rows]
        found = [part.mean(), part.std(), *(part.quantile(levels) if levels else [])]
        values[rows[:, None], free] = np.stack(found, axis=-1)
        for k, (lower, upper) in enumerate(sides):
            chances[k, rows] *= part.probability(lower[None, free], upper[None, free])
    return values, chances


MAX_VALUES_DRAWN = 2**16
"""Drawn and written at a time, so that neither many rows nor many draws take memory."""


def run_sample(
    model: str,
    path: str,
    reading: ReadOptions,
    n_draws: int,
    seed: int | None,
    keep: list[str],
    out: str,
) -> None:
    saved, rng = SavedModel.read(model), np.random.default_rng(seed)
    check_csv_output(out, path)
    responses = saved.columns.responses
    with opened(path, reading_for(saved, reading)) as table:
        rows = matched(saved, table, reading, responses=False, keep=keep)
        counters = own_names(["row", "draw"], [*rows.kept, *responses])
        with writing(out) as file:
            writer = CsvWriter(file, [*rows.kept, *counters, *responses])
            for chunk in rows.chunks("" if file.isatty() else "Drawing", rows_at_once(saved.model)):
                dist = saved.model.predict_dist(chunk.X)
                for columns in _drawn(dist, saved.counts, chunk, n_draws, rng):
                    writer.write(columns)
        rows.report()


def _drawn(
    dist: Distribution, counts: list[bool], chunk: Chunk, n_draws: int, rng: np.random.Generator
) -> Iterator[list[np.ndarray]]:
    """The output's columns, piece by piece, with each row's draws together."""
    labels, m = [*text_cells(chunk.kept), chunk.numbers], len(dist.names)
    most_draws = max(1, MAX_VALUES_DRAWN // m)
    most_rows = max(1, most_draws // n_draws)
    for rows in slices(len(chunk), most_rows):
        part = dist[rows]
        for done in range(0, n_draws, most_draws):
            size = min(most_draws, n_draws - done)
            values = part.rvs(size, rng).swapaxes(0, 1).reshape(-1, m)
            draw = np.tile(done + 1 + np.arange(size), len(part))
            drawn = [as_whole(y) if whole else y for y, whole in zip(values.T, counts, strict=True)]
            yield [*(np.repeat(label[rows], size) for label in labels), draw, *drawn]
