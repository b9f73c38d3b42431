"""The manual's table of what runs again, row by row, against Snakemake's own dry runs.

The project has something of every kind. Its jobs only create their outputs, which stay empty.
"""

import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pytest

from densreg.pipeline.planning.config import PAPER_METHODS
from densreg.pipeline.planning.priors import PriorSearch
from tests.pipeline.support import install
from tests.support import ROOT
from tests.workflow.conftest import finished_once, shared_folder
from tests.workflow.project import Project

HOLLOW_JOBS = """
import json, os, sys

if "densreg.pipeline" in sys.orig_argv:
    for own in json.loads(sys.stdin.read().splitlines()[0])["outputs"].values():
        for path in [own] if isinstance(own, str) else own:
            open(path, "a").close()
    os._exit(0)
"""
# Snakemake judges an environment by its file alone, so this conda builds nothing.
CONDA = """#!/bin/sh
case $1 in
info) echo '{"conda_prefix": ".", "platform": "linux-64"}' ;;
config) echo '{"get": {"channel_priority": "strict"}}' ;;
env) for last; do :; done; mkdir -p "$last" ;;
--version) echo 26.0.0 ;;
esac
"""
ACTIVATE = f"""
export CONDA_PREFIX=$1
python() {{ PYTHONPATH=site-packages "{sys.executable}" "$@"; }}
"""
FILES = {
    "site-packages/sitecustomize.py": HOLLOW_JOBS,
    "bin/conda": CONDA,
    "bin/activate": ACTIVATE,
    **dict.fromkeys(["my.csv", "observed.csv"], "x,y\n1,2\n"),
    **dict.fromkeys(["own.yaml", "r.yaml"], "dependencies:\n  - zlib\n"),
    **dict.fromkeys(["own.txt", "fit.R", "toy.txt", "prior.txt"], ""),
    **dict.fromkeys(["my_data.py", "my_metrics.py", "my_model.py", "helper.py"], ""),
    "own.py": "import helper, peer\n",
}


def sweep(alphas):
    return {"datasets": ["mine"], "methods": ["vsugs"], "vary": {"alpha": alphas}}


CONFIG = {
    "seeds": [0],
    "repeats": None,
    "model": {"n_chains": 2},
    "datasets": dict.fromkeys(
        ["energy", "sarcos", "sarcos_full", "sarcos_full_no_leak", "simulated", "simulated_full"]
    )
    | {
        "mine": {"path": "my.csv", "targets": ["y"], "n_test": 1}
        | {"methods": [*PAPER_METHODS, "own", "r"]},
        "toy": {"generate": "my_data:make", "files": ["toy.txt"], "methods": ["least_squares"]},
    },
    "methods": {
        "density": None,
        "own": {"estimator": "own:Model", "files": ["own.txt"], "conda": "own.yaml"},
        "r": {"command": "echo {train} {test} >{out}", "files": ["fit.R"], "conda": "r.yaml"},
    },
    "metrics": {"loss": "my_metrics:loss"},
    "sweeps": {"centres": None, "first": sweep([3, 1]), "second": sweep([3, 1])},
    "priors": {
        "life": {"simulate": "my_model:simulate", "files": ["prior.txt"], "n_pieces": 1}
        | {"base": {"sd": 0.3}, "bounds": {"sd": [0.2, 2]}, "observed": "observed.csv"}
    },
    "bioassay": {"n_pieces": 1, "accuracy": {"n_repeats": 1}},
}


def mine(*steps, seed=0):
    return {f"mine/seed{seed}/{step}" for step in steps}


def scored(*methods, seed=0):
    return mine(*methods, *(f"{method}/score" for method in methods), seed=seed)


def life(*steps):
    return {f"life/{step}" for step in steps} | REPORT


REPORT = {"provenance", "report"}
DISPLAYS = REPORT | {"tables", "leaderboard", "claims", "figures"}
SUMMARIES = DISPLAYS | {"metrics"}
SWEEP_TABLES = {"sweeps/first", "sweeps/second", "sweeps"}
POINT = "vsugs-HASH"  # the one point of the sweeps that is no main run
SWEPT = scored("vsugs", POINT) | SWEEP_TABLES | SUMMARIES
CHAINS = mine("gibbs/chain1", "gibbs/chain2")
ALPHA = {"mine/alpha", "mine/alpha_summary"}
PAPERS = mine("basis") | scored(*PAPER_METHODS) | CHAINS | ALPHA | SWEPT
OWN = scored("own") | SUMMARIES
R = mine("r/command") | scored("r") | SUMMARIES
TOY = {f"toy/seed0/{step}" for step in ("split", "least_squares", "least_squares/score")}
MINE = mine("split", "export") | PAPERS | OWN | R
SCORES = {job for job in MINE | TOY if job.endswith("/score")} | SWEEP_TABLES | SUMMARIES
NEW_SEED = {job.replace("seed0", "seed1") for job in MINE | TOY if "seed0" in job}
BIOASSAY_SUMMARY = {"bioassay summary", "claims"} | REPORT
BIOASSAY = {"bioassay"} | BIOASSAY_SUMMARY
BASE, BOX = life("base/1-of-1", "screen", "check"), life("pilot/1-of-1", "box/1-of-1")
CANDIDATES = life("scores/1-of-1", "gather", "figure")
SEARCHES = BIOASSAY | CANDIDATES  # they fit the paper's model
DRAWINGS = life("figure", "check") | {"figures"} | BIOASSAY_SUMMARY | SWEEP_TABLES


def setting(**changes):
    return partial(Project.configure, **changes)


def of_prior(**changes):
    return setting(priors={"life": changes})


def edit(*names, addition="\nEDITED = True\n"):
    def change(project):
        for name in names:
            project.edit(name, addition)
            os.utime(project.folder / name, (1e9, 1e9))

    return change


def upgrade(package):
    return lambda project: install(project.folder / "site-packages", package, "999")


def cosmetic(project):
    edit("src/densreg/mdp/model.py", "my_model.py", "mine.yaml", addition="\n# A note.\n")(project)
    edit("own.py", addition='\n"""A string that documents."""\n')(project)
    for name in ("my.csv", "observed.csv", "fit.R", "own.txt"):
        (project.folder / name).touch()


@dataclass
class Case:
    change: Callable
    jobs: set
    conda: bool = False


CASES = {
    "`model.n_sweeps`": [
        Case(setting(model={"n_sweeps": 50_000}), CHAINS | scored("gibbs") | SUMMARIES)
    ],
    "`model.n_chains`, by raising it": [
        Case(setting(model={"n_chains": 3}), mine("gibbs/chain3") | scored("gibbs") | SUMMARIES)
    ],
    "`model.n_basis`": [Case(setting(model={"n_basis": 6}), PAPERS)],
    "`seeds`, by adding one": [Case(setting(seeds=[0, 1]), NEW_SEED | SWEEP_TABLES | SUMMARIES)],
    "One sweep": [
        Case(
            setting(sweeps={"first": sweep([3, 2])}),
            scored(POINT) | {"sweeps/first", "sweeps"} | REPORT,
        )
    ],
    "A `label`": [Case(setting(methods={"stick": {"label": "Batch"}}), DISPLAYS)],
    "`metrics`, or the code of a score": [
        Case(setting(metrics={"gain": "my_metrics:gain"}), SCORES),
        Case(edit("my_metrics.py"), SCORES),
        Case(edit("src/densreg/pipeline/steps/score.py"), SCORES),
    ],
    "A table's contents, whatever its date": [Case(edit("my.csv", addition="3,4\n"), MINE)],
    "A file in `files`, whatever its date": [
        Case(edit("own.txt", "prior.txt"), OWN | BASE | BOX | CANDIDATES),
        Case(edit("fit.R", "toy.txt"), R | TOY),
    ],
    "A key or module of the bioassay": [
        Case(setting(bioassay={"n_check_draws": 123}), BIOASSAY),
        Case(edit("src/densreg/priorcheck/bioassay.py"), BIOASSAY),
    ],
    "A prior's `observed` table": [Case(edit("observed.csv", addition="\n"), life("check"))],
    "A prior's `grid`, `candidates`, `gamma` or `n_neighbors`": [
        Case(of_prior(grid=4, candidates=5, gamma=0.1, n_neighbors=99), CANDIDATES)
    ],
    "A prior's `base` or `n_base_draws`": [
        Case(of_prior(base={"sd": 0.4}, n_base_draws=3000), BASE | CANDIDATES)
    ],
    "A prior's `bounds`, `log_scale` or `n_simulations`": [
        Case(
            of_prior(bounds={"sd": [0.2, 3]}, log_scale=["sd"], n_simulations=3000),
            BOX | CANDIDATES,
        )
    ],
    "A prior's `random_state`": [Case(of_prior(random_state=1), BASE | BOX | CANDIDATES)],
    "A colour, or other code that draws": [Case(edit("src/densreg/plots/style.py"), DRAWINGS)],
    "Any module, yours too": [
        Case(edit("helper.py", "my_data.py", "my_model.py"), OWN | TOY | BASE | BOX | CANDIDATES),
        Case(edit("src/densreg/mdp/model.py"), PAPERS | SEARCHES),
        Case(
            edit("src/densreg/mdp/vsugs.py"),
            scored("adjusted", "gibbs") | SWEPT | {"mine/alpha_summary"} | SEARCHES,
        ),
        Case(
            edit("src/densreg/mdp/gibbs.py"),
            scored("adjusted", "gibbs") | CHAINS | ALPHA | SEARCHES | SUMMARIES,
        ),
    ],
    "The version of an installed package": [
        Case(upgrade("required"), OWN),
        Case(upgrade("matplotlib"), DRAWINGS),
    ],
    "A package beside Snakemake, under `--sdm conda`": [Case(upgrade("scipy"), set(), conda=True)],
    "A method's `conda` file, under `--sdm conda`": [
        Case(edit("own.yaml", addition="  - xgboost\n"), OWN, conda=True),
        Case(edit("r.yaml", addition="  - r-mass\n"), R, conda=True),
    ],
    "A prior's `n_jobs` or `verbose`": [Case(of_prior(n_jobs=2, verbose=True), REPORT)],
    "A file's date, or a comment or a docstring in Python": [Case(cosmetic, set())],
}


def create(project):
    project.copy_workflow()
    for name, text in (FILES | {"mine.yaml": "{}"}).items():
        (project.folder / name).parent.mkdir(exist_ok=True)
        (project.folder / name).write_text(text)
    (project.folder / "bin" / "conda").chmod(0o755)
    install(project.folder / "site-packages", "peer", "1", "required")
    install(project.folder / "site-packages", "required", "1")
    project.configure(**CONFIG)


def test_every_row_of_the_manual_has_a_case():
    page = (ROOT / "docs" / "reruns.md").read_text(encoding="utf-8")
    table = re.search(r"\| After a change of .*\n\|-.*\n((?:\|.*\n)+)", page)[1]
    assert [line.split("|")[1].strip() for line in table.splitlines()] == list(CASES)


@pytest.mark.parametrize(
    "case", [pytest.param(case, id=row) for row, cases in CASES.items() for case in cases]
)
def test_a_change_reruns_what_the_manual_says_and_nothing_else(case, tmp_path_factory, tmp_path):
    options = {"PYTHONPATH": "site-packages", "PATH": f"bin{os.pathsep}{os.environ['PATH']}"}
    arguments = []
    if case.conda:  # an environment that is moved counts as changed
        arguments = ["--sdm", "conda", "--conda-prefix", shared_folder(tmp_path_factory) / "conda"]
    name = "hollow conda" if case.conda else "hollow"
    hollow = finished_once(tmp_path_factory, name, create, *arguments, **options)
    project = hollow.copied_to(tmp_path / "a copy")
    case.change(project)
    assert project.pending(*arguments, **options) == case.jobs


@pytest.mark.parametrize(
    ("stage", "keys"),
    [
        ("scores", ["grid", "candidates", "gamma", "n_neighbors"]),
        ("base", ["base", "n_base_draws"]),
        ("pilot", ["bounds", "log_scale", "n_simulations"]),
        ("box", ["bounds", "log_scale", "n_simulations"]),
    ],
)
def test_each_key_that_a_case_changes_with_others_counts_alone(stage, keys):
    entry = CONFIG["priors"]["life"]
    before = PriorSearch("life", entry).affecting(stage)
    for key in keys:
        assert PriorSearch("life", entry | {key: {"sd": 9}}).affecting(stage) != before


def test_a_real_run_has_nothing_left_to_do(project):
    assert project.pending() == set()
