"""Nothing is overwritten by mistake, and users' text stays text."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd
import pytest

from densreg.cli.commands import app
from tests.cli.support import ok, refused, save, table


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("predict model new.csv --out new.csv", "is the table"),
        ("sample model new.csv --out soft", "is the table"),
        ("update model new.csv --scores hard", "is the table"),
        ("fit new.csv --targets A --out ./new.csv", "is the table"),
        ("predict model new.csv --out model", "is a densreg model"),
        ("plot model new.csv --out model.png", "is a densreg model"),
        ("update model new.csv --scores model --out m", "is a densreg model"),
        ("fit new.csv --targets A --out old.csv", "is no densreg model"),
        ("update model new.csv --out old.csv", "is no densreg model"),
        ("fit new.csv --targets A --out absent/m", "there is no folder"),
        ("fit new.csv --targets A --out -", "give --out a name"),
        ("predict model new.csv --out .", "it is a folder"),
        ("predict model new.csv --out loop", "Cannot write loop"),
        ("predict model new.csv --out answers.xlsx", "End it in .csv"),
        ("update model new.csv --scores s.csv.gz", "End it in .csv"),
        ("plot model new.csv --out picture.doc", ".png, .pdf or .svg"),
    ],
)
def test_an_output_that_would_do_harm_or_fail_is_refused(line, said):
    for link, target in {"soft": "new.csv", "model.png": "model", "loop": "loop"}.items():
        Path(link).symlink_to(target)
    Path("hard").hardlink_to("new.csv")
    before = {name: Path(name).read_bytes() for name in ("model", "new.csv", "old.csv")}
    assert said in refused(line)
    assert before == {name: Path(name).read_bytes() for name in before}


@pytest.mark.parametrize("name", ["model", "new.csv"])
def test_standard_output_is_not_appended_to_an_input(name):
    before = Path(name).read_bytes()
    with Path(name).open("a") as file, redirect_stdout(file), pytest.raises(SystemExit, match="2"):
        app(["predict", "model", "new.csv"])
    assert Path(name).read_bytes() == before


def test_a_failed_prediction_leaves_the_old_output():
    Path("out.csv").write_text("earlier")
    Path("t.csv").write_text(Path("new.csv").read_text() + "0.5,oops,12,18\n")
    refused("predict model t.csv --out out.csv")
    assert Path("out.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("line", "begins"),
    [
        ("predict model new.csv --out pipe", b"A_mean,"),
        ("update model new.csv --scores pipe", b"row,line,"),
        ("update model new.csv --out pipe", b"PK"),
    ],
)
def test_a_pipe_is_written_to_and_not_replaced(line, begins):
    os.mkfifo("pipe")
    with ThreadPoolExecutor() as threads:
        received = threads.submit(Path("pipe").read_bytes)
        with Path("pipe").open("wb"):  # the reader then ends even if the command never writes
            ok(line)
    assert received.result().startswith(begins) and Path("pipe").is_fifo()


def test_kept_text_cannot_run_in_a_spreadsheet_or_a_terminal():
    written = {
        "=1+1": "'=1+1",
        "@SUM(A1)": "'@SUM(A1)",
        "-2+3": "'-2+3",
        "+A1": "'+A1",
        "-2.5e3": "-2.5e3",
        "007": "007",
        'a "b", c\nd': 'a "b", c\nd',
        "\x1b[2Jgone": r"\x1b[2Jgone",
    }
    save(table(len(written)).assign(**{"=id": list(written)}), "t.csv")
    ok("predict model t.csv --keep =id,x --out out.csv")
    out = pd.read_csv("out.csv", dtype={"'=id": str})
    assert list(out["'=id"]) == list(written.values()) and out.x.equals(table(len(written)).x)


def test_odd_names_stay_as_they_are_in_flags_summaries_and_plots():
    names = ["[/bold] $\\bad{$", "z\x1b[31m", "Heat, <net> [kW]", "_$x^{$ :smile:"]
    save(table(30).set_axis(names, axis=1), "t.csv")
    said = ok(f"fit t.csv --targets '{names[2]},{names[3]}' --out m").stdout
    shown = [name.replace("\x1b", r"\x1b") for name in names]
    assert all(name in said for name in shown) and "\x1b" not in said
    assert "P(Heat, <net> [kW]<12)" in ok(f"predict m t.csv --probability '{names[2]}<12'").stdout
    ok(f"plot m t.csv --against '{names[0]}' --out p.svg")
    assert names[0] in Path("p.svg").read_text() and names[3] in Path("p.svg").read_text()


@pytest.mark.parametrize(
    "line",
    [
        "predict model {} --out o.csv",
        "sample model {} --draws 1 --out o.csv",
        "update model {} --scores o.csv",
    ],
)
def test_a_kept_column_is_copied_as_written_even_if_the_model_reads_it(line):
    written = {
        "x": ["04181", "0.50", "NA"],
        "z": ["1581234567890123001", "1581234567890123002", ""],
    }
    save(table(3).assign(**written), "t.csv")
    table(3).assign(x=written["x"], z=pd.array([*map(int, written["z"][:2]), None])).to_parquet(
        "t.parquet"
    )
    for name in "t.csv", "t.parquet":
        ok(f"{line.format(name)} --keep x,z")
        assert (
            pd.read_csv("o.csv", dtype=str, na_filter=False)[["x", "z"]].to_dict("list") == written
        )
