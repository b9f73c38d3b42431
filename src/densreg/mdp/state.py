"""A fit of the paper's model, by whichever algorithm: its settings, its course and its file."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from sklearn.base import clone

from densreg._random import resolve_seed, row_keys, stream
from densreg._typing import Floats, Ints, Seed, TableLike
from densreg.distributions.arguments import column_names
from densreg.estimators.scaling import Scaler
from densreg.estimators.schema import PlainEncoding
from densreg.estimators.settings import check_count, check_flag, check_positive
from densreg.estimators.validation import Columns, Findings, Range, numbers, responses
from densreg.io.model_file import PathLike, write_record
from densreg.io.records import stored, to_record
from densreg.mdp.design import Design, KernelBasis, check_finite, guarded
from densreg.mdp.model import Draws, Hyperparameters, Posterior, Prior, resolve_prior

MDP_METHODS = ("vsugs", "polya", "stick", "gibbs")
MIN_SETTING_VALUES = {
    "n_basis": 1,
    "n_components": 1,
    "warm_up": 0,
    "max_iter": 1,
    "n_starts": 1,
    "n_chains": 1,
    "n_sweeps": 1,
    "burn_in": 0,
    "thin": 1,
}
DESIGN_CHUNK_ROWS = 4096
"""VSUGS builds the basis vectors of this many rows at a time, so its memory does not grow."""
MAX_REMEMBERED_ROWS = 20_000
"""Among more, one row hardly moves its own prediction."""
GROSS_WIDTHS = 6.0
"""A response is gross this many widths outside its central 90%: 21 σ, were it normal."""
DRIFT_WIDTHS = 0.5
"""Rows in random order leave their first rows' range all the time, but not by half its width."""
GROSS_RESPONSE_EFFECT = (
    "All components share one noise covariance, so such a value widens every prediction: if it is "
    "wrong, correct it and fit again."
)


@dataclass(eq=False, repr=False)
class MDPArguments:
    """The arguments of `MDPRegressor`, which describes them."""

    method: str = "vsugs"
    _: KW_ONLY
    basis: str | KernelBasis | Design = "kernel"
    n_basis: int = 200
    n_components: int = 10
    alpha: float = 3.0
    prior: Prior | None = None
    warm_up: int = 200
    max_iter: int = 100
    n_starts: int = 4
    n_chains: int = 1
    n_sweeps: int = 25_000
    burn_in: int = 15_000
    thin: int = 10
    sample_alpha: bool = False
    standardize: bool = True
    shuffle: bool = True
    verbose: int = False
    random_state: Seed = None


@stored("MDPSettings")
@dataclass
class MDPSettings(MDPArguments):
    """A checked copy of the arguments, as they were when a fit or a stream began."""

    def __post_init__(self) -> None:
        if self.method not in MDP_METHODS:
            raise ValueError(f"method must be one of {list(MDP_METHODS)}, not {self.method!r}.")
        given = isinstance(self.basis, Design) or self.has_transformer
        if not given and self.basis not in ("kernel", "linear"):
            raise ValueError(
                f"basis must be 'kernel', 'linear' or a transformer, not {self.basis!r}."
            )
        if not isinstance(self.prior, Prior | None):
            raise ValueError(f"prior must be a densreg.Prior or None, not {self.prior!r}.")
        for name, least in MIN_SETTING_VALUES.items():
            check_count(name, getattr(self, name), least)
        for name in "sample_alpha", "standardize", "shuffle":
            check_flag(name, getattr(self, name))
        check_positive("alpha", self.alpha)
        if self.method == "gibbs" and self.burn_in >= self.n_sweeps:
            raise ValueError(
                f"burn_in ({self.burn_in}) must be less than n_sweeps ({self.n_sweeps}), "
                "or no draw is kept."
            )
        if self.sample_alpha and self.method != "gibbs":
            raise ValueError(f"sample_alpha needs method='gibbs', not {self.method!r}.")
        if self.n_chains > 1 and self.method != "gibbs":
            raise ValueError(f"n_chains needs method='gibbs', not {self.method!r}.")

    @property
    def encoding(self) -> PlainEncoding | None:
        return self.basis.encoding if isinstance(self.basis, Design) else None

    @property
    def has_transformer(self) -> bool:
        return hasattr(self.basis, "transform") and not isinstance(self.basis, type)

    @property
    def learns_from_rows(self) -> bool:
        """Whether the scaling or the basis must see rows before any is learnt."""
        if isinstance(self.basis, Design):
            return False
        return self.standardize or not (
            self.basis == "linear" or isinstance(self.basis, KernelBasis)
        )

    def cells(self, X: TableLike) -> Floats:
        """The inputs, checked, as one float for each cell."""
        if self.encoding is None:
            return numbers(X, "X")
        return numbers(self.encoding.cells(X), "X", empty=True, names=column_names(X), source=X)


class MDPProblem(NamedTuple):
    """What an algorithm is given. It builds the basis vectors itself, as they can be large."""

    settings: MDPSettings
    design: Design
    prior: Hyperparameters
    X: Floats
    Y: Floats  # standardised
    seed: int

    @classmethod
    def of(cls, settings: MDPSettings, X: Floats, Y: Floats, seed: int) -> Self:
        """Take the scaling and the basis from these rows, and check the basis and the prior."""
        design = _design(settings, X, Y, seed)
        n_terms = design.checked_vectors(X[:DESIGN_CHUNK_ROWS]).shape[1]
        shape = settings.n_components, n_terms, Y.shape[1]
        prior = resolve_prior(settings.prior or Prior(), settings.alpha, shape)
        return cls(settings, design, prior, X, design.responses.transform(Y), seed)


def _design(settings: MDPSettings, X: Floats, Y: Floats, seed: int) -> Design:
    if isinstance(settings.basis, Design):
        return settings.basis
    as_given = Scaler.identity(X.shape[1])
    inputs = Scaler.from_rows(X) if settings.standardize else as_given
    responses = Scaler.from_rows(Y) if settings.standardize else Scaler.identity(Y.shape[1])
    if settings.basis == "linear":
        return Design(inputs, responses, None)
    if settings.basis == "kernel":
        basis = KernelBasis.from_rows(inputs.transform(X), settings.n_basis, seed)
        return Design(inputs, responses, basis)
    if isinstance(settings.basis, KernelBasis):  # its centres are in the user's units
        return Design(as_given, responses, settings.basis)
    transformer = clone(settings.basis).fit(inputs.transform(X), responses.transform(Y))
    return Design(inputs, responses, transformer)


@stored("Diagnostics")
@dataclass(frozen=True)
class Diagnostics:
    fitted_values: Annotated[Floats, "n m"]
    trace: dict[str, Annotated[Floats, "steps"]]
    monitored: dict[str, Annotated[Floats, "draws"]]
    """What shows whether Gibbs chains agree. Here and in `trace`, the chains lie end to end."""


Algorithm = Callable[[MDPProblem], tuple[Posterior | Draws, Diagnostics]]
"""It learns the rows in their order."""


@stored("MDPFit")
@dataclass(frozen=True)
class MDPFit:
    design: Design
    prior: Hyperparameters
    posterior: Posterior | Draws

    def __post_init__(self) -> None:
        if self.posterior.coef.shape[-3:] != self.prior.coef_mean.shape:
            raise ValueError("The prior and the posterior differ in size.")


def solve(
    algorithm: Algorithm, settings: MDPSettings, X: Floats, Y: Floats, seed: int
) -> tuple[MDPFit, Diagnostics]:
    """Run an algorithm on checked rows. The in-sample fits come in the responses' own units."""
    with guarded():
        problem = MDPProblem.of(settings, X, Y, seed)
        posterior, found = algorithm(problem)
        check_finite(found.fitted_values)
    found = replace(found, fitted_values=problem.design.responses.restore(found.fitted_values))
    return MDPFit(problem.design, problem.prior, posterior), found


@stored("HeldRows")
@dataclass(frozen=True)
class HeldRows:
    """The rows of an unfinished warm-up."""

    X: Annotated[Floats, "n p", "gaps"]
    Y: Annotated[Floats, "n m"]


@stored("MDPState")
@dataclass(frozen=True)
class MDPState:
    """All that an `MDPRegressor` has learnt."""

    settings: MDPSettings
    columns: Columns
    seed: int
    n_rows: int = 0
    held: HeldRows | None = None
    fit: MDPFit | None = None
    """None while `partial_fit` is holding rows back."""
    input_range: Range | None = None
    response_range: Range | None = None
    diagnostics: Diagnostics | None = None
    row_keys: Annotated[Ints, "remembered"] = field(default_factory=lambda: np.empty(0, np.int64))
    """The hashes of its first rows, by which a calibration knows them."""

    @classmethod
    def begin(
        cls, settings: MDPSettings, X: TableLike, y: TableLike, random_state: Seed
    ) -> tuple[Self, Floats, Floats]:
        """The state before any row, and these rows as checked numbers."""
        cells = settings.cells(X)
        Y = responses(y, len(cells), "MDPRegressor")
        columns = Columns.of(X, y, cells.shape[1], Y.shape[1])
        return cls(settings, columns, resolve_seed(random_state)), cells, Y

    def fitted_by(self, algorithm: Algorithm, X: Floats, Y: Floats, findings: Findings) -> Self:
        """The state after `fit`."""
        settings, expected = self.settings, expected_responses(Y)
        findings.check_responses(expected, Y, self.columns.responses, 0, GROSS_RESPONSE_EFFECT)
        online = settings.method == "vsugs"
        shuffled = online and settings.shuffle
        order = stream(self.seed, "shuffle").permutation(len(X)) if shuffled else np.arange(len(X))
        X, Y = X[order], Y[order]
        fit, found = solve(algorithm, settings, X, Y, self.seed)
        return replace(
            self,
            n_rows=len(X),
            held=HeldRows(X, Y) if online and len(X) < settings.warm_up else None,
            fit=fit,
            input_range=expected_inputs(X) if settings.learns_from_rows else None,
            response_range=expected,
            row_keys=self.keys_with(X, Y),
            diagnostics=replace(found, fitted_values=found.fitted_values[np.argsort(order)]),
        )

    def keys_with(self, X: Floats, Y: Floats) -> Ints:
        if (room := MAX_REMEMBERED_ROWS - len(self.row_keys)) <= 0:
            return self.row_keys
        return np.append(self.row_keys, row_keys(np.hstack([X[:room], Y[:room]])))

    @property
    def current(self) -> MDPFit:
        """The fit to predict from."""
        assert self.fit is not None
        return self.fit

    @property
    def kept_diagnostics(self) -> Diagnostics:
        if self.diagnostics is None:
            raise AttributeError("Only fit() keeps in-sample fits and traces; a stream has none.")
        return self.diagnostics

    @property
    def traces(self) -> dict[str, Floats]:
        """Each trace, with a row for each chain."""
        n_chains = self.settings.n_chains
        return {
            name: steps.reshape(n_chains, -1) for name, steps in self.kept_diagnostics.trace.items()
        }

    @property
    def n_occupied(self) -> int:
        counts = self.current.posterior.counts
        return round(float(np.median(np.sum(counts >= 1 - 1e-6, axis=-1))))

    def save(self, path: PathLike, **notes: Any) -> None:
        """Write the file of an `MDPRegressor`, for a program that does not import all of it."""
        params = replace(self.settings, random_state=self.seed)
        record = {"estimator": "MDPRegressor", "params": params, "state": self, "notes": notes}
        write_record(path, to_record(record))


def expected_inputs(X: Floats) -> Range:
    low, high = X.min(axis=0), X.max(axis=0)
    return Range(low - DRIFT_WIDTHS * (high - low), high + DRIFT_WIDTHS * (high - low))


def expected_responses(Y: Floats) -> Range:
    # Rounding inwards keeps a single gross value out of the range, even among few rows.
    low = np.quantile(Y, 0.05, axis=0, method="higher")
    high = np.quantile(Y, 0.95, axis=0, method="lower")
    known = (high > low) & (len(Y) >= 10)
    margin = np.where(known, GROSS_WIDTHS * (high - low), 1e300)
    return Range(low - margin, high + margin)
