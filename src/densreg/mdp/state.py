"""What an `MDPRegressor` has learnt, and how rows change it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from itertools import repeat
from typing import Annotated, Any

import numpy as np

from densreg._random import stream
from densreg._typing import Floats
from densreg.distributions.mixture import Mixture
from densreg.estimators.base import Description
from densreg.estimators.cells import CATEGORY, NUMBER
from densreg.estimators.findings import Findings, Range
from densreg.estimators.validation import Columns
from densreg.io.model_file import PathLike
from densreg.io.records import stored
from densreg.mdp.design import Design
from densreg.mdp.fitting import Diagnostics, MDPFit, continue_fit, fit_rows, prepare
from densreg.mdp.inference.chain import Draws
from densreg.mdp.inference.predictive import sampled_predictive, variational_predictive
from densreg.mdp.inference.weights import STICKS, URN, sequential_weights
from densreg.mdp.settings import MDPSettings

PREDICTIVE_WEIGHTS = {"vsugs": sequential_weights, "polya": URN.weights, "stick": STICKS.weights}
GROSS_WIDTHS = 6.0
"""A response is gross this many widths outside its central 90%: 21 σ, were it normal."""
DRIFT_WIDTHS = 0.5
"""Rows in random order leave their first rows' range all the time, but not by half its width."""
WIDENS = (
    "All components share one noise covariance, so such a value widens every prediction: if it is "
    "wrong, correct it and fit again."
)


@stored("HeldRows")
@dataclass(frozen=True)
class HeldRows:
    """The rows of an unfinished warm-up."""

    X: Annotated[Floats, "n p", "gaps"]
    Y: Annotated[Floats, "n m"]


@stored("MDPState")
@dataclass(frozen=True)
class MDPState:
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

    @cached_property
    def current(self) -> MDPFit:
        """The fit, or a provisional one of the held rows, which is made only if it is asked for."""
        if self.fit is not None:
            return self.fit
        assert self.held is not None
        quiet = replace(self.settings, verbose=False)
        return fit_rows(quiet, self.held.X, self.held.Y, self.seed)[0]

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def weights(self) -> Floats:
        posterior = self.current.posterior
        if isinstance(posterior, Draws):
            return posterior.weights
        return PREDICTIVE_WEIGHTS[self.settings.method](posterior.counts, self.current.prior.alpha)

    @property
    def row_size(self) -> int:
        coef = self.current.posterior.coef
        return 2 * coef.shape[-2] + coef.size // coef.shape[-2]

    def predict(self, X: Floats) -> Mixture:
        design, posterior = self.current.design, self.current.posterior
        if isinstance(posterior, Draws):
            mixture = sampled_predictive(posterior, design.vectors(X))
        else:
            mixture = variational_predictive(posterior, self.weights, design.vectors(X))
        scaler = design.responses
        return mixture.rescaled(scaler.centre, scaler.scale, self.columns.responses)

    def coordinates(self, X: Floats) -> Floats:
        given = self.settings.basis
        return given.scaled(X) if isinstance(given, Design) else X

    def describe(self) -> Description:
        inputs, encoding = self.columns.inputs, self.settings.encoding
        kinds = dict(zip(inputs, encoding.kinds if encoding else repeat(NUMBER), strict=False))
        unseen: dict[str, Any] = {
            name: partial(encoding.unseen, k)
            for k, name in enumerate(inputs)
            if encoding and kinds[name] == CATEGORY
        }
        method, takes_gaps = self.settings.method, encoding is not None
        return Description(self.columns, kinds, self.row_size, takes_gaps, method, unseen=unseen)

    def with_verbose(self, verbose: int) -> "MDPState":
        """Whether progress shows is up to each call, unlike the other settings."""
        if verbose == self.settings.verbose:
            return self
        return replace(self, settings=replace(self.settings, verbose=verbose))

    def fitted_to(
        self, X: Floats, Y: Floats, findings: Findings, checkpoint: PathLike | None
    ) -> "MDPState":
        """The state after `fit`."""
        settings, expected = self.settings, _response_range(Y)
        findings.check_responses(expected, Y, self.columns.responses, 0, WIDENS)
        online = settings.method == "vsugs"
        shuffled = online and settings.shuffle
        order = stream(self.seed, "shuffle").permutation(len(X)) if shuffled else np.arange(len(X))
        X, Y = X[order], Y[order]
        fit, found = fit_rows(settings, X, Y, self.seed, checkpoint)
        return replace(
            self,
            n_rows=len(X),
            held=HeldRows(X, Y) if online and len(X) < settings.warm_up else None,
            fit=fit,
            input_range=_input_range(X) if settings.learns_from_rows else None,
            response_range=expected,
            diagnostics=replace(found, fitted_values=found.fitted_values[np.argsort(order)]),
        )

    def continued(self, X: Floats, Y: Floats, findings: Findings) -> "MDPState":
        """The state after `partial_fit`."""
        state, taken = self, 0
        if self.held is not None or self.fit is None:
            taken = self.settings.warm_up - self.n_rows if self.settings.warm_up else len(X)
            state = self._warmed(X[:taken], Y[:taken])
        names = self.columns.responses
        if state.response_range is not None:
            if self.held is not None and state.held is None:
                findings.check_responses(state.response_range, self.held.Y, names, 0, WIDENS)
            findings.check_responses(state.response_range, Y, names, self.n_rows, WIDENS)
        if state.input_range is not None:
            findings.check_inputs(state.input_range, X, self.columns.inputs)
        fit = state.fit
        if fit is not None and taken < len(X):
            fit = continue_fit(fit, X[taken:], Y[taken:])
        return replace(state, n_rows=self.n_rows + len(X), fit=fit, diagnostics=None)

    def _warmed(self, X: Floats, Y: Floats) -> "MDPState":
        """Add rows to the warm-up, and fit it if that makes it whole."""
        settings = self.settings
        before = self.held or HeldRows(X[:0], Y[:0])
        X, Y = np.concatenate([before.X, X]), np.concatenate([before.Y, Y])
        if len(X) < settings.warm_up:
            prepare(settings, X, Y, self.seed)  # refuse now what the fit would refuse later
            return MDPState(settings, self.columns, self.seed, held=HeldRows(X, Y))
        return replace(
            self,
            held=None,
            fit=fit_rows(settings, X, Y, self.seed)[0],
            input_range=_input_range(X) if settings.warm_up and not settings.encoding else None,
            response_range=_response_range(Y),
        )


def _input_range(X: Floats) -> Range:
    low, high = X.min(axis=0), X.max(axis=0)
    return Range(low - DRIFT_WIDTHS * (high - low), high + DRIFT_WIDTHS * (high - low))


def _response_range(Y: Floats) -> Range:
    # Rounding inwards keeps a single gross value out of the range, even among few rows.
    low = np.quantile(Y, 0.05, axis=0, method="higher")
    high = np.quantile(Y, 0.95, axis=0, method="lower")
    known = (high > low) & (len(Y) >= 10)
    margin = np.where(known, GROSS_WIDTHS * (high - low), 1e300)
    return Range(low - margin, high + margin)
