"""What an `MDPRegressor` has learnt, and how rows change it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from densreg._random import stream
from densreg._typing import Floats
from densreg.distributions.mixture import Mixture
from densreg.estimators.screening import Range, warn_of_drift, warn_of_gross_responses
from densreg.estimators.validation import Columns
from densreg.io.model_file import PathLike
from densreg.mdp.fitting import Diagnostics, MDPFit, continue_fit, fit_rows, prepare
from densreg.mdp.inference.chain import Draws
from densreg.mdp.inference.predictive import sampled_predictive, variational_predictive
from densreg.mdp.inference.weights import STICKS, URN, sequential_weights
from densreg.mdp.settings import MDPSettings

WEIGHTS = {"vsugs": sequential_weights, "polya": URN.weights, "stick": STICKS.weights}


@dataclass(frozen=True)
class HeldRows:
    """The rows of an unfinished warm-up."""

    X: Annotated[Floats, "n p"]
    Y: Annotated[Floats, "n m"]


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
        return fit_rows(replace(self.settings, verbose=False), self.held.X, self.held.Y, self.seed)[
            0
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def weights(self) -> Floats:
        posterior = self.current.posterior
        if isinstance(posterior, Draws):
            return posterior.weights
        return WEIGHTS[self.settings.method](posterior.counts, self.current.prior.alpha)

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
        return X

    def fitted_to(self, X: Floats, Y: Floats, checkpoint: PathLike | None) -> "MDPState":
        """The state after `fit`."""
        settings, expected = self.settings, Range.of_responses(Y)
        warn_of_gross_responses(expected, Y, self.columns.responses, 0)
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
            input_range=Range.of_inputs(X) if settings.learns_from_rows else None,
            response_range=expected,
            diagnostics=replace(found, fitted_values=found.fitted_values[np.argsort(order)]),
        )

    def continued(self, X: Floats, Y: Floats) -> "MDPState":
        """The state after `partial_fit`."""
        state, taken = self, 0
        if self.held is not None or self.fit is None:
            taken = self.settings.warm_up - self.n_rows if self.settings.warm_up else len(X)
            state = self._warmed(X[:taken], Y[:taken])
        names = self.columns.responses
        if state.response_range is not None:
            if self.held is not None and state.held is None:
                warn_of_gross_responses(state.response_range, self.held.Y, names, 0)
            warn_of_gross_responses(state.response_range, Y, names, self.n_rows)
        if state.input_range is not None:
            warn_of_drift(state.input_range, X, self.columns.inputs)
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
            input_range=Range.of_inputs(X) if settings.warm_up else None,
            response_range=Range.of_responses(Y),
        )
