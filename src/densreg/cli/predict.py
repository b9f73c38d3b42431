"""`densreg predict` and `densreg sample`, which write each row's prediction as CSV."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from densreg._arrays import slices
from densreg._responses import cell_ends
from densreg._typing import Floats
from densreg.cli.console import InputError, quoted_few
from densreg.cli.flags import Names, PredictFlags, SampleFlags
from densreg.cli.outputs import CsvWriter, check_csv_output, response_column, text_cells, writing
from densreg.cli.rows import Chunk, RowReader, matched, names_in, one_of, opened, reading_for
from densreg.cli.saved import SavedModel
from densreg.distributions.arguments import Response, patterns
from densreg.distributions.base import Distribution
from densreg.estimators.target_types import UNTYPED, TargetType
from densreg.evaluation.held_out import rows_at_once
from densreg.io.files import own_names
from densreg.io.tables import ReadOptions

MOMENTS = "mean", "std"
LIMIT_NUMBER = r"[+-]?(?:\d++\.?\d*|\.\d+)(?:e[+-]?\d+)?"
SPACING = r"[\s_]*"
MAX_VALUES_DRAWN = 2**16
"""Drawn and written at a time, so that neither many rows nor many draws take memory."""


def run_predict(model: str, path: str, flags: PredictFlags, reading: ReadOptions) -> None:
    levels, saved = levels_in(flags.quantiles), SavedModel.read(model)
    check_csv_output(flags.out, path)
    responses, types = saved.columns.responses, saved.description.target_types
    boxes = {
        f"P({text.strip()})": box_in(text, responses, types) for text in flags.probability or ()
    }
    given = names_in(flags.given, responses, partial(one_of, responses, "response"))
    if given and saved.description.n_neighbors:
        raise InputError(
            f"{saved.path} is an adjusted model, which has no density for --given to work on. Use "
            "the model that it was made from."
        )
    answers = [*MOMENTS, *(f"q{level}" for level in levels)]
    kinds = [
        UNTYPED if answer in MOMENTS else types.get(name, UNTYPED)
        for name in responses
        for answer in answers
    ]
    names = [f"{response}_{answer}" for response in responses for answer in answers]
    with _predicting(saved, path, reading, flags.keep, given) as rows, writing(flags.out) as file:
        writer = CsvWriter(file, [*rows.kept, *names, *boxes])
        for chunk in rows.chunks("" if file.isatty() else "Predicting", rows_at_once(saved.model)):
            dist = saved.model.predict_dist(chunk.X)
            values, chances = _answers(dist, _exact(chunk, rows), levels, list(boxes.values()))
            shown = map(response_column, values.reshape(len(chunk), -1).T, kinds)
            writer.write([*text_cells(chunk.kept), *shown, *chances])


@contextmanager
def _predicting(
    saved: SavedModel, path: str, reading: ReadOptions, keep: Names, given: Sequence[str] = ()
) -> Iterator[RowReader]:
    with opened(path, reading_for(saved, reading)) as table:
        with matched(saved, table, reading, given, keep=keep, given=True) as rows:
            rows.enforces_types = True  # nothing follows from an impossible value
            yield rows
        rows.report()


def _exact(chunk: Chunk, rows: RowReader) -> pd.DataFrame:
    """The given responses, as numbers."""
    for row, t in np.argwhere(chunk.cells.censored)[:1]:
        raise InputError(
            f"{rows.place(chunk.lines[row], list(rows.responses.values())[t])}: the value is "
            "censored, but --given takes exact values. Empty the cell to predict it."
        )
    return pd.DataFrame(chunk.cells.low, columns=chunk.Y.columns)


def levels_in(text: str) -> list[float]:
    with suppress(ValueError):
        levels = [float(piece) for piece in text.split(",") if piece.strip()]
        if all(0 < level < 1 for level in levels):
            return list(dict.fromkeys(levels))
    raise InputError(f"--quantiles takes levels between 0 and 1, as in 0.05,0.95, not {text!r}.")


@dataclass
class Box:
    """lower < y ≤ upper, as `Distribution.probability` takes it."""

    lower: dict[str, float] = field(default_factory=dict)
    upper: dict[str, float] = field(default_factory=dict)

    def sides(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Both limits of each of these responses."""
        lower = np.array([self.lower.get(name, -math.inf) for name in names])
        return lower, np.array([self.upper.get(name, math.inf) for name in names])

    def limit(self, name: str, sign: str, bound: float, kind: TargetType) -> None:
        if sign.startswith("="):
            self.limit(name, ">=", bound, kind)
            sign = "<="
        if sign in ("<", ">="):  # the bound itself changes sides, which matters to a count or a 0
            bound = float(kind.just_below(np.array(bound)))
        if sign.startswith("<"):
            self.upper[name] = min(bound, self.upper.get(name, math.inf))
        else:
            self.lower[name] = max(bound, self.lower.get(name, -math.inf))


def box_in(text: str, responses: Sequence[str], types: Mapping[str, TargetType] = {}) -> Box:
    """Read limits such as "A<20, 10<=B<25, visits=0, grade<=mid"."""
    spellings = [
        f"{SPACING}{SPACING.join(map(re.escape, re.sub(SPACING, '', n)))}{SPACING}"
        for n in responses
    ]
    name = f"(?P<name>{'|'.join(sorted(spellings, key=len, reverse=True))})"
    levels = {name: kind.levels for name, kind in types.items() if kind.levels}
    words = sorted({word for each in levels.values() for word in each}, key=len, reverse=True)
    value = "|".join([*map(re.escape, words), LIMIT_NUMBER])
    before = rf"(?P<before>{value})\s*(?P<left>[<>]=?)\s*"
    after = rf"\s*(?P<right>[<>=]=?)\s*(?P<after>{value})"
    # A name may be a number, so "9<10" is first tried as a limit on the column 9.
    forms = [
        re.compile(rf"\s*{form}\s*(?:,|\Z)", re.IGNORECASE)
        for form in (name + after, before + name + after, before + name)
    ]
    box, rest = Box(), text
    while rest.strip() or not (box.lower or box.upper):
        found = next(filter(None, (form.match(rest) for form in forms)), None)
        if found is None:
            raise InputError(
                f"Cannot read {rest.strip()!r} in --probability {text!r}. Write limits such as "
                f"'{responses[0]}<20' or '1.5<={responses[-1]}<25', with commas between them. "
                f"The model's responses are {quoted_few(responses)}."
                + "".join(f" {n!r} is {types[n].requirement}." for n in levels)
            )
        parts, rest = found.groupdict(), rest[found.end() :]
        response = one_of(responses, "response", parts["name"])
        kind = types.get(response, UNTYPED)
        if "before" in parts:
            turned = parts["left"].translate(str.maketrans("<>", "><"))
            box.limit(response, turned, _bound_in(parts["before"], response, kind), kind)
        if "after" in parts:
            sign, bound = parts["right"], _bound_in(parts["after"], response, kind)
            at = np.array(bound)
            if sign.startswith("=") and (kind.excludes(at) or not kind.is_atom(at)):
                raise InputError(
                    f"--probability {text!r} asks whether {response!r} is exactly {bound:g}, but "
                    "the model gives that value no chance of its own. Give a range."
                )
            box.limit(response, sign, bound, kind)
        if box.lower.get(response, -math.inf) >= box.upper.get(response, math.inf):
            raise InputError(f"No value of {response!r} meets --probability {text!r}. Check it.")
    return box


def _bound_in(text: str, response: str, kind: TargetType) -> float:
    """A number, or the position of one of the response's words."""
    for levels in kind.levels, ():
        with suppress(ValueError):
            return cell_ends(text, levels)[0]
    raise InputError(
        f"--probability compares {response!r} with {text!r}, but it is {kind.requirement}."
    )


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


def run_sample(model: str, path: str, flags: SampleFlags, reading: ReadOptions) -> None:
    saved, rng = SavedModel.read(model), np.random.default_rng(flags.seed)
    check_csv_output(flags.out, path)
    responses = saved.columns.responses
    kinds = [saved.description.target_types.get(name, UNTYPED) for name in responses]
    with _predicting(saved, path, reading, flags.keep) as rows, writing(flags.out) as file:
        counters = own_names(["row", "draw"], [*rows.kept, *responses])
        writer = CsvWriter(file, [*rows.kept, *counters, *responses])
        for chunk in rows.chunks("" if file.isatty() else "Drawing", rows_at_once(saved.model)):
            dist = saved.model.predict_dist(chunk.X)
            for columns in _drawn(dist, kinds, chunk, flags.draws, rng):
                writer.write(columns)


def _drawn(
    dist: Distribution,
    kinds: list[TargetType],
    chunk: Chunk,
    n_draws: int,
    rng: np.random.Generator,
) -> Iterator[list[np.ndarray]]:
    """The output's columns, piece by piece, with each row's draws together."""
    labels, m = [*text_cells(chunk.kept), chunk.numbers], len(dist.names)
    max_draws = max(1, MAX_VALUES_DRAWN // m)
    max_rows = max(1, max_draws // n_draws)
    for rows in slices(len(chunk), max_rows):
        part = dist[rows]
        for done in range(0, n_draws, max_draws):
            size = min(max_draws, n_draws - done)
            values = part.rvs(size, rng).swapaxes(0, 1).reshape(-1, m)
            draw = np.tile(done + 1 + np.arange(size), len(part))
            drawn = map(response_column, values.T, kinds)
            yield [*(np.repeat(label[rows], size) for label in labels), draw, *drawn]
