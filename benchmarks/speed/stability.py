"""Two things that speed must not cost: a second thread's harm, and positive definiteness."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speed.methods import simulated
from benchmarks.speed.timing import best_times, markdown
from densreg import DensityRegressor, MDPRegressor
from densreg.mdp.model import Posterior

MODELS = {
    "vsugs": MDPRegressor("vsugs", max_iter=20, random_state=0),
    "stick": MDPRegressor("stick", max_iter=20, random_state=0),
    "gibbs": MDPRegressor("gibbs", n_sweeps=250, burn_in=100, random_state=0),
    "DensityRegressor": DensityRegressor(random_state=0),
}


def _fit(model: DensityRegressor | MDPRegressor, threads: int) -> None:
    with threadpool_limits(threads):
        model.fit(*simulated(700, 8, 2))


def threads() -> str:
    rows = []
    for name, model in MODELS.items():
        one, two = best_times(partial(_fit, model, 1), partial(_fit, model, 2))
        rows.append([name, f"{one:.2f}", f"{two / one:.2f}"])
    return markdown("A second thread", ["fit", "seconds on one", "two over one"], rows)


def long_stream() -> str:
    X, Y = simulated(1_000_000, 8, 2)
    posterior = MDPRegressor(random_state=0).partial_fit(X, Y)._state.current.posterior
    assert isinstance(posterior, Posterior)
    rows = [
        [name, *(f"{value:.1e}" for value in (eigenvalues.min(), eigenvalues.max()))]
        for name, eigenvalues in (
            ("P_j", np.linalg.eigvalsh(posterior.shared_cov.distinct)),
            ("S", np.linalg.eigvalsh(posterior.scale)),
        )
    ]
    return markdown("VSUGS after a million rows", ["matrix", "least eigenvalue", "largest"], rows)


def report() -> str:
    return f"{threads()}\n{long_stream()}"
