"""The manual's simulator, through Snakemake."""

import runpy
import shutil

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from densreg.priorcheck import weak_informativity
from tests.pipeline.reporting.page import Page
from tests.workflow.project import SMALL_SEARCH

pytestmark = pytest.mark.slow

ZETA = "priors/lifetimes/zeta.csv"

# Outside the fingerprinted code: kill Snakemake with all its jobs as the last simulations end.
KILL_IN_THE_SECOND_PIECE = """
import os, pathlib, signal, sys

def hook(event, arguments):
    if event == "os.rename" and pathlib.Path(arguments[1]).match("box/*.npz"):
        if list(pathlib.Path(arguments[1]).parent.glob("[12]-of-2.npz")):
            os.killpg(0, signal.SIGKILL)

if "densreg.pipeline" in sys.orig_argv:
    sys.addaudithook(hook)
"""


@pytest.fixture
def project(checked, tmp_path):
    return checked.copied_to(tmp_path / "a copy")


@pytest.mark.filterwarnings("ignore::densreg.errors.DataWarning")
def test_the_map_and_its_doubts_are_the_librarys(checked):
    simulate = runpy.run_path(checked.folder / "my_model.py")["simulate"]
    result = weak_informativity(
        simulate, {"life_sd": 0.3}, {"life_sd": (0.2, 2)}, **SMALL_SEARCH, random_state=0
    )
    table = pd.read_csv(checked.folder / "results" / ZETA, float_precision="round_trip")
    assert_frame_equal(table, result.table, check_exact=True)
    assert checked.read_json("priors/lifetimes/zeta.json")["warnings"] == list(result.doubts)


def test_a_report_on_priors_alone_has_the_map_the_check_and_nothing_of_the_paper(checked):
    page = Page(checked.read("report.html"))
    assert [tag["id"] for tag in page.tags if tag["tag"] == "section"] == ["priors", "settings"]
    assert len(set(page.attributes("src"))) == 2
    assert "The data conflicts with the prior: 'level' is 5.7" in page.text
    assert "No simulation failed." in page.text
    assert list(checked.read_json("provenance.json")["data"]) == ["observed.csv"]


def test_a_killed_run_keeps_its_finished_pieces_and_ends_with_the_same_map(
    checked, project, tmp_path
):
    (tmp_path / "sitecustomize.py").write_text(KILL_IN_THE_SECOND_PIECE)
    box = project.folder / "results/priors/lifetimes/pieces/box"
    shutil.rmtree(box)
    (project.folder / "results" / ZETA).unlink()
    project.snakemake("priors", cores=1, succeeds=False, PYTHONPATH=str(tmp_path))
    (finished_piece,) = box.glob("[12]-of-2.npz")
    written = finished_piece.stat().st_mtime_ns

    project.snakemake("--unlock")
    project.snakemake("priors")
    assert finished_piece.stat().st_mtime_ns == written
    assert project.read(ZETA) == checked.read(ZETA)
