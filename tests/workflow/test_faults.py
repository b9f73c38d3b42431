"""Jobs are really killed, by a hook that Python loads into them without changing their code."""

import shutil

import pytest
from pandas.testing import assert_frame_equal

RUNS = "studies/mine/seed0"
OUTPUTS = [
    "details.json",
    "forecast.npz",
    "model.densreg",
    "predictions.csv",
    "rows.npz",
    "scores.csv",
]

# With the other outputs in place, cut scores.csv short and kill Snakemake with all its jobs.
KILL_ALL_IN_MID_WRITE = """
def hook(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("scores.csv"):
        os.truncate(arguments[0], 100)
        os.killpg(0, signal.SIGKILL)

sys.addaudithook(hook)
"""
# Save at every chance, and die while saving once two checkpoints are whole.
KILL_AFTER_CHECKPOINTS = """
from densreg.mdp import gibbs

gibbs.MIN_CHECKPOINT_SECONDS = gibbs.WORK_PER_SAVE = 0
saves = []

def hook(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(".checkpoint"):
        saves.append(arguments)
        if len(saves) == 3:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(hook)
"""
LOG_SWEEPS = """
from densreg.mdp.gibbs import Chain

advance = Chain.advance
Chain.advance = lambda chain, *run: print("From sweep", chain.n_done) or advance(chain, *run)
"""


@pytest.fixture
def inside_jobs(tmp_path_factory):
    def variables(code):
        folder = tmp_path_factory.mktemp("hook")
        (folder / "sitecustomize.py").write_text(
            f"import os, signal, sys\nif 'densreg.pipeline' in sys.orig_argv: exec({code!r})"
        )
        return {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

    return variables


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_run_killed_in_mid_write_leaves_nothing_that_passes_for_finished(
    finished, project, inside_jobs
):
    run, scores = project.folder / "results" / RUNS / "stick", f"{RUNS}/stick/scores.csv"
    shutil.rmtree(run)
    project.snakemake(f"results/{scores}", succeeds=False, **inside_jobs(KILL_ALL_IN_MID_WRITE))
    assert [path.stat().st_size for path in run.glob(".partial-*scores.csv")] == [100]
    assert [name for name in names(run) if not name.startswith(".")] == OUTPUTS[:-1]

    project.snakemake("--unlock")
    project.snakemake(f"results/{scores}")
    assert names(run) == OUTPUTS
    assert_frame_equal(project.scores(scores), finished.scores(scores), check_exact=True)


def test_a_killed_gibbs_job_resumes_and_gives_the_same_draws(finished, project, inside_jobs):
    run, scores = project.folder / "results" / RUNS / "gibbs", f"{RUNS}/gibbs/scores.csv"
    chain = run / "chain1"
    shutil.rmtree(chain)
    for name in "forecast.npz", "scores.csv":
        (run / name).unlink()
    kill = inside_jobs(KILL_AFTER_CHECKPOINTS)
    project.snakemake(f"results/{scores}", "--retries", "0", succeeds=False, **kill)
    assert len(list(chain.glob("*.checkpoint"))) == 2  # one whole, one not
    assert [path.suffix for path in chain.glob("[!.]*")] == [".checkpoint"]
    (chain / "of-older-code.checkpoint").touch()

    project.snakemake(f"results/{scores}", **inside_jobs(LOG_SWEEPS))
    log = project.read(f"logs/{RUNS}/gibbs/chain1.log")
    assert "From sweep" in log
    assert "From sweep 0" not in log
    assert names(chain) == ["model.densreg"]
    resumed, unbroken = (p.read_json(f"{RUNS}/gibbs/details.json") for p in (project, finished))
    assert resumed["trace"] == unbroken["trace"]
    assert "the time may cover only part" in " ".join(resumed["warnings"])
    assert_frame_equal(project.scores(scores), finished.scores(scores), check_exact=True)


def test_no_table_is_made_when_a_replicate_has_lost_its_rows(project):
    scores = project.folder / "results" / RUNS / "vsugs" / "scores.csv"
    scores.write_text(scores.read_text().splitlines(keepends=True)[0])
    output = project.snakemake("results/tables/mine_test.md", succeeds=False)
    assert "every score of dataset 'mine', method 'vsugs', seed 0" in output
    assert not (project.folder / "results" / "tables" / "metrics.csv").exists()
