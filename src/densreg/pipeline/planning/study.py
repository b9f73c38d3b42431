"""One dataset of the config: its files, its methods, and the settings of each of its jobs.

A job is given only the settings that it uses, because any change in them reruns it.
"""

from functools import cached_property
from pathlib import Path
from typing import Any

from densreg.pipeline.checksums import file_sha256
from densreg.pipeline.planning.code import code_hash
from densreg.pipeline.planning.config import READING_KEYS, Config, merge, pick
from densreg.pipeline.slug import slug

SOURCE_FILES = {
    "energy": ["ENB2012_data.xlsx"],
    "sarcos": ["sarcos_inv_test.mat"],
    "sarcos_full": ["sarcos_inv.mat", "sarcos_inv_test.mat"],
}
_METHOD_KEYS = {
    "gibbs": ("n_sweeps", "burn_in", "thin"),
    "stick": ("max_iter",),
    "polya": ("max_iter",),
    "vsugs": ("warm_up", "max_iter"),
}
_ALPHA_PRIOR = ("a_alpha", "b_alpha")


class Study:
    def __init__(self, name: str, config: Config) -> None:
        self._config = config
        self._entry = entry = config["datasets"][name]
        self.name = name
        self.label = entry.get("label", name)
        self.slug = slug(name)
        self.folder = f"{config['results_dir']}/studies/{self.slug}"
        self.source = entry.get("source", "table")
        self.simulated = self.source == "simulated"
        self.model = merge(config["model"], entry.get("model", {}))
        self.methods = [key for key in config["methods"] if key in entry.get("methods", [key])]
        self.downloads = SOURCE_FILES.get(self.source, [])
        self.files = [f"{config['data_dir']}/{file}" for file in self.downloads]
        if "path" in entry:
            self.files.append(entry["path"])

    @cached_property
    def _checksums(self) -> list[str]:
        """The files' checksums: by dates alone, Snakemake would miss a table put back as older."""
        if "path" in self._entry:
            return [file_sha256(Path(self._entry["path"]))]
        return [self._config["downloads"][file]["sha256"] for file in self.downloads]

    def split_settings(self, seed: int) -> dict[str, Any]:
        reading = pick(self._entry, *READING_KEYS)
        return self._job(
            seed,
            source=self.source,
            checksums=self._checksums,
            **pick(self._entry, "targets", "ignore", "categorical"),
            **pick(self._entry, "n_train", "n_test", "remove_leak"),
            **({"reading": reading} if reading else {}),
        )

    def simulate_settings(self, seed: int) -> dict[str, Any]:
        return self._job(seed, **pick(self._entry, "n_train", "n_test", "n_inputs", "n_responses"))

    def basis_settings(self, seed: int) -> dict[str, Any]:
        return self._job(seed, n_basis=self.model["n_basis"])

    def fit_settings(self, seed: int, method: str) -> dict[str, Any]:
        prior = self.model.get("prior", {})
        settings = self._job(
            seed,
            method=method,
            params=pick(self.model, "n_components", "alpha", *_METHOD_KEYS[method]),
            prior={key: prior[key] for key in sorted(prior) if key not in _ALPHA_PRIOR},
        )
        if method == "gibbs":  # named for the code, so that an edited sampler starts afresh
            settings["checkpoint"] = f"{self.folder}/seed{seed}/gibbs/{code_hash('fit')}.checkpoint"
        return settings

    def estimator_settings(self, seed: int, method: str) -> dict[str, Any]:
        entry = self._config["methods"][method]
        params = dict(sorted(entry.get("params", {}).items()))
        return self._job(seed, method=method, estimator=entry["estimator"], params=params)

    def alpha_settings(self, seed: int) -> dict[str, Any]:
        return self._job(
            seed,
            params=pick(self.model, "n_components", "alpha") | self._config["alpha_run"],
            prior=dict(sorted(self.model.get("prior", {}).items())),
        )

    def _job(self, seed: int, **settings: Any) -> dict[str, Any]:
        return {"dataset": self.name, "seed": seed, **settings}
