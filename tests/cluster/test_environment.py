"""The conda environment, and what a job in it can import."""

import re
import subprocess
import tomllib
from pathlib import Path

import yaml

from densreg.pipeline.planning import jobs
from tests.pipeline.support import resolved
from tests.support import ROOT

PYPI_NAMES = {"matplotlib-base": "matplotlib"}
IN_NO_JOB = {"filelock", "packaging", "typer", "snakemake", "snakemake-executor-plugin-slurm"}


def conda_pins():
    environment = yaml.safe_load((ROOT / "envs" / "densreg.yaml").read_text())
    *from_conda, _, from_pip = environment["dependencies"]
    pins = dict(re.split("=+", spec) for spec in from_conda + from_pip["pip"])
    return {PYPI_NAMES.get(name, name): pin for name, pin in pins.items() if name != "python"}


def test_the_pins_agree_with_the_requirements():
    text = (ROOT / "envs" / "requirements.txt").read_text()
    required = dict(re.findall(r"^([\w.-]+)==(\S+)", text, flags=re.MULTILINE))
    pins = conda_pins()
    assert pins == {name: required.get(name) for name in pins}


def test_the_pins_cover_the_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    specs = project["dependencies"] + project["optional-dependencies"]["workflow"]
    names = {re.match(r"[\w.-]+", spec)[0] for spec in specs}
    assert names - IN_NO_JOB <= set(conda_pins())


def test_a_conda_job_sees_the_package_but_not_its_neighbours(tmp_path, monkeypatch):
    site = tmp_path / "site-packages"
    for name in ("densreg", "numpy"):
        (site / name).mkdir(parents=True)
    monkeypatch.setattr(jobs, "PACKAGE_FOLDER", site / "densreg")
    (tmp_path / "my folder").mkdir()
    monkeypatch.chdir(tmp_path / "my folder")
    monkeypatch.setenv("PYTHONPATH", str(site))

    for _ in range(2):  # every cluster job parses the Snakefile again
        command = jobs.environment(resolved(), conda=True) + 'printf %s "$PYTHONPATH"'
        folder = Path(subprocess.check_output(["bash", "-c", command], text=True))
        assert {path.name: path.resolve() for path in folder.iterdir()} == {
            "densreg": site / "densreg"
        }
