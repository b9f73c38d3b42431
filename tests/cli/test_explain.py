from pathlib import Path

from tests.cli.support import ok, refused, save, table


def test_explain_ranks_the_inputs_and_draws_one_figure():
    printed = ok("explain model new.csv --out why.svg").stdout
    assert [line.split()[0] for line in printed.splitlines()[4:6]] == ["x", "z"]
    assert "Which inputs matter?" in Path("why.svg").read_text()
    assert "--out" in ok("explain model new.csv").stdout


def test_explain_warns_of_learnt_rows_and_needs_the_responses():
    assert "by chance" in ok("explain model old.csv").stderr
    save(table(30).drop(columns="B"), "inputs.csv")
    assert "lacks 'B'" in refused("explain model inputs.csv")
    assert "format" in refused("explain model new.csv --out why.doc")
