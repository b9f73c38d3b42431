"""The manual's figures of the reproduction are the workflow's, and none is typed by hand."""

import re

import pytest

from densreg.pipeline.reporting.report import GENERATED_PART, checksum, write_manual
from tests.pipeline.reporting.fabricated import AS_PRINTED, BIOASSAY, PAPER_STUDIES
from tests.pipeline.reporting.page import finished
from tests.support import ROOT

PARTS = ROOT / "docs" / "generated.md.jinja"
PAGES = [ROOT / "README.md", ROOT / "docs" / "results.md", ROOT / "docs" / "cluster.md"]
BENCHMARKS = [ROOT / "docs" / f"{name}.md" for name in ("benchmarks", "priorcheck", "posterior")]
"""benchmarks/ writes their parts."""


def read(path):
    return path.read_text(encoding="utf-8")


def test_every_marker_has_its_end_and_its_macro_and_every_macro_a_marker():
    texts = [read(page) for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]]
    parts = [part for page in PAGES for part in GENERATED_PART.findall(read(page))]
    n_parts = len(parts) + sum(len(GENERATED_PART.findall(read(page))) for page in BENCHMARKS)
    assert sum(len(re.findall("(?m)^<!--", text)) for text in texts) == 2 * n_parts
    assert {name for name, *_ in parts} == set(re.findall(r"macro ([a-z]\w*)", read(PARTS)))


@pytest.mark.parametrize("page", [*PAGES, *BENCHMARKS], ids=lambda page: page.name)
def test_no_generated_part_was_edited_by_hand(page):
    for name, text, written in GENERATED_PART.findall(read(page)):
        assert checksum(text) == written, f"Edit the macro {name}, and run `make manual`."


def test_the_results_have_no_measured_figure_outside_the_generated_parts():
    prose = GENERATED_PART.sub("", read(ROOT / "docs" / "results.md"))
    assert re.findall(r"\d\.\d\d+", prose) == ["1.05"]  # the limit of R-hat


def written(folder, **options):
    studies = PAPER_STUDIES | {"simulated": ["vsugs"]}
    centres = [("vsugs", 0.45, "first"), ("vsugs", 0.36, "random")]
    (folder / "a.log").write_text(
        "steps.x: 120.0 s of CPU, 9.0 s, peak memory 1234 MB, BLAS pool 1"
    )
    write_manual(
        **finished(folder, studies, BIOASSAY, centres=centres, **AS_PRINTED, **options),
        parts=PARTS,
        pages=PAGES,
        filled=[folder / page.name for page in PAGES],
        logs=str(folder),
    )


def test_a_run_rewrites_every_part_and_nothing_else(tmp_path):
    written(tmp_path)
    for page in PAGES:
        old, new = read(page), read(tmp_path / page.name)
        assert GENERATED_PART.sub("", old) == GENERATED_PART.sub("", new)
        for _, text, mark in GENERATED_PART.findall(new):
            assert checksum(text) == mark
            assert text not in old
            for table in re.findall(r"(?m)(?:^\|.*\n)+", text):
                assert len({line.count("|") for line in table.splitlines()}) == 1, table
    results = read(tmp_path / "results.md")
    assert "| Matrix VSUGS | 1 | *0.4460* | 0.4500 | 0.3600 | 1.25 |" in results
    readme = read(tmp_path / "README.md")
    assert "took 2 CPU minutes (Abacus), and the largest needed 1,234 MB" in readme


def test_a_run_that_departs_from_the_paper_writes_no_manual(tmp_path):
    departure = {"key": "model.thin", "datasets": ["energy"], "methods": ["gibbs"]}
    with pytest.raises(ValueError, match="departs"):
        written(tmp_path, departures=[departure])
