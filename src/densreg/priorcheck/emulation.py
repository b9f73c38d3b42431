"""A sharper posterior network, trained on an emulator's draws as well as on the simulations.

Statistics given parameters are usually a far simpler law than parameters given statistics. So one
network learns the simulator, and a second learns to invert it from more draws than it can memorise.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from densreg._arrays import slices
from densreg._random import stream
from densreg._typing import Floats
from densreg.density.learners.base import TrainingSet, resolution
from densreg.density.learners.encoding import Encoder
from densreg.density.learners.network import NetworkEnsemble, singles
from densreg.density.learners.network_member import Architecture, annealed, trained
from densreg.density.model import MODEL_BLOCK_ROWS
from densreg.estimators.scaling import Scaler
from densreg.priorcheck.simulated_tables import Compression

MORE_COMPONENTS = 3
STEPS_FOR_ROW, MAX_EMULATED_STEPS = 2.5, 25_000
MAX_EMULATED_WORK = 1.3e9
"""Steps times the network's weights, so that more statistics and parameters take little longer."""
DRAWS_FOR_STEP = 25
PARAMETER_JITTER = 0.3
"""How far a drawn parameter strays from a simulated one, on the scale of normal scores."""


def emulated_network(train: TrainingSet, out: np.ndarray, encoder: Encoder) -> NetworkEnsemble:
    """Learn the latent parameters Y from the statistics X, without the rows marked `out`."""
    seen, rng = train.of_rows(~out), stream(train.seed, "emulation")
    usual = Architecture.of(seen._replace(X=encoder.transform(seen.X)), resolution(seen.Y))
    architecture = replace(usual, n_components=MORE_COMPONENTS * usual.n_components)
    n_steps = int(
        min(
            STEPS_FOR_ROW * len(out),
            MAX_EMULATED_STEPS,
            MAX_EMULATED_WORK / len(architecture.decaying),
        )
    )

    Y = jittered(seen.Y, DRAWS_FOR_STEP * n_steps, rng)
    X, Y = np.vstack([seen.X, _emulated(train, out, Y, rng)]), np.vstack([seen.Y, Y])
    Z = np.vstack(
        [
            architecture.inputs(encoder.transform(X[rows]))
            for rows in slices(len(X), MODEL_BLOCK_ROWS)
        ]
    )
    theta = annealed(architecture, (Z, *singles(Y, np.ones(len(Y)))), n_steps, rng)
    return NetworkEnsemble(encoder, architecture, theta[None], None)


def jittered(Y: Floats, size: int, rng: np.random.Generator) -> Floats:
    """New rows near Y's, with the same marginal laws and the same correlations of normal scores."""
    n, m = Y.shape
    scores = ndtri((rankdata(Y, axis=0) - 0.5) / n)
    noise = rng.multivariate_normal(np.zeros(m), scores.T @ scores / n, size)
    shares = ndtr(
        np.sqrt(1 - PARAMETER_JITTER**2) * scores[rng.integers(n, size=size)]
        + PARAMETER_JITTER * noise
    )
    levels, ordered = (np.arange(n) + 0.5) / n, np.sort(Y, axis=0)
    return np.column_stack([np.interp(shares[:, t], levels, ordered[:, t]) for t in range(m)])


def _emulated(train: TrainingSet, out: np.ndarray, Y: Floats, rng: np.random.Generator) -> Floats:
    """Statistics for each row of Y, from a network that learns them from the simulations."""
    compression = Compression.of(train.X)
    scaler = Scaler.from_rows(compression.applied(train.X))
    forward = train._replace(X=train.Y, Y=scaler.transform(compression.applied(train.X)))
    architecture = Architecture.of(forward, resolution(forward.Y))
    examples = architecture.inputs(forward.X), *singles(forward.Y, forward.weights)
    theta = trained(architecture, examples, out, rng)[0]
    draws = [
        architecture.mixture(theta, architecture.inputs(Y[rows])).rvs(1, rng)[0]
        for rows in slices(len(Y), MODEL_BLOCK_ROWS)
    ]
    return compression.undone(scaler.restore(np.vstack(draws)))
