"""How a rule hands its job to `python -m densreg.pipeline`, and clears up after it."""

import base64
import glob
import hashlib
import json
import os
import shlex
import sys
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from densreg.pipeline.hashing import file_sha256
from densreg.pipeline.planning.config import (
    FILE_KEYS,
    Config,
    ConfigError,
    is_offline,
    mirror_folder,
    pick,
)
from densreg.pipeline.planning.fingerprint import PACKAGE_FOLDER, code_hash
from densreg.pipeline.planning.priors import BIOASSAY_SIMULATOR

Settings = Mapping[str, Any]

# A job's files and settings grow with the number of runs, and the system limits a program's
# arguments. So they go through a pipe, from `printf`, which is part of the shell.
# A job that fails shows the end of its log.
COMMAND = (
    "{params.environment} printf '%s\\n' {params.files:q} {params.settings:q}"
    ' | "$DENSREG_PYTHON" -m densreg.pipeline {params.step:q} {threads}'
    " >{log:q} 2>&1 || {{ tail -n 5 {log:q} >&2; exit 1; }}"
)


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
    """The SHA-256 of each of the user's tables, by its path."""
    code: dict[str, str] = field(default_factory=dict)
    """The fingerprint of each step, and of each `module:name` that the config names."""

    @classmethod
    def of(cls, config: Config, missing: dict[str, list[str]]) -> Self:
        paths = {
            path
            for entry in (*config["datasets"].values(), *config["priors"].values())
            for path in pick(entry, *FILE_KEYS).values()
        }
        return cls(config, missing, {path: file_sha256(Path(path)) for path in paths})

    def send(self, variable: str, steps: Iterable[str]) -> None:
        """Put it in an environment variable, which jobs inherit, in letters that no shell minds."""
        estimators = {method.get("estimator") for method in self.config["methods"].values()}
        simulators = {entry["simulate"] for entry in self.config["priors"].values()}
        simulators.add(BIOASSAY_SIMULATOR)
        self.code = {step: code_hash(step) for step in steps}
        self.code |= {own: code_hash(address=own) for own in (estimators | simulators) - {None}}
        text = json.dumps(vars(self), default=str)
        os.environ[variable] = base64.b64encode(zlib.compress(text.encode())).decode()

    @classmethod
    def receive(cls, variable: str) -> Self:
        if variable not in os.environ:
            raise ConfigError(f"this job did not inherit {variable}, which holds its settings.")
        return cls(**json.loads(zlib.decompress(base64.b64decode(os.environ[variable]))))

    def code_of(self, step: str, address: str | None) -> str:
        """The fingerprint of a step and any code of a user's, which must be as the run found it."""
        found = {step: code_hash(step)} | ({address: code_hash(address=address)} if address else {})
        for name, fingerprint in found.items():
            if self.code.setdefault(name, fingerprint) != fingerprint:
                raise ConfigError(
                    f"The code of {name} was edited after this run started. Start the run again."
                )
        return " ".join(found.values())


class Jobs:
    """Makes the `params` with which each rule fills in COMMAND."""

    def __init__(self, submission: Submission, *, conda: bool) -> None:
        self.steps: set[str] = set()
        self._submission = submission
        self._environment = environment(submission.config, conda=conda)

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
        """
        self.steps.add(step)

        def resolved(wildcards: Any) -> Settings:
            return settings(wildcards) if callable(settings) else settings or {}

        def code(wildcards: Any) -> str:
            own = resolved(wildcards)  # these two settings name code that the step will import
            return self._submission.code_of(step, own.get("estimator") or own.get("simulate"))

        def as_json(wildcards: Any) -> str:
            return json.dumps(resolved(wildcards), default=str)

        params: dict[str, Any] = {
            "step": step,
            "code": code,
            "settings": as_json,
            "files": lambda wildcards, input, output: self._files(input, output),
            "environment": lambda wildcards, input: self._environment,
        }
        if tracked:
            params["settings"] = lambda wildcards, input: as_json(wildcards)
            params["tracked"] = lambda wildcards: json.dumps(tracked(wildcards))
        return params

    def _files(self, inputs: Any, outputs: Any) -> str:
        """The job's named files, and the checksums of the user's tables among them."""
        named = {"inputs": dict(inputs.items()), "outputs": dict(outputs.items())}
        return json.dumps(named | {"checksums": pick(self._submission.tables, *inputs)})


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


def remove_partial_files(outputs: Iterable[str]) -> None:
    """Delete the temporary files that killed jobs left beside these finished outputs.

    Other such files stay, as another run may be writing in the same folders.
    """
    for output in outputs:
        path = Path(output).resolve()
        for partial in path.parent.glob(f".partial-*-{glob.escape(path.name[-100:])}"):
            partial.unlink(missing_ok=True)
