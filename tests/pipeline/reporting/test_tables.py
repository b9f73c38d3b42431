import math
from collections import Counter
from statistics import fmean

import pandas as pd
import pytest

from densreg.pipeline.reporting import tables
from densreg.pipeline.reporting.markup import as_markdown
from densreg.pipeline.reporting.results import printed_cells
from densreg.pipeline.reporting.tables import further_tables, paper_tables
from tests.latex import typeset
from tests.pipeline.reporting.fabricated import (
    AWKWARD,
    PAPER_RESPONSES,
    PAPER_STUDIES,
    make_results,
    write_inputs,
)


def rows(table):
    return [row.cells for section in table.sections for row in section.rows]


def csv_files(folder):
    return {name: folder / f"{name}.csv" for name in ("differences", "convergence")}


def test_ours_is_the_mean_and_sd_over_seeds_above_the_papers(tmp_path):
    table = tables.build(make_results(tmp_path, PAPER_STUDIES, seeds=(0, 1, 2)))["energy_train"]
    ours, theirs = rows(table)[:2]
    assert ours[:3] == ["Gibbs sampler", "ours", "0.147 ± 0.100"]
    assert " ".join(theirs) == " paper 0.0474 0.0450 0.0462 0.0605 0.0667 0.0636 141"
    for words in ("over 3 seeds", "Threads for each of our fits: 3", "Matlab", "0.2316"):
        assert words in " ".join(table.notes)


def test_methods_with_different_splits_are_also_shown_on_those_they_share(tmp_path):
    studies = {"energy": ["gibbs", "vsugs"]}
    built = tables.build(make_results(tmp_path, studies, seeds=(0, 1, 2), gibbs_seeds=(0,)))
    for name in ("energy_test", "density_scores"):
        own, shared = ({r.cells[0]: r.cells[-1] for r in s.rows} for s in built[name].sections)
        assert "±" in own["Matrix VSUGS [3 splits]"]
        assert "±" not in own["Gibbs sampler [1 split]"] + shared["Matrix VSUGS"]
        assert built[name].sections[1].heading.endswith("the 1 split that all methods ran")


def test_every_two_methods_and_every_chain_diagnostic_have_a_line(tmp_path):
    studies = {"energy": ["gibbs", "vsugs", "forest"]}
    inputs = write_inputs(tmp_path, studies, seeds=(0, 1, 2), gibbs_seeds=(0,), rhat=1.39)
    tables.run(**inputs, **csv_files(tmp_path), markdown=[], latex=[], names=[], departs=False)
    differences, convergence = (pd.read_csv(path) for path in csv_files(tmp_path).values())
    assert " ".join(differences) == "dataset metric method other difference low high"
    rmse = differences[differences.metric == "rmse"].set_index(["method", "other"])
    assert rmse.difference.to_dict() == pytest.approx(
        {
            ("gibbs", "vsugs"): 0.5809 - 0.446,  # on seed 0 alone, though later seeds score higher
            ("gibbs", "forest"): 0.5809 - 0.5,
            ("vsugs", "forest"): 0.446 - 0.5,
        }
    )
    assert ((rmse.low < rmse.difference) & (rmse.difference < rmse.high)).all()
    assert len(differences[differences.metric == "log_score"]) == 1
    assert " ".join(convergence) == "dataset seed quantity rhat ess"
    assert list(convergence.iloc[0]) == ["energy", 0, "log_likelihood", 1.39, 12]
    assert list(convergence.quantity[1:]) == ["n_occupied", "alpha_run: alpha"]


def test_the_six_tables_show_every_printed_figure_even_if_nothing_ran(tmp_path):
    built = tables.build(make_results(tmp_path, {}))
    shown = Counter(c for name in paper_tables() for row in rows(built[name]) for c in row)
    assert shown >= Counter(printed_cells().values())
    assert shown["not run"] == len(printed_cells())


def test_the_noted_misprints_are_the_only_wrong_means(tmp_path):
    wrong = {}
    for (*key, response), value in printed_cells().items():
        if response == "mean":
            average = fmean(float(printed_cells()[*key, y]) for y in PAPER_RESPONSES[key[0]])
            if abs(average - float(value)) > 2e-4:
                wrong[f"{key[0]}_{key[1]}"] = f"averages {average:.4f}"
    assert wrong.keys() == {"energy_train", "sarcos_train"}
    built = tables.build(make_results(tmp_path, {}))
    assert all(text in " ".join(built[name].notes) for name, text in wrong.items())


def test_a_users_method_appears_wherever_it_has_a_score(tmp_path):
    studies = {"energy": ["vsugs", "forest"], "NA": ["forest"]}
    built = tables.build(make_results(tmp_path, studies, responses=["Load"]))
    assert rows(built["energy_test"])[-1] == ["forest", "ours", *["0.5000"] * 6]
    (own,) = [table for table in built.values() if table.title == "NA: test error"]
    assert [column.heading for column in own.columns] == ["Method", "Load", "Mean"]
    assert ["forest", "0.50", "3", "–"] in rows(built["times"])
    assert [row[0] for row in rows(built["density_scores"])] == ["Matrix VSUGS"]


def test_simulated_data_says_so_whatever_its_label(tmp_path):
    built = tables.build(make_results(tmp_path, {"simulated": ["vsugs"], "energy": ["vsugs"]}))
    assert [section.heading for section in built["truth_distance"].sections] == ["Toy (simulated)"]
    text = "".join(map(as_markdown, built.values()))
    assert text.count("Toy") == text.count("Toy (simulated)") == 6


def test_sampled_alpha_stands_beside_the_papers(tmp_path):
    (energy,) = rows(tables.build(make_results(tmp_path, {"energy": ["vsugs"]}))["alpha"])
    assert energy[:6] == ["Energy", "3", "3", "3.25", "0.50", "2.00 to 4.00"]


def test_an_infinite_score_is_shown_and_not_dropped_from_the_mean(tmp_path):
    results = make_results(tmp_path, {"energy": ["gibbs"]}, seeds=(0, 1))
    results.scores["energy", "test", "gibbs", "mape", "mean", 1] = math.inf
    assert rows(tables.build(results)["energy_test"])[0][-1] == "∞"


@pytest.mark.parametrize("departs", [False, True])
def test_a_table_on_its_own_says_if_the_run_left_the_protocol(tmp_path, departs):
    files = {"markdown": [tmp_path / "table.md"], "latex": [tmp_path / "table.tex"]}
    inputs = write_inputs(tmp_path, {}) | csv_files(tmp_path)
    tables.run(**inputs, **files, names=["energy_test"], departs=departs)
    assert r"\label{tab:energy_test}" in files["latex"][0].read_text()
    for (path,) in files.values():
        assert ("not the paper's protocol" in path.read_text()) == departs


def test_every_table_compiles(tmp_path):
    studies = {"energy": ["gibbs", "vsugs", AWKWARD], AWKWARD: ["[a]", "*λΩ"]}
    names = [*paper_tables(), *further_tables(studies), "energy_paired"]
    names += ["chains", "convergence"]
    files = {
        kind: [tmp_path / f"table{i}.{suffix}" for i in range(len(names))]
        for kind, suffix in {"markdown": "md", "latex": "tex"}.items()
    }
    inputs = write_inputs(tmp_path, studies, seeds=(0, 1), responses=[AWKWARD])
    tables.run(**inputs, **files, **csv_files(tmp_path), names=names, departs=False)
    done = typeset([path.read_text() for path in files["latex"]], tmp_path)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
