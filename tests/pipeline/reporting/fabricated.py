"""Made-up outputs of the fitting rules. A score that the paper prints has the paper's value."""

import json
from itertools import product

import numpy as np

from densreg.io.files import write_csv
from densreg.pipeline.reporting.results import (
    PAPER_ALPHA,
    PAPER_DATASETS,
    PAPER_METHOD_LABELS,
    Results,
    gather_scores,
    printed_cell,
    printed_cells,
)

N_TEST = 30
AS_PRINTED = {"seeds": range(8), "gibbs_seeds": range(6), "drift": 0, "jitter": 1e-4}
AWKWARD = "_a|b* $x^{$ & 50% <i>#1</i> [\\]~α--"
SARCOS_RESPONSES = [f"y{i}" for i in range(1, 8)]
PAPER_RESPONSES = {
    "energy": ["y1", "y2"],
    "sarcos": SARCOS_RESPONSES,
    "sarcos_full": SARCOS_RESPONSES,
}
PAPER_STUDIES = {
    "energy": list(PAPER_METHOD_LABELS),
    "sarcos": list(PAPER_METHOD_LABELS),
    "sarcos_full": ["vsugs", "adjusted"],
}


def errors_by_size(few, many):
    return [
        {"n_simulations": 1000, "n_neighbors": 1000, "errors": few},
        {"n_simulations": 400_000, "n_neighbors": 1000, "errors": many},
    ]


_ERRORS = {
    "adjusted": errors_by_size([0.3, 0.4], [0.06, 0.08]),
    "location_scale": errors_by_size([0.3, 0.4], [0.06, 0.08]),
    "unadjusted": errors_by_size([0.5, 0.5], [0.06, 0.08]),
}
_GAPS = {"direct": 0.08, "exact": 0.4, "share_above_exact": 0.75, "share_below_exact": 0.1}
_GAPS |= {"exact_where_weak": 0.3}
BIOASSAY = {
    "check": {"sigma0": 4, "sigma1": 4},
    "gamma": 0.05,
    "zeta_adjusted": 0.8,
    "zeta_direct": 0.8,
    "zeta_se_adjusted": 0.03,
    "zeta_se_direct": 0.02,
    "lower_tail_gap_margin": 0.01,
    "zeta_near": 0.8,
    "lower_tail_gap": 0.005,
    "n_simulations": 400_000,
    "grid": 100,
    "n_neighbors": 1000,
    "coarse_grid": 10,
    "zeta_exact": 0.47,
    "observed_pvalue_exact": 0.1,
    "gaps": dict.fromkeys(["adjusted", "location_scale", "direct"], _GAPS)
    | {"default": _GAPS | {"exact": 0.05, "exact_where_weak": 0.07}},
    "weak": 0.1,
    "default": {"n_neighbors": 4000, "warnings": ["A doubt about the default map."]},
    "accuracy": {"direct": [0.07, 0.07], "usual": _ERRORS, "best": _ERRORS},
    "bandwidth": {
        "direct": [
            {"bandwidth": 0.5, "zeta": [0.6, 0.7], "gap_to_exact": [0.1, 0.2]},
            {"bandwidth": 1, "zeta": [0.8, 0.9], "gap_to_exact": [0.4, 0.4]},
        ]
    },
}
TRACE = {"x": [1, 2, 3], "y": [-3.0, -2.5, -2.0]}


def _scores(dataset, method, responses):
    by_response = [("test", "rmse"), ("test", "mape")]
    joint = [("train", "minutes")]
    if method in PAPER_METHOD_LABELS:
        by_response += [("test", "crps"), ("test", "coverage90")]
    if method in PAPER_METHOD_LABELS and method != "adjusted":
        by_response += [("train", "rmse"), ("train", "mape")]
        joint += [("test", "log_score")] + [("test", "kl")] * (dataset == "simulated")
    for (split, metric), response in [
        *product(by_response, [*responses, "mean"]),
        *product(joint, [""]),
    ]:
        value = float(printed_cells().get((dataset, split, method, metric, response), 0.5))
        yield split, metric, response, value


def _details(dataset, method, seed, responses, shift):
    grid = np.linspace(-4, 4, 21)
    density = np.exp(-(grid**2) / 2).tolist()
    details = {"dataset": dataset, "method": method, "seed": seed, "responses": responses}
    details |= {"n_train": 1200, "n_test": N_TEST, "threads": 3}
    details |= {"warnings": [], "trace": {}, "examples": []}
    if method not in PAPER_METHOD_LABELS:
        return details | {"warnings": [f"Beware {AWKWARD}"]}
    details["examples"] = [
        {
            "row": row,
            "response": response,
            "observed": 0.3,
            "grid": grid.tolist(),
            "density": None if method == "adjusted" else density,
            "particles": [-1, 0, 1] if method == "adjusted" else None,
            "truth": density if dataset == "simulated" else None,
        }
        for row, response in product(range(2), responses)
    ]
    if method == "adjusted":
        curves = dict.fromkeys(["train_rmse", "test_coverage90"], (0.6, 0.7))
        for name in "rmse", "mape":
            value = float(printed_cell(dataset, method, name) or 0.5) + shift
            curves[f"test_{name}"] = value, 2 * value
        return details | {"neighbors": {"chosen": 5, "k": [5, 10], **curves}}
    if method == "gibbs":
        names = ["log_likelihood", "tau", "alpha", "n_occupied"]
        return details | {"burn_in": 1, "trace": dict.fromkeys(names, TRACE)}
    return details | {"trace": {"lower_bound": TRACE}}


def _chains(dataset, count, rhat):
    """Chains that each have the scores of the pooled prediction."""
    scores = {
        name if name in ("minutes", "log_score") else f"{split}_{name}": value
        for split, name, response, value in _scores(dataset, "gibbs", [])
    }
    trace = dict.fromkeys(["log_likelihood", "tau", "n_occupied"], TRACE)
    convergence = [
        {"quantity": "log_likelihood", "rhat": rhat, "ess": 12.0},
        {"quantity": "n_occupied", "rhat": None, "ess": None},
    ]
    return {
        "chains": [scores | {"trace": trace}] * count,
        "n_pooled": 1,
        "convergence": convergence,
    }


def _write_rows(path, method, seed, n_responses, scatter):
    """Rows whose errors are equal but for `scatter`, which so sets the width of the intervals."""
    rng = np.random.default_rng([seed, *method.encode()])
    error = 0.5 + scatter * rng.normal(size=(N_TEST, n_responses))
    rows = {"row": np.arange(N_TEST) + N_TEST * seed, "group": np.arange(N_TEST)}
    rows |= {"fold": np.zeros(N_TEST, dtype=int), "observed": np.ones_like(error)}
    scores = {"error": error, "crps": error, "coverage90": error > 0}
    np.savez(path, **rows, **scores, log_score=-error[:, 0], kl=error[:, 0])


def write_runs(
    folder,
    studies,
    seeds=(0,),
    responses=("y1", "y2"),
    gibbs_seeds=None,
    drift=0.1,
    jitter=0,
    scatter=0.001,
    n_chains=2,
    rhat=1.0,
):
    """The arguments of the metrics step. Seed s adds s × `drift` ± `jitter` to every score."""
    job = {"scores": [], "details": [], "metrics": folder / "metrics.csv"}
    runs = [
        (dataset, method, seed)
        for dataset, methods in studies.items()
        for method in methods
        for seed in (gibbs_seeds if method == "gibbs" and gibbs_seeds else seeds)
    ]
    for number, (dataset, method, seed) in enumerate(runs):
        names = PAPER_RESPONSES.get(dataset, list(responses))
        scores, details = folder / f"{number}.csv", folder / f"{number}.json"
        shift = seed * drift + jitter * (-1) ** seed
        chains = _chains(dataset, n_chains, rhat) if method == "gibbs" else {}
        listed = {"scores": [key for *key, _ in _scores(dataset, method, names)]}
        details.write_text(
            json.dumps(_details(dataset, method, seed, names, shift) | chains | listed)
        )
        _write_rows(folder / f"{number}.npz", method, seed, len(names), scatter)
        lines = (
            [dataset, split, method, metric, response, seed, value + shift]
            for split, metric, response, value in _scores(dataset, method, names)
        )
        write_csv(
            scores, ["dataset", "split", "method", "metric", "response", "seed", "value"], lines
        )
        job["scores"].append(scores)
        job["details"].append(details)
    return job


def write_inputs(folder, studies, **options):
    """The arguments that the tables, figures and report steps share."""
    job = write_runs(folder, studies, **options)
    gather_scores(**job)
    alphas = []
    for dataset in [name for name in PAPER_ALPHA if name in studies]:
        alpha = PAPER_ALPHA[dataset]
        draws = {"dataset": dataset, "alpha_used": alpha, "mean": alpha + 0.25, "sd": 0.5}
        draws |= {"q05": alpha - 1, "q95": alpha + 1, "n_sweeps": 3, "burn_in": 1, "trace": TRACE}
        draws["chains"] = [{"mean": alpha + 0.25, "trace": TRACE}] * 2
        draws["convergence"] = [{"quantity": "alpha", "rhat": 1.0, "ess": 100}]
        alphas.append(folder / f"alpha_{dataset}.json")
        alphas[-1].write_text(json.dumps(draws | {"prior": {"a_alpha": 1, "b_alpha": 0.1}}))
    methods = dict.fromkeys(method for methods in studies.values() for method in methods)
    labels = {**PAPER_DATASETS, **PAPER_METHOD_LABELS, "simulated": "Toy"}
    return {
        "metrics": job["metrics"],
        "details": job["details"],
        "rows": [path.with_suffix(".npz") for path in job["details"]],
        "alphas": alphas,
        "datasets": {
            name: {"label": labels.get(name, name), "simulated": name == "simulated"}
            for name in studies
        },
        "methods": {
            name: {"label": labels.get(name, name), "in_paper": name in PAPER_METHOD_LABELS}
            for name in methods
        },
    }


def make_results(folder, studies, **options):
    return Results.load(**write_inputs(folder, studies, **options))
