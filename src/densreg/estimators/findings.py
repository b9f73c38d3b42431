"""Rows that are valid, but known to hurt a model: each is warned of, and kept on record."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from densreg._typing import Floats, Ints
from densreg.errors import DataWarning, warn_caller
from densreg.io.records import stored

MAX_GROSS_KEPT = 100
STRAY_SHARE = 1e-3
"""Among very many rows in random order, a few leave even a generous range."""


class GrossResponses(DataWarning):
    """A response that is far from the rest."""


class CopiedRows(DataWarning):
    """Rows that repeat others exactly."""


class DriftedInputs(DataWarning):
    """Inputs that have left the range for which the model was set up."""


@stored("Range")
@dataclass(frozen=True)
class Range:
    """The values to expect in each column."""

    low: Annotated[Floats, "columns"]
    high: Annotated[Floats, "columns"]

    def outside(self, rows: Floats) -> np.ndarray:
        return (rows < self.low) | (rows > self.high)

    def holds(self, rows: Floats) -> np.ndarray:
        """Mark the rows that have no value outside."""
        return np.asarray(~self.outside(rows).any(axis=1))


class Cell(NamedTuple):
    row: int
    """Counted from 0, over the whole stream."""
    response: int
    value: float


@dataclass
class Findings:
    """What a model has warned of, for a caller that knows where the rows came from."""

    gross: tuple[Cell, ...] = ()
    """The first MAX_GROSS_KEPT of the `n_gross` responses that were far from the rest."""
    n_gross: int = 0
    outcome: str = ""
    """What such a response does to the model."""
    drifted: tuple[str, ...] = ()
    topics: tuple[str, ...] = ()
    """What else has been warned of."""

    def warn_once(self, topic: str, warning: DataWarning) -> None:
        if topic not in self.topics:
            self.topics += (topic,)
            warn_caller(warning)

    def check_responses(
        self, expected: Range, Y: Floats, names: list[str], rows: int | Ints, outcome: str
    ) -> None:
        """Warn of gross responses.

        `rows` is the number of rows that came before this call's Y or, if Y came in earlier calls,
        each row's place in the stream.
        """
        at, responses = np.nonzero(expected.outside(Y))
        if not len(at):
            return
        if isinstance(rows, np.ndarray):
            numbers, place = rows[at], f"row {rows[at[0]]} of the stream"
        else:
            numbers = rows + at
            place = f"row {at[0]}" + (f" (row {numbers[0]} of the stream)" if rows else "")
        values, room = Y[at, responses], MAX_GROSS_KEPT - len(self.gross)
        self.gross += tuple(map(Cell, numbers[:room].tolist(), responses.tolist(), values.tolist()))
        self.n_gross, self.outcome = self.n_gross + len(at), outcome
        others = {1: "", 2: " So is 1 more value."}.get(
            len(at), f" So are {len(at) - 1} more values."
        )
        message = (
            f"The value {values[0]:g} of {names[responses[0]]!r} in {place} is far from the rest."
        )
        warn_caller(GrossResponses(f"{message}{others} {outcome}"))

    def check_inputs(self, expected: Range, X: Floats, names: list[str]) -> None:
        """Warn of inputs that have left the range of the warm-up rows."""
        drifted = [names[k] for k in np.flatnonzero(expected.outside(X).mean(axis=0) > STRAY_SHARE)]
        if drifted:
            self.drifted = tuple(dict.fromkeys([*self.drifted, *drifted]))
            message = (
                f"The inputs {drifted} have left the range of the warm-up rows, which fixed the "
                "scaling and the basis. If the rows are sorted, shuffle them, or use fit()."
            )
            warn_caller(DriftedInputs(message))


def warn_of_empty_responses(n_empty: int, n_rows: int, n_responses: int) -> None:
    if n_empty:
        lack = "an empty response" if n_responses == 1 else "only empty responses"
        warn_caller(DataWarning(f"{n_empty:,} of {n_rows:,} rows have {lack}, and are left out."))
