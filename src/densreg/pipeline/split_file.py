"""split.npz: a study's training and test rows, as standardised arrays and as its own table."""

import json
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from densreg._responses import ResponseCells, read_cells
from densreg._typing import Floats, Ints
from densreg.estimators.scaling import Scaler
from densreg.pipeline.hashing import job_seed

if TYPE_CHECKING:
    import pandas as pd


def _nothing() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Split:
    dataset: str
    seed: int
    responses: list[str]
    X_train: Floats
    Y_train: Floats
    X_test: Floats
    Y_test: Floats
    train_rows: Ints
    """Positions in the source, from 0. Where it has two files, the test file's rows come last."""
    test_rows: Ints
    x_mean: Floats
    x_scale: Floats
    y_mean: Floats
    y_scale: Floats
    """A response in its own units is y_mean + y_scale · Y."""
    table: np.ndarray
    """The bytes of a Parquet file with all of the source's rows, for `own_rows` to read."""
    groups: Ints
    """A code for each of the source's rows. Without a `group`, every row is one of its own."""
    test_ends: Floats
    """The test rows' responses in their own units: the lower and the upper end of each cell."""
    shown: np.ndarray
    """The bytes of a JSON list with the table's names and its test rows, for `shown_rows`."""
    partial_rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Further training rows, which lack some responses, for an estimator that takes such rows."""
    fold: int = 0
    """Counted from 1, or 0 for a split that is no fold."""
    weights: Floats = field(default_factory=_nothing)
    chunks: Floats = field(default_factory=_nothing)
    """A dataset from a function may give these two for each of the source's training rows."""
    simulated: bool = False
    truth: dict[str, Any] = field(default_factory=dict)
    """Our simulations only: the arguments of the `Mixture` that Y_test was drawn from."""
    true_mean: Floats = field(default_factory=_nothing)
    true_log_density: Floats = field(default_factory=_nothing)
    """These two are the test rows', in their own units, where they are known."""
    notes: list[str] = field(default_factory=list)
    """What was left out of the source, filled in or encoded."""
    levels: dict[str, list[str]] = field(default_factory=dict)
    """The words of the responses that have any. The arrays hold their positions."""

    @classmethod
    def standardised(
        cls,
        dataset: str,
        seed: int,
        X: Floats,
        Y: Floats,
        *,
        train_rows: Ints,
        test_rows: Ints,
        responses: list[str] | None = None,
        table: "pd.DataFrame | None" = None,
        **fields: Any,
    ) -> Self:
        """Standardise X and Y by their training rows, and keep the table that they came from.

        `table` has the inputs and then the responses. Without one, the columns of X and Y are
        called x1 to xp and y1 to ym, as in the paper. Any other of the `fields` may be given.
        """
        import pandas as pd  # slow to import

        responses = responses or [f"y{t + 1}" for t in range(Y.shape[1])]
        if table is None:
            inputs = [f"x{j + 1}" for j in range(X.shape[1])]
            table = pd.DataFrame(np.hstack([X, Y]), columns=[*inputs, *responses])
        tested = table.iloc[test_rows]
        # A date is shown without a time if none has one.
        tested = tested.astype(dict.fromkeys(tested.select_dtypes("datetime"), "string"))
        shown = [list(table), *tested.astype(object).where(tested.notna(), "").to_numpy().tolist()]
        fields = {"groups": np.arange(len(Y)), "test_ends": np.array([Y[test_rows]] * 2)} | fields
        x_scaler, y_scaler = Scaler.from_rows(X[train_rows]), Scaler.from_rows(Y[train_rows])
        X, Y = x_scaler.transform(X), y_scaler.transform(Y)
        return cls(
            dataset=dataset,
            seed=seed,
            responses=responses,
            X_train=X[train_rows],
            Y_train=Y[train_rows],
            X_test=X[test_rows],
            Y_test=Y[test_rows],
            train_rows=train_rows,
            test_rows=test_rows,
            shown=np.frombuffer(json.dumps(shown, default=str).encode(), np.uint8),
            x_mean=x_scaler.centre,
            x_scale=x_scaler.scale,
            y_mean=y_scaler.centre,
            y_scale=y_scaler.scale,
            table=np.frombuffer(table.to_parquet(), np.uint8),
            **fields,
        )

    @property
    def is_grouped(self) -> bool:
        """Whether the training rows are. A function may give groups to the test rows alone."""
        return len(np.unique(self.groups[self.train_rows])) < len(self.train_rows)

    @property
    def y_scaler(self) -> Scaler:
        return Scaler(self.y_mean, self.y_scale)

    @property
    def test_cells(self) -> ResponseCells:
        return ResponseCells(*self.test_ends)

    def log_scale(self, by_chance: np.ndarray) -> Floats:
        """What standardising adds to each test row's log density. A probability has no units."""
        # With z = (y − centre)/scale, log p(z) = log p(y) + Σ log scale.
        return ~by_chance @ np.log(self.y_scale)

    def shown_rows(self) -> list[list[Any]]:
        """The table's names and then its test rows, as cells of a CSV file. It needs no pandas."""
        return json.loads(self.shown.tobytes())

    def own_rows(
        self, rows: Ints | slice, *, words: bool = False
    ) -> "tuple[pd.DataFrame, pd.DataFrame]":
        """The inputs and the responses at these positions, in the source's names and units.

        A censored cell is text, such as `>40`, and a word is its position unless `words` are asked.
        """
        import pandas as pd

        table = pd.read_parquet(BytesIO(self.table.tobytes()), use_threads=False).iloc[rows]
        X, Y = table.iloc[:, : -len(self.responses)], table.iloc[:, -len(self.responses) :].copy()
        for name in () if words else self.levels:
            if not (cells := self.cells(Y[[name]])).censored.any():
                Y[name] = cells.low[:, 0]
        return X, Y

    def cells(self, Y: "pd.DataFrame") -> ResponseCells:
        """Read responses that `own_rows` gave. Where one is censored, the arrays hold its limit."""
        return read_cells(Y.to_numpy(object), list(Y), self.levels, Y)

    def job_seed(self, purpose: str, *names: str) -> int:
        """The random stream of a job on this split."""
        return job_seed(self.seed, purpose, self.dataset, *names, *[self.fold] * bool(self.fold))

    def save(self, path: Path) -> None:
        arrays = vars(self) | {f"truth.{name}": array for name, array in self.truth.items()}
        del arrays["truth"]
        arrays["levels"] = json.dumps(self.levels)
        np.savez(path, **arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as file:
            arrays: dict[str, Any] = dict(file)
        for name in ("dataset", "seed", "fold", "simulated", "responses", "notes"):
            arrays[name] = arrays[name].tolist()
        arrays["levels"] = json.loads(arrays["levels"].item())
        truth_keys = [name for name in arrays if name.startswith("truth.")]
        truth = {name.removeprefix("truth."): arrays.pop(name) for name in truth_keys}
        return cls(**arrays, truth=truth)
