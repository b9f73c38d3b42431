"""Training one member of the network: until its held-out rows stop gaining, or for set steps."""

import numpy as np

from densreg._typing import Floats, Singles
from densreg.density.network.architecture import Architecture
from densreg.density.network.passes import MEMORY_OF_SQUARES

BATCH_ROWS, LEARNING_RATE, MOMENTUM = 256, 0.012, 0.9
DECAY_ROWS = 1000
"""The weights' decay is this over the number of rows, as a prior counts for less among more."""
ROUND_STEPS, MAX_TRAINING_STEPS = 100, 8000
"""The held-out score is looked at after each round of steps."""
PATIENCE, MIN_ROUND_GAIN = 4, 0.002
"""It stops after this many rounds, and a quarter of all so far, without gaining this many nats."""
MAX_ROWS_FOR_SHORT_PATIENCE, SHORT_PATIENCE = 3000, 2
"""With fewer rows, a round passes over each so often that it shows more."""
RESUMED_PATIENCE, RESUMED_STEPS = 1, 500
"""A member that trains on stops sooner, and averages as if it had already taken these steps."""
WARM_UP_STEPS, AVERAGED_SHARE = 50, 0.1
"""The parameters are averaged over about this share of the steps so far."""
ANNEALED_RATE, ANNEALED_DECAY = 0.004, 0.01


def trained(
    architecture: Architecture,
    examples: tuple[Singles, Singles, Singles],
    out: np.ndarray,
    rng: np.random.Generator,
    earlier: Singles | None = None,
) -> Singles:
    """The best average of the parameters, and the gradient's mean square then, (2, parameters).

    The examples are the inputs, the responses, and weights of mean 1. `out` marks those held out.
    Training resumes from the `earlier` parameters, if they are given.
    """
    theta = architecture.first_parameters(rng) if earlier is None else earlier
    used, head_start = np.flatnonzero(~out), 0 if earlier is None else RESUMED_STEPS
    patience = RESUMED_PATIENCE if head_start else PATIENCE
    patience = (
        min(patience, SHORT_PATIENCE) if len(used) < MAX_ROWS_FOR_SHORT_PATIENCE else patience
    )
    state = np.array([theta, theta, 0 * theta, 0 * theta])
    Z, Y, weights = (part[out] for part in examples)

    def held_out_score() -> float:
        return float(np.average(architecture.log_densities(state[1], Z, Y), weights=weights))

    best, best_score, last_gain = state[[1, 3]], held_out_score() if head_start else -np.inf, 0
    for done in range(ROUND_STEPS, MAX_TRAINING_STEPS + 1, ROUND_STEPS):
        epochs = [rng.permutation(used) for _ in range(-(-ROUND_STEPS * BATCH_ROWS // len(used)))]
        batches = np.concatenate(epochs)[: ROUND_STEPS * BATCH_ROWS].reshape(
            ROUND_STEPS, BATCH_ROWS
        )
        settings = _settings(np.arange(done - ROUND_STEPS, done) + 1.0, len(used), head_start)
        drawn = examples[0][batches], examples[1][batches], examples[2][batches] / BATCH_ROWS
        architecture.descend(state, drawn, settings)
        if (score := held_out_score()) > best_score:
            last_gain = done if score > best_score + MIN_ROUND_GAIN else last_gain
            best, best_score = state[[1, 3]], score
        if done - last_gain >= patience * ROUND_STEPS + last_gain / 4:
            break
    return best


def annealed(
    architecture: Architecture,
    examples: tuple[Singles, Singles, Singles],
    n_steps: int,
    rng: np.random.Generator,
) -> Singles:
    """The parameters after a rate that falls to 0, for examples that are too many to overfit."""
    theta = architecture.first_parameters(rng)
    state, (Z, Y, weights) = np.array([theta, theta, 0 * theta, 0 * theta]), examples
    for steps in np.array_split(np.arange(n_steps) + 1.0, -(-n_steps // ROUND_STEPS)):
        settings, rows = (
            _settings(steps, len(Y)),
            rng.integers(len(Y), size=(len(steps), BATCH_ROWS)),
        )
        settings[:, 0] *= ANNEALED_RATE / LEARNING_RATE * np.minimum(2 * (1 - steps / n_steps), 1)
        settings[:, 1] = ANNEALED_DECAY
        shares = weights[rows] / np.float32(BATCH_ROWS)
        architecture.descend(state, (Z[rows], Y[rows], shares), settings)
    return state[0]


def _settings(steps: Floats, n_rows: int, head_start: int = 0) -> Singles:
    rates = LEARNING_RATE * np.minimum(steps / WARM_UP_STEPS, 1)
    averaging = 1 / (1 + AVERAGED_SHARE * (head_start + steps))
    corrections = 1 / (1 - MOMENTUM**steps), 1 / (1 - MEMORY_OF_SQUARES**steps)
    columns = np.broadcast_arrays(rates, DECAY_ROWS / n_rows, averaging, MOMENTUM, *corrections)
    return np.column_stack(columns).astype(np.float32)
