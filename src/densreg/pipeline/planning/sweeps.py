"""A sweep of the config: a grid of settings, tried with each of its methods on the same splits."""

from functools import cached_property
from itertools import product
from typing import NamedTuple

from densreg.pipeline.planning.config import Config, ConfigError
from densreg.pipeline.planning.methods import (
    ALPHA_PRIOR,
    SETTINGS_OF,
    Method,
    check_arguments,
    check_taken,
    flat,
)
from densreg.pipeline.planning.recipes import recipe_of
from densreg.pipeline.planning.study import Study
from densreg.pipeline.slug import slug

# The other columns of tables/sweeps.csv.
_SWEEP_COLUMNS = ("sweep", "dataset", "method", "seed", "split", "metric", "response", "value")


class GridPoint(NamedTuple):
    """One method at one point of the grid. Its folder may be shared with any equal run."""

    dataset: str
    method: str
    seed: int
    values: Config
    folder: str


class Sweep:
    """A checked sweep, whose fits have their places in those of `studies` that it names."""

    def __init__(
        self, name: str, config: Config, methods: dict[str, Method], studies: dict[str, Study]
    ) -> None:
        self._key = f"sweeps.{name}"
        self._entry = entry = config["sweeps"][name]
        self.slug = slug(name)
        self.settings: list[str] = list(entry["vary"])
        self.seeds: list[int] = entry.get("seeds", config["seeds"])
        self.studies = [studies[dataset] for dataset in entry["datasets"] if dataset in studies]
        self.methods = {key: methods[key] for key in entry["methods"] if key in config["methods"]}
        self._keys = {f"{self._key}.vary.{key}": key.rpartition(".")[2] for key in self.settings}
        self._check_settings()

        self._cells = []
        for study, method, values in product(
            self.studies, self.methods, product(*entry["vary"].values())
        ):
            changed = self._changed(method, dict(zip(self._keys.values(), values, strict=True)))
            recipe = recipe_of(changed, study.model, f"{self._key}, on {study.name}")
            self._check_alpha_prior(study.model | changed.changes)
            point = dict(zip(self.settings, values, strict=True))
            self._cells.append((study, method, point, study.name_of(recipe)))

    @cached_property
    def points(self) -> list[GridPoint]:
        return [
            GridPoint(study.name, method, seed, values, f"{study.folder}/seed{seed}/{name}")
            for study, method, values, name in self._cells
            if study in self.studies
            for seed in self.seeds
        ]

    def check_estimators(self) -> None:
        """Check the settings against the estimators' signatures, which means importing them."""
        for name, method in self.methods.items():
            if method.estimator:
                check_arguments(self._keys, name, method.estimator)

    def _changed(self, name: str, values: Config) -> Method:
        method = self.methods[name]
        fixed = {} if method.estimator else flat(self._entry.get("model", {}))
        return method.changed(fixed | values)

    def _check_settings(self) -> None:
        papers = {name: m.root for name, m in self.methods.items() if not m.estimator}
        for written, (key, setting) in zip(self.settings, self._keys.items(), strict=True):
            if list(self._keys.values()).count(setting) > 1:
                raise ConfigError(f"{key}: {setting} is varied twice; remove one.")
            for name, method in self.methods.items():
                if "." in written and written.startswith("params.") != bool(method.estimator):
                    raise ConfigError(f"{key}: the method {name} takes no setting {written}.")
                if not method.estimator:
                    check_taken(key, setting, name, SETTINGS_OF[method.root])
            if written in _SWEEP_COLUMNS:
                raise ConfigError(
                    f"{key} would share its name with a column of sweeps.csv; "
                    f"write it as params.{setting}."
                )
        taken = {setting for root in papers.values() for setting in SETTINGS_OF[root]}
        for setting in flat(self._entry.get("model", {})):
            if self.methods and setting not in taken:
                raise ConfigError(
                    f"{self._key}.model sets {setting}, which none of the sweep's methods takes."
                )

    def _check_alpha_prior(self, model: Config) -> None:
        """Refuse a prior of α where α is fixed, as every point would be the same fit."""
        varied = self._keys.values()
        if model["sample_alpha"] or "sample_alpha" in varied:
            return
        for key, setting in self._keys.items():
            if setting in ALPHA_PRIOR and any(not m.estimator for m in self.methods.values()):
                raise ConfigError(
                    f"{key} matters only where α is sampled; "
                    "give the sweep `model: {sample_alpha: true}`."
                )
