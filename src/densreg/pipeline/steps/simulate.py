"""Draw a simulated study from a mixture of nonlinear regressions, whose density is known.

    x ~ N(0, I),   y | x ~ Σ_k w_k N(f(x) + c_k + g_k(x), σ_k² R_k)
    f_t = 2 sin u_t + v_t² / 2,   g_kt = BEND · sin(z_kt + φ_kt),   R_k[s, t] = ρ_k^|s − t|

u, v and z are projections of x on random unit vectors. In each response the offsets c_k are a
random order of OFFSETS, so two modes are never closer than 1.5, which is five times the largest σ.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from densreg._typing import Floats
from densreg.distributions.mixture import Mixture
from densreg.pipeline.hashing import job_seed
from densreg.pipeline.split_file import Split

COMPONENT_WEIGHTS = np.array([0.5, 0.3, 0.2])
OFFSETS = np.array([-3.0, 0.0, 3.0])
SIGMAS = np.array([0.3, 0.25, 0.2])
RHOS = np.array([0.7, 0.5, -0.6])
BEND = 0.75


def run(
    *,
    split: Path,
    dataset: str,
    seed: int,
    n_train: int,
    n_test: int,
    n_inputs: int,
    n_responses: int,
) -> None:
    # Separate streams keep the regressions the same at every sample size.
    regressions, rows = np.random.default_rng(job_seed(seed, "simulate", dataset)).spawn(2)
    X = rows.standard_normal((n_test + n_train, n_inputs))
    means = _component_means(X, n_responses, regressions)
    law = Mixture(**_mixture(means, np.ones(n_responses)))
    Y = law.rvs(1, rows)[0]

    test_rows, train_rows = np.split(np.arange(len(X)), [n_test])
    study = Split.standardised(dataset, seed, X, Y, train_rows=train_rows, test_rows=test_rows)
    replace(
        study,
        simulated=True,
        truth=_mixture(means[test_rows] - study.y_mean, study.y_scale),
        true_mean=law[test_rows].mean(),
        true_log_density=law[test_rows].logpdf(Y[test_rows]),
    ).save(split)


def _component_means(X: Floats, m: int, rng: np.random.Generator) -> Floats:
    """(n, K, m)."""
    K = len(COMPONENT_WEIGHTS)
    directions = rng.standard_normal((X.shape[1], K + 2, m))
    projections = np.tensordot(X, directions / np.linalg.norm(directions, axis=0), axes=1)
    u, v, z = np.split(projections, [1, 2], axis=1)
    offsets = rng.permuted(np.tile(OFFSETS[:, None], m), axis=0)
    phases = rng.uniform(0, 2 * np.pi, (K, m))
    return 2 * np.sin(u) + v**2 / 2 + offsets + BEND * np.sin(z + phases)


def _mixture(means: Floats, unit: Floats) -> dict[str, Any]:
    """The arguments of `Mixture` for the responses divided by `unit`."""
    lags = np.abs(np.subtract(*np.indices((len(unit), len(unit)))))
    return {
        "log_weights": np.log(COMPONENT_WEIGHTS),
        "loc": means / unit,
        "spread": SIGMAS[:, None] / unit,
        "shape": RHOS[:, None, None] ** lags,
        "df": np.inf,
    }
