"""`densreg predict`."""

from functools import partial

import numpy as np
import pandas as pd

from densreg._typing import Floats
from densreg.cli.csv_output import CsvWriter, as_whole, text_cells
from densreg.cli.failures import InputError
from densreg.cli.limits import Box, box_in
from densreg.cli.matching import matched, reading_for
from densreg.cli.outputs import check_csv_output, writing
from densreg.cli.questions import levels_in, names_in, one_of
from densreg.cli.rows import opened
from densreg.cli.saved import SavedModel
from densreg.distributions.arguments import Response, patterns
from densreg.distributions.base import Distribution
from densreg.evaluation.observations import rows_at_once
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
