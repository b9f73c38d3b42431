"""What a run will do: the studies whose data can be had, their jobs, and what is left out.

A `Plan` holds a `Study` for each dataset and a `Sweep` for each grid of settings. The rules ask
them for each job's files and settings.
"""

import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import count, islice, product
from pathlib import Path
from typing import Any, NamedTuple

from densreg.pipeline.hashing import job_seed, slug
from densreg.pipeline.planning.config import (
    PAPER_METHODS,
    READING_KEYS,
    Config,
    ConfigError,
    is_offline,
    leaves,
    merge,
    mirror_folder,
    pick,
    source_of,
)
from densreg.pipeline.planning.methods import (
    ALPHA_PRIOR,
    DIGEST_LENGTH,
    PRIOR,
    PROTOCOL,
    READINGS,
    SETTINGS_OF,
    Method,
    Recipe,
    basis_of,
    check_arguments,
    check_taken,
    defaults_among,
    filled_in,
    flat,
    read_methods,
    recipe_of,
    rule_of,
)
from densreg.pipeline.steps.download import requested
from densreg.pipeline.user_code import is_ours

_SOURCE_FILES = {
    "energy": ["ENB2012_data.xlsx"],
    "sarcos": ["sarcos_inv_test.mat"],
    "sarcos_full": ["sarcos_inv.mat", "sarcos_inv_test.mat"],
}
# What the keys of `model` that are null stand for. Only the paper's tables follow its protocol.
_UNSTATED = {"centres": "random", "row_order": "random", "n_chains": 1, "n_neighbors": "auto"}
_UNSTATED_BY_SOURCE: dict[str, Config] = {
    "energy": {"centres": "first", "row_order": "file"},
    "sarcos": {"centres": "first"},
    "sarcos_full": {"centres": "first"},
    "table": {"n_chains": 4},
    "function": {"n_chains": 4},
}
# The other columns of tables/sweeps.csv.
_SWEEP_COLUMNS = ("sweep", "dataset", "method", "seed", "split", "metric", "response", "value")


class Study:
    """One dataset of the config: its files, its methods, and the settings of each of its jobs.

    A job is given only the settings that it uses, because any change reruns it. It is known by its
    `split`, which is seedN or seedN/foldK, and by the `name` of its folder there.
    """

    def __init__(self, name: str, config: Config) -> None:
        self._config = config
        self.entry = entry = config["datasets"][name]
        self.name = name
        self.label = entry.get("label", name)
        self.slug = slug(name)
        self.folder = f"{config['results_dir']}/studies/{self.slug}"
        self.source = source_of(entry)
        self.simulated = entry.get("simulated", self.source == "simulated")
        self.folds = entry.get("folds", 0)
        self.methods = [key for key in config["methods"] if key in entry.get("methods", [key])]
        self.downloads = _SOURCE_FILES.get(self.source, [])
        self.files = [f"{config['data_dir']}/{file}" for file in self.downloads]
        self.files += pick(entry, "path", "test_path").values()

        unstated = _UNSTATED | _UNSTATED_BY_SOURCE.get(self.source, {})
        stated = flat(merge(config["model"], entry.get("model", {})))
        self.model = READINGS | PRIOR | ALPHA_PRIOR | unstated | stated
        self._checks_chain = bool(self.downloads) and not self.folds and "n_chains" not in stated

        self._names: dict[str, str] = {}  # by digest
        self.recipes: dict[tuple[str, str], Recipe] = {}  # by rule and name
        self._place_methods()

    def _place_methods(self) -> None:
        """Give a folder of its own name to each method that runs here, and to the paper's five."""
        methods = read_methods(self._config)
        self._place(basis_of(self.model), "basis")
        recipes = [
            (slug(name), recipe_of(methods[name], self.model, f"methods.{name}, on {self.name}"))
            for name in dict.fromkeys([*self.methods, *PAPER_METHODS])
        ]
        for name, recipe in recipes:
            self._place(recipe, name)
            if recipe.rule == "pool_chains" and recipe.source:
                self._place(recipe.source, name)
        for _, recipe in recipes:
            self.name_of(recipe)
        self._written_as = {slug(name): name for name in methods}

    def _place(self, recipe: Recipe, name: str) -> None:
        self._names.setdefault(recipe.digest, name)
        self.recipes[recipe.rule, name] = recipe

    def name_of(self, recipe: Recipe) -> str:
        """Find where a recipe's files go: to a method with those settings, or under their hash.

        Nothing in that name depends on who asked, so editing one sweep moves no fit of another.
        """
        if recipe.source:
            self.name_of(recipe.source)
        if recipe.digest not in self._names:
            self._place(recipe, f"{slug(recipe.kind)}-{recipe.digest}")
        return self._names[recipe.digest]

    def seeds_of(self, method: str) -> list[int]:
        """The config's seeds and, if `repeats` asks for more splits, the lowest other ones."""
        seeds, repeats = self._config["seeds"], self._config["repeats"] or {}
        if method in repeats.get("methods", ()):
            wanted = repeats.get("n_splits", {}).get(self.name, 0)
        elif method == "gibbs":
            wanted = repeats.get("n_gibbs_splits", {}).get(self.name, 0)
        else:
            return seeds
        others = (seed for seed in count() if seed not in seeds)
        return [*seeds, *islice(others, max(wanted - len(seeds), 0))]

    def splits(self, seed: int) -> list[str]:
        return [f"seed{seed}/fold{k + 1}" for k in range(self.folds)] or [f"seed{seed}"]

    # The files that a job reads.

    def split_file(self, split: str) -> str:
        return f"{self.folder}/{split}/split.npz"

    def basis_file(self, split: str, rule: str, name: str) -> str:
        return f"{self.folder}/{split}/{self._source(rule, name)}.npz"

    def chain_files(self, split: str, name: str) -> list[str]:
        """The paper's one chain cannot show that it is stuck, so the first split has a second."""
        folder = f"{self.folder}/{split}/{self._source('pool_chains', name)}"
        n_chains = self.recipes["pool_chains", name].settings["n_chains"]
        if self._checks_chain and name == "gibbs" and split == self._first_split:
            n_chains += 1
        return [f"{folder}/chain{k + 1}/model.densreg" for k in range(n_chains)]

    def unadjusted_file(self, split: str, name: str) -> str:
        return f"{self.folder}/{split}/{self._source('adjust', name)}/model.densreg"

    def fold_files(self, seed: int, file: str) -> list[str]:
        return [f"{self.folder}/{split}/{file}" for split in self.splits(seed)]

    @property
    def alpha_inputs(self) -> dict[str, str]:
        split = self._first_split
        return {"split": self.split_file(split), "basis": f"{self.folder}/{split}/basis.npz"}

    @property
    def _first_split(self) -> str:
        return self.splits(self._config["seeds"][0])[0]

    def _source(self, rule: str, name: str) -> str:
        source = self.recipes[rule, name].source
        assert source is not None
        return self.name_of(source)

    # The settings that a job is given.

    def split_settings(self, split: str) -> Config:
        reading = pick(self.entry, *READING_KEYS)
        _, *fold = _numbers(split)
        return self._job(
            split,
            source=self.source,
            checksums=[self._config["downloads"][file]["sha256"] for file in self.downloads],
            **pick(self.entry, "targets", "ignore", "categorical", "group", "event", "levels"),
            **pick(self.entry, "n_train", "n_test", "remove_leak"),
            **pick(self.entry, "generate", "params", "simulated"),
            **({"declared": self.entry["files"]} if "files" in self.entry else {}),
            **({"reading": reading} if reading else {}),
            **({"folds": self.folds, "fold": fold[0]} if fold else {}),
        )

    def simulate_settings(self, split: str) -> Config:
        return self._job(split, **pick(self.entry, "n_train", "n_test", "n_inputs", "n_responses"))

    def basis_settings(self, name: str) -> Config:
        return self.recipes["basis", name].settings

    def fit_settings(self, rule: str, name: str) -> Config:
        """For the rules `fit`, `pool_chains`, `adjust`, `fit_estimator` and `read_command`."""
        return {"method": self._method(rule, name), **self.recipes[rule, name].settings}

    def command(self, split: str, name: str, **files: str) -> str:
        """What the shell runs for a method with a `command`. R takes no seed of 2³¹ or more."""
        settings = self.recipes["read_command", name].settings
        seed = job_seed(*_numbers(split), "fit", self.name, settings["stream"]) % 2**31
        return filled_in(settings["command"], settings["params"] | files | {"seed": seed})

    def chain_settings(self, name: str, chain: int) -> Config:
        return {"chain": chain, **self.recipes["sample_chain", name].settings}

    def alpha_settings(self) -> Config:
        return {
            "params": pick(self.model, "n_components", "alpha") | self._config["alpha_run"],
            "prior": pick(self.model, *PRIOR, *ALPHA_PRIOR),
        }

    def _method(self, rule: str, name: str) -> str:
        """The method's name in a job's files. A fit that only sweeps use has its root's."""
        return self._written_as.get(name, self.recipes[rule, name].kind)

    def _job(self, split: str, **settings: object) -> Config:
        return {"dataset": self.name, "seed": _numbers(split)[0], **settings}


def _numbers(split: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", split)]


class GridPoint(NamedTuple):
    """One method at one point of the grid. Its folder may be shared with any equal run."""

    dataset: str
    method: str
    seed: int
    values: Config
    folder: str


class Sweep:
    """A grid of settings, tried with each method on the same splits. `studies` place its fits."""

    def __init__(
        self,
        name: str,
        config: Config,
        methods: dict[str, Method],
        studies: dict[str, Study],
        defaults: dict[str, Config] | None,
    ) -> None:
        self._key = f"sweeps.{name}"
        self._entry = entry = config["sweeps"][name]
        self.slug = slug(name)
        self.settings: list[str] = list(entry["vary"])
        self.studies = [studies[dataset] for dataset in entry["datasets"] if dataset in studies]
        self.methods = {key: methods[key] for key in entry["methods"] if key in config["methods"]}
        self.seeds: list[int] = entry.get("seeds", config["seeds"])
        if entry.get("seeds") == "repeats":
            run = [key for key in self.methods if all(key in s.methods for s in self.studies)]
            self.methods = pick(self.methods, *run)
            repeated = [study.seeds_of(m) for study in self.studies for m in self.methods]
            self.seeds = min(repeated, key=len, default=[])
        self._keys = {f"{self._key}.vary.{key}": key.rpartition(".")[2] for key in self.settings}
        self._check_settings()
        self.defaults = self._read_estimators() if defaults is None else defaults
        """For each method, the values in the grid that are its estimator's own defaults."""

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

    def _read_estimators(self) -> dict[str, Config]:
        """Check the settings against the estimators' signatures, and find their defaults there."""
        grid = dict(zip(self._keys.values(), self._entry["vary"].values(), strict=True))
        own = {name: method for name, method in self.methods.items() if not method.is_papers}
        for name, method in own.items():
            check_arguments(self._keys, name, method)
        return {name: defaults_among(grid, method) for name, method in own.items()}

    def _changed(self, name: str, values: Config) -> Method:
        method = self.methods[name]
        if method.is_papers:
            return method.changed(flat(self._entry.get("model", {})) | values)
        # A default that the method leaves unsaid stays so, which makes that point its main run.
        unsaid = {
            key: repr(value)
            for key, value in self.defaults[name].items()
            if key not in method.changes
        }
        return method.changed(
            {key: value for key, value in values.items() if repr(value) != unsaid.get(key)}
        )

    def _check_settings(self) -> None:
        papers = {name: m.root for name, m in self.methods.items() if m.is_papers}
        for written, (key, setting) in zip(self.settings, self._keys.items(), strict=True):
            if list(self._keys.values()).count(setting) > 1:
                raise ConfigError(f"{key}: {setting} is varied twice; remove one.")
            for name, method in self.methods.items():
                if "." in written and written.startswith("params.") == method.is_papers:
                    raise ConfigError(f"{key}: the method {name} takes no setting {written}.")
                if method.is_papers:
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
            if setting in ALPHA_PRIOR and any(m.is_papers for m in self.methods.values()):
                raise ConfigError(
                    f"{key} matters only where α is sampled; "
                    "give the sweep `model: {sample_alpha: true}`."
                )


class Run(NamedTuple):
    """One method on one split of the main comparison, and the folder of its files."""

    dataset: str
    method: str
    seed: int
    folder: str


class Plan:
    """The plan for a resolved config.

    A cluster job parses the Snakefile again, and is told which files the main process found
    `missing`, and the `defaults` of each sweep. It asks no server, and imports no estimator.
    """

    def __init__(
        self,
        config: Config,
        *,
        missing: dict[str, list[str]] | None = None,
        defaults: Config | None = None,
    ) -> None:
        self._config = config
        self._methods = read_methods(config)
        studies = {name: Study(name, config) for name in config["datasets"]}
        sweeps = {
            name: Sweep(name, config, self._methods, studies, (defaults or {}).get(name))
            for name in config["sweeps"]
        }
        self.defaults = {name: sweep.defaults for name, sweep in sweeps.items()}
        if missing is None:
            self._check_params()
        swept = {study for sweep in sweeps.values() if sweep.methods for study in sweep.studies}
        wanted = [study for study in studies.values() if study.methods or study in swept]
        files = {file for study in wanted for file in study.downloads}
        self.missing = missing = unavailable(files, config) if missing is None else missing

        self.seeds: list[int] = config["seeds"]
        self.studies = [study for study in wanted if missing.keys().isdisjoint(study.downloads)]
        self.skipped = [
            {
                "dataset": study.name,
                "file": file,
                "addresses": config["downloads"][file]["addresses"],
                "reasons": missing[file],
                "put_in": config["data_dir"],
            }
            for study in wanted
            for file in study.downloads
            if file in missing
        ]
        if self.skipped and config["require_data"]:
            raise ConfigError(f"require_data is true, but data is missing.\n{self._remedies()}")

        self._by_slug = {study.slug: study for study in self.studies}
        for sweep in sweeps.values():
            sweep.studies = [study for study in sweep.studies if study in self.studies]
        self.sweeps = {
            name: sweep for name, sweep in sweeps.items() if sweep.studies and sweep.methods
        }
        self.datasets = {
            study.name: {"label": study.label, "simulated": study.simulated}
            | ({"generated": True} if study.source == "function" else {})
            for study in self.studies
        }
        self.methods = {
            name: {
                "label": entry.get("label", name),
                "in_paper": name in PAPER_METHODS,
                "like": root if root in PAPER_METHODS and root != name else None,
            }
            for name, entry in config["methods"].items()
            for root in [self._methods[name].root]
        }
        self.departures = _departures(config, self.studies)

    def _check_params(self) -> None:
        """Those of a command or a variant. Only a variant and a sweep import an estimator."""
        for name, entry in self._config["methods"].items():
            if "command" in entry or ("like" in entry and "params" in entry):
                keys = {f"methods.{name}.params.{key}": key for key in entry.get("params", {})}
                check_arguments(keys, name, self._methods[name])

    @cached_property
    def runs(self) -> list[Run]:
        return [
            Run(study.name, method, seed, f"{study.folder}/seed{seed}/{slug(method)}")
            for study in self.studies
            for method in study.methods
            for seed in study.seeds_of(method)
        ]

    @property
    def data_files(self) -> list[str]:
        return list(dict.fromkeys(file for study in self.studies for file in study.files))

    @property
    def split_files(self) -> list[str]:
        return [
            study.split_file(split)
            for study in self.studies
            for seed in dict.fromkeys(seed for m in study.methods for seed in study.seeds_of(m))
            for split in study.splits(seed)
        ]

    @property
    def score_files(self) -> list[str]:
        return [f"{run.folder}/scores.csv" for run in self.runs]

    @property
    def alpha_files(self) -> list[str]:
        return [
            f"{study.folder}/alpha.json"
            for study in self.studies
            if self._config["alpha_run"] and "gibbs" in study.methods and not study.simulated
        ]

    def study(self, dataset_slug: str) -> Study:
        return self._by_slug[dataset_slug]

    def conda_file(self, dataset_slug: str, rule: str, name: str) -> str | None:
        """The `conda` key of the method whose fit goes to the folder `name`."""
        return self._methods[self.study(dataset_slug).recipes[rule, name].kind].conda

    def folders(self, rule: str, *, saved: bool | None = None) -> str:
        """A wildcard constraint for the folders that a rule fills, with or without a hash.

        With `saved`, only those of the estimators that are, or are not, densreg's own.
        """
        names = [
            slug(name)
            for name, method in self._methods.items()
            if rule_of(method) == rule and saved in (None, is_ours(method.estimator or ""))
        ]
        return f"(?:{one_of(names)})(?:-[0-9a-f]{{{DIGEST_LENGTH}}})?"

    def download_settings(self, file: str) -> dict[str, Any]:
        download = self._config["downloads"][file]
        return {"file": file, "data_dir": self._config["data_dir"], **download}

    def skip_notice(self) -> str:
        """The last lines of a run that left studies out."""
        names = dict.fromkeys(row["dataset"] for row in self.skipped)
        return f"\nSkipped for lack of data: {', '.join(names)}\n{self._remedies()}"

    def _remedies(self) -> str:
        lines = []
        for file, row in {row["file"]: row for row in self.skipped}.items():
            names = ", ".join(other["dataset"] for other in self.skipped if other["file"] == file)
            lines.append(f"{file} is missing, and needed by {names}.")
            lines += [f"    because      {reason}" for reason in row["reasons"]]
            lines += [f"    get it from  {address}" for address in row["addresses"]]
            lines.append(f"    put it in    {Path(row['put_in']).absolute()}")
        return "\n".join(lines)


def one_of(names: Iterable[str]) -> str:
    """A wildcard constraint that matches just these names, and nothing if there are none."""
    return "|".join(map(re.escape, names)) or "(?!)"


def unavailable(files: Iterable[str], config: Config) -> dict[str, list[str]]:
    """Find the files that no folder holds and no address offers, each with the reasons.

    This is settled before any job, so that a dry run shows the whole plan.
    """
    folders = [folder for folder in (Path(config["data_dir"]), mirror_folder(config)) if folder]
    absent = {file for file in files if not any((folder / file).is_file() for folder in folders)}
    if is_offline(config):
        return {file: ["offline mode forbids a download"] for file in absent}
    addresses = {file: config["downloads"][file]["addresses"] for file in absent}
    with ThreadPoolExecutor(sum(map(len, addresses.values())) or 1) as pool:
        asked = {file: pool.map(_failure, addresses[file]) for file in absent}
    failures = {file: list(answers) for file, answers in asked.items()}
    return {file: reasons for file, reasons in failures.items() if all(reasons)}


def _failure(address: str) -> str:
    """Say why an address offers no file, or nothing if it does."""
    # Some servers refuse HEAD, so start a GET and read only the start of its body.
    try:
        with requested(address):
            return ""
    except OSError as error:
        return f"{address}: {error}"


def _departures(config: Config, studies: list[Study]) -> list[dict[str, Any]]:
    """Each setting that differs from the paper's, under the config key that sets it.

    A row also lists the datasets that it affects, and those of the paper's methods.
    """
    rows: dict[str, dict[str, Any]] = {}

    def row(key: str, paper: Any, used: Any, methods: list[str]) -> dict[str, Any]:
        new = {"key": key, "paper": paper, "used": used, "datasets": [], "methods": methods}
        return rows.setdefault(repr((key, paper, used)), new)

    for study in (study for study in studies if study.name in PROTOCOL["datasets"]):
        entry = study.entry
        own_keys = dict(leaves(entry))
        used = entry | {
            "source": study.source,
            "model": merge(config["model"], entry.get("model", {})),
        }
        if study.source == "sarcos" and not study.folds:  # the paper took only some of the rows
            used.setdefault("n_train", "all")
        stated = merge(PROTOCOL["every_dataset"], PROTOCOL["datasets"][study.name])
        for key, paper, value in _differences(stated, used):
            of_model, setting = key.startswith("model."), key.rpartition(".")[2]
            methods = [m for m in PAPER_METHODS if not of_model or setting in SETTINGS_OF[m]]
            where = key if of_model and key not in own_keys else f"datasets.{study.name}.{key}"
            row(where, paper, value, methods)["datasets"].append(study.name)
    for key, paper, value in _differences(pick(PROTOCOL, "bioassay"), config):
        row(key, paper, value, [])
    return list(rows.values())


def _differences(paper: Config, used: Config) -> Iterator[tuple[str, Any, Any]]:
    stated = dict(leaves(paper))
    for key, value in leaves(used):
        if key in stated and value != stated[key]:
            yield key, stated[key], value
