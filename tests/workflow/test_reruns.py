"""A change reruns what depends on it, and nothing else."""

import os

import pytest

from densreg.pipeline.planning.config import PAPER_METHODS
from tests.workflow.project import ODD_TABLE, odd_jobs

REPORT = {"provenance", "report"}
DISPLAYS = REPORT | {"tables", "leaderboard", "claims", "figures"}
SUMMARIES = DISPLAYS | {"metrics"}
CHAINS = "gibbs/chain1", "gibbs/chain2"
FITS = (*PAPER_METHODS, *CHAINS)
ALPHA = {"mine/alpha", "mine/alpha_summary"}


def mine(*steps, seed=0):
    return {f"mine/seed{seed}/{step}" for step in steps}


def test_a_finished_run_has_nothing_to_do_even_after_cosmetic_edits(project):
    project.edit("src/densreg/mdp/model.py", "\n\n# A comment.\n")
    project.edit("own.py", '\n"""A string that documents."""\n')
    project.edit("mine.yaml", "# A comment.\n")
    (project.folder / "my.csv").touch()
    assert project.pending() == set()


@pytest.mark.parametrize(
    ("changes", "jobs"),
    [
        ({"methods": {"vsugs": {"label": "Online"}}}, DISPLAYS),
        ({"model": {"n_sweeps": 500}}, mine("gibbs", *CHAINS) | SUMMARIES),
        ({"model": {"n_chains": 3}}, mine("gibbs", "gibbs/chain3") | SUMMARIES),
        ({"model": {"n_basis": 6}}, mine("basis", *FITS) | ALPHA | SUMMARIES),
        (
            {"seeds": [0, 1]},
            mine("split", "basis", "forest", *FITS, seed=1) | odd_jobs(1) | SUMMARIES,
        ),
    ],
    ids=["label", "n_sweeps", "n_chains", "n_basis", "seeds"],
)
def test_a_changed_setting_reruns_only_what_uses_it(project, changes, jobs):
    project.configure(**changes)
    assert project.pending() == jobs


def test_a_changed_table_reruns_only_its_dataset_even_if_its_date_is_old(project):
    project.edit(ODD_TABLE, "40,Oslo,1,1\n")
    os.utime(project.folder / ODD_TABLE, (1e9, 1e9))
    assert project.pending() == odd_jobs() | SUMMARIES


@pytest.mark.parametrize(
    ("module", "jobs"),
    [
        ("src/densreg/priorcheck/bioassay.py", {"bioassay", "claims"} | REPORT),
        (
            "src/densreg/mdp/model.py",
            mine("basis", *FITS) | ALPHA | {"bioassay"} | SUMMARIES,
        ),
        (
            "src/densreg/mdp/vsugs.py",
            mine("vsugs", "adjusted", "gibbs") | {"mine/alpha_summary", "bioassay"} | SUMMARIES,
        ),
        (
            "src/densreg/mdp/gibbs.py",
            mine("gibbs", *CHAINS, "adjusted") | ALPHA | {"bioassay"} | SUMMARIES,
        ),
        ("own.py", {job for job in odd_jobs() if not job.endswith("/split")} | SUMMARIES),
    ],
    ids=["bioassay", "formula", "VSUGS", "Gibbs", "own estimator"],
)
def test_an_edited_module_reruns_only_the_rules_that_import_it(project, module, jobs):
    project.edit(module)
    assert project.pending() == jobs
