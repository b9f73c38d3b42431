"""The settings that the paper states, kept apart from config.yaml because users edit that."""

from collections.abc import Iterator
from typing import Any

from densreg.pipeline.planning.config import PAPER_METHODS, Config, leaves, merge
from densreg.pipeline.planning.methods import PRIOR, READINGS, SETTINGS_OF
from densreg.pipeline.planning.study import Study

_MODEL = {
    "n_basis": 200,
    "n_components": 10,
    "max_iter": 100,
    "n_sweeps": 25_000,
    "burn_in": 15_000,
    "thin": 10,
    "prior": PRIOR,
    **READINGS,
}
_ONE_SPLIT = {"folds": None, "group": None}
_FULL = {
    "source": "sarcos_full",
    "n_train": 44_484,
    "n_test": 4_449,
    "model": _MODEL | {"alpha": 12, "warm_up": 2_000},
}
_DATASETS = {
    "energy": {
        "source": "energy",
        "n_train": 668,
        "n_test": 100,
        "model": _MODEL | {"alpha": 3, "warm_up": 200},
    },
    "sarcos": {
        "source": "sarcos",
        "n_train": 2_000,
        "n_test": 500,
        "model": _MODEL | {"alpha": 12, "warm_up": 500},
    },
    "sarcos_full": _FULL | {"remove_leak": False},
    "sarcos_full_no_leak": _FULL,
}
_BIOASSAY = {
    "base": {"sigma0": 10, "sigma1": 2.5},
    "bounds": {"sigma0": [0.1, 10], "sigma1": [0.1, 20]},
    "check": {"sigma0": 4, "sigma1": 4},
    "n_simulations": 400_000,
    "grid": 100,
    "n_neighbors": 1_000,
    "gamma": 0.05,
    "model": {"n_components": 4, "alpha": 100, "prior": PRIOR | {"a_omega": 5}},
}


def departures(config: Config, studies: list[Study]) -> list[dict[str, Any]]:
    """Each setting that differs from the paper's, under the config key that sets it.

    A row also lists the datasets that it affects, and those of the paper's methods.
    """
    rows: dict[str, dict[str, Any]] = {}

    def row(key: str, paper: Any, used: Any, methods: list[str]) -> dict[str, Any]:
        new = {"key": key, "paper": paper, "used": used, "datasets": [], "methods": methods}
        return rows.setdefault(repr((key, paper, used)), new)

    for study in (study for study in studies if study.name in _DATASETS):
        entry = config["datasets"][study.name]
        own_keys = dict(leaves(entry))
        used = entry | {
            "source": study.source,
            "model": merge(config["model"], entry.get("model", {})),
        }
        if study.source == "sarcos" and not study.folds:  # the paper took only some of the rows
            used.setdefault("n_train", "all")
        for key, paper, value in _differences(_DATASETS[study.name] | _ONE_SPLIT, used):
            of_model, setting = key.startswith("model."), key.rpartition(".")[2]
            methods = [m for m in PAPER_METHODS if not of_model or setting in SETTINGS_OF[m]]
            where = key if of_model and key not in own_keys else f"datasets.{study.name}.{key}"
            row(where, paper, value, methods)["datasets"].append(study.name)
    for key, paper, value in _differences({"bioassay": _BIOASSAY}, config):
        row(key, paper, value, [])
    return list(rows.values())


def _differences(paper: Config, used: Config) -> Iterator[tuple[str, Any, Any]]:
    stated = dict(leaves(paper))
    for key, value in leaves(used):
        if key in stated and value != stated[key]:
            yield key, stated[key], value
