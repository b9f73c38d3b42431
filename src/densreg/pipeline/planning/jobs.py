"""What a rule declares for its job: the command, its `params`, and its `resources`.

The command is always `python -m densreg.pipeline`. docs/cluster.md has the measurements behind the
resources.
"""

import base64
import glob
import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple, Self

import yaml

from densreg.io.files import replacing
from densreg.pipeline.hashing import file_sha256
from densreg.pipeline.planning.config import (
    FILE_KEYS,
    Config,
    ConfigError,
    is_offline,
    mirror_folder,
    pick,
    read_yaml,
)
from densreg.pipeline.planning.fingerprint import PACKAGE_FOLDER, code_hash, own_modules
from densreg.pipeline.planning.plan import Study

Settings = Mapping[str, Any]

# A job's files and settings grow with the number of runs, and the system limits a program's
# arguments. So they go through a pipe, from `printf`, which is part of the shell.
# A job that fails shows the end of its log.
COMMAND = (
    "{params.environment} printf '%s\\n' {params.files:q} {params.settings:q}"
    ' | "$DENSREG_PYTHON" -m densreg.pipeline {params.step:q} {threads}'
    " >{log:q} 2>&1 || {{ tail -n 5 {log:q} >&2; exit 1; }}"
)

# What follows a method's `command`. It has Snakemake's own Python, as the job's may have none.
FINISH_COMMAND = (
    "{params.environment} printf %s {params.files:q}"
    ' | "$DENSREG_PYTHON" -m densreg.pipeline --finish-command'
)
_VERSIONED = re.compile(r"(?:.*::)?([\w.-]+)[ =<>!~]")


@dataclass
class Submission:
    """What a run started from, so that a job that waits in a queue is made from nothing else.

    Snakemake records a job as the main process planned it, but a cluster job parses the Snakefile
    again when it starts. It takes its config from here, and stops if its code has changed.
    """

    config: Config
    missing: dict[str, list[str]]
    """The published files that could not be had, each with the reasons."""
    tables: dict[str, str]
    """The SHA-256 of each of the user's tables and declared files, by its path."""
    origin: dict[str, Any]
    """What every job's record says of the run: the commits, and the version of Snakemake."""
    conda_files: dict[str, str]
    """Under `--sdm conda`, the environment for each `conda` file that an estimator names."""
    conda: bool
    defaults: Config = field(default_factory=dict)
    """What the sweeps found of their estimators' defaults."""
    code: dict[str, str] = field(default_factory=dict)
    """The fingerprint of each step, and of each `module:name` that the config names."""

    @classmethod
    def of(
        cls, config: Config, missing: dict[str, list[str]], conda_base: str | None = None
    ) -> Self:
        """`conda_base` is the file of densreg's own environment, if the jobs run under conda."""
        paths = {
            path
            for entry in _entries(config)
            for path in (*pick(entry, *FILE_KEYS).values(), *entry.get("files", ()))
        }
        tables = {path: file_sha256(Path(path)) for path in paths}
        origin = {
            "commit": commit(PACKAGE_FOLDER, tracking="__init__.py") or _installed_commit(),
            "own_commit": commit(Path.cwd()),
            "versions": {"snakemake": metadata.version("snakemake")},
        }
        conda_files = {
            method["conda"]: _extended_conda_file(Path(conda_base), Path(method["conda"]))
            for method in config["methods"].values()
            if conda_base and "conda" in method and "command" not in method
        }
        return cls(config, missing, tables, origin, conda_files, conda=bool(conda_base))

    def send(self, variable: str, steps: Iterable[str], *addresses: str) -> None:
        """Put it in an environment variable, which jobs inherit, in letters that no shell minds.

        `addresses` name the code that jobs run besides the steps and what the config names.
        """
        sections = (self.config, *_entries(self.config))
        named = {*addresses, *(address for each in sections for address in _addresses(each))}
        self.code = self._fingerprints(steps, named)
        text = json.dumps(vars(self), default=str)
        os.environ[variable] = base64.b64encode(zlib.compress(text.encode())).decode()

    @classmethod
    def receive(cls, variable: str) -> Self:
        if variable not in os.environ:
            raise ConfigError(f"this job did not inherit {variable}, which holds its settings.")
        return cls(**json.loads(zlib.decompress(base64.b64decode(os.environ[variable]))))

    def code_of(self, step: str, *addresses: str) -> str:
        """The fingerprint of a step and any code of a user's, which must be as the run found it."""
        found = self._fingerprints([step], addresses)
        for name, fingerprint in found.items():
            if self.code.setdefault(name, fingerprint) != fingerprint:
                raise ConfigError(
                    f"The code of {name} was edited, or a package that it imports was changed, "
                    "after this run started. Start the run again."
                )
        return " ".join(found.values())

    def _fingerprints(self, steps: Iterable[str], addresses: Iterable[str]) -> dict[str, str]:
        of_steps = {step: code_hash(step, conda=self.conda) for step in steps}
        return of_steps | {each: code_hash(address=each, conda=self.conda) for each in addresses}


def commit(folder: Path, tracking: str | None = None) -> str | None:
    """The commit of the repository around `folder`, with "-dirty" if it has edits.

    It must be `tracking` that file, if one is given, and not just lie around a virtual environment.
    """

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        if tracking:
            git("ls-files", "--error-unmatch", tracking)
        edited = git("status", "--porcelain", "--untracked-files=no")
        return git("rev-parse", "HEAD") + ("-dirty" if edited else "")
    except (OSError, subprocess.CalledProcessError):
        return None


def _installed_commit() -> str | None:
    """The commit that the installer recorded, if this copy of densreg came from a git URL."""
    for installed in metadata.distributions(name="densreg", path=[str(PACKAGE_FOLDER.parent)]):
        origin = json.loads(installed.read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id")
    return None


def _entries(config: Config) -> list[Config]:
    return [entry for kind in ("datasets", "methods", "priors") for entry in config[kind].values()]


def _addresses(settings: Settings) -> list[str]:
    """The code that a job's settings, or a section of the config, name as `module:name`."""
    named = [settings.get(key) for key in ("estimator", "simulate", "generate")]
    return [address for address in (*named, *settings.get("metrics", {}).values()) if address]


class Jobs:
    """Makes the `params` with which each rule fills in COMMAND."""

    def __init__(self, submission: Submission) -> None:
        self.steps: set[str] = set()
        self._submission = submission
        self._environment = environment(submission.config, conda=submission.conda)

    def params(
        self,
        step: str,
        settings: Settings | Callable[[Any], Settings] | None = None,
        tracked: Callable[[Any], Settings] | None = None,
    ) -> dict[str, Any]:
        """A rule's `params`, given its step and its settings, or a function from wildcards to them.

        A change of `code` or `settings` reruns the job. If only some of the settings can affect its
        result, `tracked` gives those instead. Snakemake tracks no param whose function takes
        `input` or `output`, which is how `files` and `environment` stay out of that.

        The setting `declared` lists files whose contents count as code. The step does not get it.
        """
        self.steps.add(step)

        def resolved(wildcards: Any) -> Settings:
            return settings(wildcards) if callable(settings) else settings or {}

        def code(wildcards: Any) -> str:
            own = resolved(wildcards)
            imported = self._submission.code_of(step, *_addresses(own))
            return f"{imported} {self.fingerprint(own.get('declared', ()))}".strip()

        def as_json(wildcards: Any) -> str:
            own = {key: value for key, value in resolved(wildcards).items() if key != "declared"}
            return _as_param(own)

        params: dict[str, Any] = {
            "step": step,
            "code": code,
            "settings": as_json,
            "files": lambda wildcards, input, output: self._files(
                resolved(wildcards), input, output
            ),
            "environment": lambda wildcards, input: self._environment,
        }
        if tracked:
            params["settings"] = lambda wildcards, input: as_json(wildcards)
            params["tracked"] = lambda wildcards: _as_param(tracked(wildcards))
        return params

    def command_params(self, settings: Callable[[Any], Settings]) -> dict[str, Any]:
        """The `params` that rerun a method's `command`, and that fill in FINISH_COMMAND."""
        exports = environment(self._submission.config, conda=False)
        return {
            "code": lambda wildcards: self.fingerprint(settings(wildcards).get("declared", ())),
            "settings": lambda wildcards: _as_param(settings(wildcards)),
            "files": lambda wildcards, input, output: self._files(
                settings(wildcards), input, output
            ),
            "environment": lambda wildcards, input: exports,
        }

    def fingerprint(self, paths: Iterable[str]) -> str:
        """Of the contents that declared files had when the run started, whatever their dates."""
        return " ".join(self._submission.tables[path] for path in sorted(paths))

    def _files(self, settings: Settings, inputs: Any, outputs: Any) -> str:
        """The job's named files, the checksums of the user's among them, and what to record."""
        named = {"inputs": dict(inputs.items()), "outputs": dict(outputs.items())}
        declared = settings.get("declared", ())
        checksums = pick(self._submission.tables, *inputs, *declared)
        modules = [path for address in _addresses(settings) for path in own_modules(address)]
        record = {
            "folder": records_folder(self._submission.config),
            "code": [*modules, *declared],
            "origin": self._submission.origin,
            "conda": self._submission.conda,
        }
        return _as_param(named | {"checksums": checksums, "record": record})


def _as_param(value: object) -> str:
    """As JSON without a <, since `snakemake --report` puts params in a script as they are."""
    return json.dumps(value, default=str).replace("<", r"\u003c")


def records_folder(config: Config) -> str:
    """Where each job notes what it ran with."""
    return f"{config['results_dir']}/records"


def environment(config: Config, *, conda: bool) -> str:
    """What every job's shell runs first. None of it affects a result."""
    variables = {
        "DENSREG_PYTHON": "python" if conda else sys.executable,
        "DENSREG_DATA": str(mirror_folder(config) or ""),
        "DENSREG_OFFLINE": "1" if is_offline(config) else "",
    }
    exports = " ".join(f"{name}={shlex.quote(value)}" for name, value in variables.items())
    if conda:
        path = shlex.quote(str(_package_alone()))
    else:
        path = shlex.quote(str(PACKAGE_FOLDER.parent)) + '"${PYTHONPATH:+:$PYTHONPATH}"'
    return f"set -euo pipefail; export {exports} PYTHONPATH={path};"


def _package_alone() -> Path:
    """A folder that holds only a link to the package.

    The package's own parent may be a site-packages, whose NumPy would shadow conda's.
    """
    name = hashlib.sha256(bytes(PACKAGE_FOLDER)).hexdigest()[:16]
    folder = Path(".snakemake", "pythonpath", name).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        (folder / PACKAGE_FOLDER.name).symlink_to(PACKAGE_FOLDER, target_is_directory=True)
    return folder


def _extended_conda_file(base: Path, own: Path) -> str:
    """Write densreg's environment with a user's additions, under a name that its contents give."""
    ours, theirs = read_yaml(base), _read_conda_file(own)
    (our_conda, our_pip), (their_conda, their_pip) = map(_dependencies, (ours, theirs))
    extended = theirs | {
        "channels": list(dict.fromkeys([*(theirs.get("channels") or ()), *ours["channels"]])),
        "dependencies": [*_joined(our_conda, their_conda), {"pip": _joined(our_pip, their_pip)}],
    }
    text = yaml.safe_dump(extended)
    name = hashlib.sha256(text.encode()).hexdigest()[:16]
    path = Path(".snakemake", "environments", f"{name}.yaml").absolute()
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            partial.write_text(text, encoding="utf-8")
    return str(path)


def _read_conda_file(path: Path) -> Config:
    with suppress(yaml.YAMLError, UnicodeError):
        found = read_yaml(path)
        if isinstance(found, dict) and isinstance(found.get("dependencies"), list):
            return found
    raise ConfigError(
        f"{path} is no conda environment: it must be YAML with a list `dependencies`."
    )


def _dependencies(conda_file: Config) -> tuple[list[str], list[str]]:
    """Those for conda, and those for pip."""
    listed = conda_file["dependencies"]
    for_pip = [spec for each in listed if isinstance(each, dict) for spec in each.get("pip") or ()]
    return [each for each in listed if isinstance(each, str)], for_pip


def _joined(ours: list[str], theirs: list[str]) -> list[str]:
    """Both lists of packages. A version that the user asks for replaces ours."""
    pinned = {match[1] for spec in theirs if (match := _VERSIONED.match(spec))}
    return [spec for spec in ours if spec.partition("=")[0] not in pinned] + theirs


def remove_partial_files(outputs: Iterable[str]) -> None:
    """Delete the temporary files that killed jobs left beside these finished outputs.

    Other such files stay, as another run may be writing in the same folders.
    """
    for output in outputs:
        path = Path(output).resolve()
        for partial in path.parent.glob(f".partial-*-{glob.escape(path.name[-100:])}"):
            partial.unlink(missing_ok=True)


# The memory and time that a job asks a scheduler for. Sizes come from the config and the user's
# table, never from a job's inputs: those do not exist yet in a dry run.

# Headroom over a measurement, for slower nodes, and for the Snakemake processes around a job.
MEMORY_FACTOR, SPARE_MB = 1.5, 400

TIME_FACTOR, SPARE_MINUTES = 4, 3
_SARCOS_TEST_ROWS = 4449
_SARCOS_ROWS = 44484 + _SARCOS_TEST_ROWS
_SHAPES = {  # rows, columns, responses
    "energy": (768, 10, 2),
    "sarcos": (_SARCOS_TEST_ROWS, 28, 7),
    "sarcos_full": (_SARCOS_ROWS, 28, 7),
}


class Cost(NamedTuple):
    """A job's peak memory and its time on one core, without headroom."""

    mb: float
    seconds: float


class _TableSize(NamedTuple):
    rows: int
    """The training and test rows."""
    test_rows: int
    columns: int
    responses: int


def needs(cost: Cost | Callable[[Any], Cost]) -> dict[str, Any]:
    """A rule's `resources`, given its cost or a function from wildcards to it.

    Each retry doubles both requests.
    """

    def resolved(wildcards: Any) -> Cost:
        return cost(wildcards) if callable(cost) else cost

    def mem_mb(wildcards: Any, attempt: int) -> int:
        return ceil(SPARE_MB + MEMORY_FACTOR * resolved(wildcards).mb) * 2 ** (attempt - 1)

    def runtime(wildcards: Any, attempt: int) -> int:
        minutes = resolved(wildcards).seconds / 60
        return ceil(SPARE_MINUTES + TIME_FACTOR * minutes) * 2 ** (attempt - 1)

    return {"mem_mb": mem_mb, "runtime": runtime}


def allotted_cores() -> int | None:
    """What Slurm gave this job. Its plugin would size the job by the cores that it can see."""
    cores = os.environ.get("SLURM_CPUS_PER_TASK")
    return int(cores) if cores else None


def scaled(cost: Cost, ratio: float) -> Cost:
    """The cost of `ratio` times the measured work. Less work is not counted on to cost less."""
    return Cost(cost.mb * max(ratio, 1), cost.seconds * max(ratio, 1))


def study_cost(study: Study, *, mb: float, seconds: float) -> Cost:
    """For a job that was measured at the full SARCOS sizes, and is linear in the table."""
    size = _size(study)
    ratio = size.rows / _SARCOS_ROWS * max(size.columns / 28, 1)
    return scaled(Cost(mb, seconds), ratio)


def fit_cost(study: Study, method: str, changes: Config | None = None) -> Cost:
    """For one of the paper's four methods. `changes` overrides the dataset's `model`."""
    size = _size(study)
    model: Config = {**study.model, **(changes or {})}
    width, components = model["n_basis"] + 1, model["n_components"]
    mb = 300 + 24e-6 * (size.rows * size.columns + 2 * components * width**2)
    # A pass updates each component's Gram matrix with each row, and then factorises it.
    if method == "vsugs":
        warm_up = min(model["warm_up"], size.rows)
        work = (size.rows + model["max_iter"] * (warm_up + width) / 4) * components * width**2
        return Cost(mb + 24e-6 * warm_up * width, 10 + 4e-10 * work)
    mb += 24e-6 * size.rows * width  # the batch methods hold the whole design matrix
    if method != "gibbs":
        return Cost(
            mb, 10 + 1e-10 * model["max_iter"] * (size.rows + width) * components * width**2
        )
    # A sweep gives each row to one component only. The kept draws are copied as they are saved.
    sampling = 6e-11 * model["n_sweeps"] * (size.rows + components * width / 3) * width**2
    return Cost(mb + 24e-6 * _kept(model, size) * width, 10 + sampling)


def pool_cost(study: Study, name: str) -> Cost:
    """For pooling the chains of the Gibbs run in the folder `name`, and scoring their draws."""
    size, model = _size(study), study.recipes["pool_chains", name].sizes
    kept = model["n_chains"] * _kept(model, size)
    return Cost(400 + 24e-6 * kept * (model["n_basis"] + 1), 10 + 1e-6 * kept * size.test_rows)


def _kept(model: Config, size: _TableSize) -> float:
    """The vectors of coefficients that one chain keeps."""
    draws = (model["n_sweeps"] - model["burn_in"]) / model["thin"]
    return draws * model["n_components"] * size.responses


def _size(study: Study) -> _TableSize:
    entry = study.entry
    test_rows = entry.get("n_test", _SARCOS_TEST_ROWS)  # as in sarcos_full
    if study.source == "function":  # its size is unknown until it has run
        rows, columns, responses = _SHAPES["sarcos"]
        rows = entry.get("n_train", rows) + test_rows
    elif study.source == "simulated":
        rows, responses = entry["n_train"] + test_rows, entry["n_responses"]
        columns = entry["n_inputs"] + responses
    elif study.source in _SHAPES:
        rows, columns, responses = _SHAPES[study.source]
    else:
        rows, columns = _table_shape(Path(entry["path"]))
        responses = len(entry["targets"])
    if study.folds:
        test_rows = ceil(rows / study.folds)
    elif "test_path" in entry:
        test_rows = entry.get("n_test") or _table_shape(Path(entry["test_path"]))[0]
        rows += test_rows
    return _TableSize(
        min(rows, entry.get("n_train", rows) + test_rows), test_rows, columns, responses
    )


def _table_shape(path: Path) -> tuple[int, int]:
    """A guess at the rows and columns from the file's size and first lines, at 6 bytes a cell."""
    with path.open("rb") as file:
        head = file.read(2**16)
    lines = 0 if b"\0" in head else len(head.splitlines())
    row_bytes = len(head) / lines if lines else 60  # a packed format: suppose ten columns
    return ceil(path.stat().st_size / row_bytes), ceil(row_bytes / 6)
