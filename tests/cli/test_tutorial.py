import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.support import finish, ok, start

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "tutorial.md").read_text(encoding="utf-8")


def test_the_tutorial_goes_from_a_messy_table_to_the_answers_that_it_shows(folder):
    shutil.copytree(DOCS / "tutorial", folder, dirs_exist_ok=True)
    printed = ""
    for line in re.findall(r"^densreg (.*)", PAGE, re.MULTILINE):
        if line.startswith("fit survey"):
            status, out, err = finish(start(line))
            assert status == 0, err
            printed += err + out
        else:
            printed += ok(line).stdout
    for line in re.findall(
        r"^(?:Note|Warning|Learnt|.* (?:input|response)  ).*", PAGE, re.MULTILINE
    ):
        assert line in printed
    assert Path("later.png").read_bytes().startswith(b"\x89PNG")
    assert len(pd.read_csv("scores.csv")) == 150

    answers = pd.read_csv("answers.csv", index_col=0)["P(Heating<20,Cooling<25)"]
    free = pd.read_csv("costs.csv", index_col=0)["P(Cost=0)"]
    shown = re.findall(r"^\| (.*?) \|.* ([\d.]+) \|$", PAGE, re.MULTILINE)
    assert {**answers, **free} == pytest.approx({row: float(p) for row, p in shown}, abs=0.05)
