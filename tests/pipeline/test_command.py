"""A method in any language: the files that it gets and writes, and the shell that runs it."""

import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densreg.pipeline import forecast
from densreg.pipeline.planning.methods import filled_in
from densreg.pipeline.steps import command
from tests.pipeline.runs import FORECAST, SPLIT, metrics, predictions, scored, split_table
from tests.support import ROOT

TRAIN, TEST, OUT, TIMES = map(Path, ["train.csv", "test.csv", "out.csv", "times.txt"])


@pytest.fixture
def asked():
    x = np.arange(12)
    table = pd.DataFrame({"x": x, "town": ["=Oslo", "Rome"] * 6, "A": 10.0 * x, "B b": -x})
    split_table(table, targets=["A", "B b"], n_test=4)
    command.export(split=SPLIT, train=TRAIN, test=TEST)
    TIMES.write_text("0m0,001s 0m0.000s\n1m29.999s 0m0.000s\n")
    return pd.read_csv(TEST)


def answered(table):
    table.to_csv(OUT, index=False)
    command.read(split=SPLIT, out=OUT, times=TIMES, forecast=FORECAST, method="mine")
    return scored()[0]


def exact(asked):
    return asked.assign(**{"A": 10.0 * asked.x, "B b": -asked.x})


def test_the_command_gets_the_table_as_it_is_and_no_test_response(asked):
    train = pd.read_csv(TRAIN)
    assert list(train) == ["x", "town", "A", "B b"] and list(asked) == ["row", "x", "town"]
    assert set(train.town) == {"=Oslo", "Rome"} and sorted([*train.x, *asked.x]) == list(range(12))


def test_one_line_for_each_row_is_a_point_prediction_in_any_order(asked):
    scores = answered(exact(asked)[::-1])
    assert scores["test", "rmse_in_units", "mean"] == 0 and "crps" not in metrics(scores)
    assert scores["train", "minutes", ""] == pytest.approx(1.5)


def test_many_lines_are_draws_which_may_come_sorted_and_are_thinned_fairly(asked, monkeypatch):
    monkeypatch.setattr(forecast, "MAX_KEPT_DRAWS", 500)
    offsets = np.linspace(-1, 1, 1999)
    scores = answered(pd.concat([exact(asked)] * 1999).assign(A=lambda t: t.A + offsets.repeat(4)))
    assert_allclose(predictions()["A_q0.95"] - predictions()["A"], 0.9, atol=0.002)
    # U(−1, 1) has E|X| − ½ E|X − X′| = 1/2 − 1/3, and 2,000 draws find it to 0.3/√2000.
    assert scores["test", "crps_in_units", "A"] == pytest.approx(1 / 6, abs=0.027)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.rename(columns={"B b": "B.b"}), r"no column 'B b'; its columns are .*'B\.b'"),
        (lambda t: t[1:], "lacks 1 of the 4 test rows, such as the row"),
        (lambda t: t[:0], "lacks 4 of the 4 test rows"),
        (lambda t: t.assign(row=t.row + 100), r"has the row 1\d\d, but must copy each 'row'"),
        (lambda t: pd.concat([t, t[:1]]), "has 2 lines for the row .* but 1 for the row"),
        (lambda t: t.assign(A=[1, None, 2, 3]), "Line 3 has an empty cell for 'A'"),
        (lambda t: t.assign(A=[1, 2, "Inf", 3]), "Line 4 has 'inf' for 'A'"),
    ],
)
def test_a_wrong_output_gets_one_line_that_names_the_cause(asked, spoil, message):
    with pytest.raises(SystemExit, match=rf"^Error: methods\.mine\.command .*{message}"):
        answered(spoil(exact(asked)))


def test_a_column_called_row_keeps_its_name():
    split_table(pd.DataFrame({"row": range(9), "y": range(9)}), targets=["y"], n_test=3)
    command.export(split=SPLIT, train=TRAIN, test=TEST)
    assert list(pd.read_csv(TEST)) == ["row_", "row"]


def test_each_value_is_one_word_whatever_the_quotes_and_other_braces_stay():
    odd = "it's $(a) {test}/b c.csv"
    filled = filled_in(
        """fit {train} "{test}" --out='{out}' {k} ${k} {other}""",
        dict.fromkeys(["train", "test", "out"], odd) | {"k": 0.5},
    )
    assert shlex.split(filled) == ["fit", odd, odd, f"--out={odd}", "0.5", "${k}", "{other}"]


@pytest.mark.parametrize(
    ("line", "printed"),
    [
        ('printf %s "--in={v} \\"{v}"', '--in=@ "@'),
        ("""printf %s 'read.csv("{v}")'""", 'read.csv("@")'),
        ("""printf %s "read.csv('{v}')\"""", "read.csv('@')"),
        ('printf %s "$(printf %s {v}) {v}"', "@ @"),
        ("# don't\nprintf %s \\'{v}'\\'{v}", "'@\\@"),
    ],
)
def test_a_value_stays_text_within_a_longer_quotation(line, printed):
    odd = """it's "$(echo a)"  b"""
    output = subprocess.check_output(["bash", "-c", filled_in(line, {"v": odd})], text=True)
    assert output == printed.replace("@", odd)


@pytest.mark.parametrize(
    ("line", "last"),
    [
        ("echo why; exit 3", "why\nError: methods.mine.command failed with the exit status 3.\n"),
        ("false | cat >out.csv", "Error: methods.mine.command failed with the exit status 1.\n"),
        ("true", "Error: methods.mine.command wrote nothing to {out}.\n"),
        (f"{shlex.quote(sys.executable)} -c 'print(sum(range(10**6)))' >out.csv", ""),
    ],
)
def test_the_shell_says_how_a_command_failed_or_else_times_it(line, last):
    script = ROOT / "workflow" / "scripts" / "run_command.sh"
    done = subprocess.run(
        ["bash", script, "mine", line, OUT, TIMES, "log"], capture_output=True, text=True
    )
    assert (done.stderr, done.returncode) == (last, bool(last))
    assert last or command._cpu_minutes(TIMES) > 0
