"""Score densreg.priorcheck.posterior on three tasks of sbibm (Lueckmann and others, 2021).

The tasks are written from their definitions. Every prior is uniform on a cube about 0.
"""

import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

from benchmarks.script import chosen, publish
from benchmarks.sources import locate
from densreg.priorcheck import check_posterior, posterior

N_SIMULATIONS, N_CHECKED, OBSERVATIONS = 10_000, 1000, range(1, 6)
PUBLISHED = "NPE, sbibm", "best, sbibm", "NPE, newer"


class Task(NamedTuple):
    n_parameters: int
    reach: float
    simulate: Callable[[np.ndarray, np.random.Generator], np.ndarray]
    published: tuple[str, str, str]
    """The scores of PUBLISHED, whose sources docs/posterior.md gives."""

    def simulations(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        theta = rng.uniform(-self.reach, self.reach, (n, self.n_parameters))
        return theta, self.simulate(theta, rng)


def two_moons(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A point of a thin half circle, moved by (−|θ₁ + θ₂|, θ₂ − θ₁)/√2."""
    first, second = theta.T
    angle = rng.uniform(-np.pi / 2, np.pi / 2, len(theta))
    radius = rng.normal(0.1, 0.01, len(theta))
    point = np.column_stack([radius * np.cos(angle) + 0.25, radius * np.sin(angle)])
    return point + np.column_stack([-np.abs(first + second), second - first]) / np.sqrt(2)


def gaussian_mixture(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Normal about θ, with a standard deviation of 1 or, as often, of 0.1."""
    return rng.normal(theta, rng.choice([1, 0.1], (len(theta), 1)))


def slcp(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Four normal points with mean (θ₁, θ₂), deviations (θ₃², θ₄²) and correlation tanh θ₅."""
    deviations, correlation = theta[:, None, 2:4] ** 2, np.tanh(theta[:, [4]])
    first, other = rng.normal(size=(2, len(theta), 4))
    standard = np.dstack([first, correlation * first + np.sqrt(1 - correlation**2) * other])
    jitter = rng.normal(0, 1e-3, standard.shape)  # the task adds 1e-6 to both variances
    return (theta[:, None, :2] + deviations * standard + jitter).reshape(len(theta), 8)


TASKS = {
    "two_moons": Task(2, 1, two_moons, ("0.604", "0.553", "0.547")),
    "gaussian_mixture": Task(2, 10, gaussian_mixture, ("0.629", "0.542", "0.546")),
    "slcp": Task(5, 3, slcp, ("0.889", "0.715", "0.881")),
}


def measure(name: str, wheel: Path) -> list[str]:
    """The task's line of the table."""
    task, rng = TASKS[name], np.random.default_rng(0)
    simulations, start = task.simulations(N_SIMULATIONS, rng), time.process_time()
    bounds = dict.fromkeys(range(task.n_parameters), (-task.reach, task.reach))
    model = posterior(*simulations, bounds=bounds, random_state=0)
    seconds, scores = time.process_time() - start, []
    for number in OBSERVATIONS:
        observed, expected = reference(wheel, name, number)
        draws = model.predict_dist(observed).rvs(len(expected), number)[:, 0]
        scores.append(two_sample_score(expected, draws))
    check = check_posterior(model, *task.simulations(N_CHECKED, rng), random_state=0)
    faults = [f"{row} {says}" for row, says in check.table["verdict"].items() if says != "passes"]
    figures = f"{np.mean(scores):.3f}", f"{min(scores):.3f} to {max(scores):.3f}"
    return [name, *figures, *task.published, f"{seconds:.0f}", "; ".join(faults) or "passes"]


def reference(wheel: Path, name: str, number: int) -> tuple[np.ndarray, np.ndarray]:
    """An observation, and 10,000 draws of its true posterior."""
    folder = f"sbibm/tasks/{name}/files/num_observation_{number}"
    with zipfile.ZipFile(wheel) as files:
        observed = pd.read_csv(files.open(f"{folder}/observation.csv"))
        packed = files.open(f"{folder}/reference_posterior_samples.csv.bz2")
        return observed.to_numpy(), pd.read_csv(packed, compression="bz2").to_numpy()


def two_sample_score(expected: np.ndarray, draws: np.ndarray) -> float:
    """sbibm's C2ST: how often a classifier tells the two apart, in five-fold cross-validation."""
    both = (np.vstack([expected, draws]) - expected.mean(axis=0)) / expected.std(axis=0, ddof=1)
    labels, width = np.repeat([0, 1], [len(expected), len(draws)]), 10 * both.shape[1]
    classifier = MLPClassifier((width, width), max_iter=10_000, random_state=1)
    folds = KFold(5, shuffle=True, random_state=1)
    with threadpool_limits(1):
        return float(cross_val_score(classifier, both.astype(np.float32), labels, cv=folds).mean())


if __name__ == "__main__":
    names, wheel = chosen(__doc__, TASKS), locate("sbibm-1.1.0-py2.py3-none-any.whl")
    header = ["task", "`posterior`", "its range", *PUBLISHED, "CPU seconds", "`check_posterior`"]
    lines = [measure(name, wheel) for name in names]
    publish("posterior", "A score of 0.5 is perfect, and 1 is the worst.", header, lines)
