import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from densreg.io.tables import ReadOptions
from densreg.pipeline.planning.config import READING_KEYS
from densreg.pipeline.planning.plan import Study
from tests.pipeline.runs import split_files, split_table
from tests.pipeline.support import resolved, write_sarcos_like

TABLE = pd.DataFrame(
    {"x": np.arange(50.0), "A": np.arange(50.0) ** 2, "flat": 0.1, "B b": np.sin(np.arange(50))}
)


def from_table(table=TABLE, **settings):
    return split_table(table, **{"targets": ["B b", "A"], "n_test": 10} | settings)


def from_sarcos(**settings):
    checksums = write_sarcos_like(Path())
    defaults = {"source": "sarcos_full", "checksums": list(checksums.values())}
    return split_files([Path(name) for name in checksums], **defaults | settings)


def test_rows_are_disjoint_and_standardised_by_the_training_rows_alone():
    rows = from_table(n_train=30)
    assert (len(rows.train_rows), len({*rows.train_rows, *rows.test_rows})) == (30, 40)
    assert rows.responses == ["B b", "A"]
    train, test = (TABLE.loc[part, ["x", "B b", "A"]] for part in (rows.train_rows, rows.test_rows))
    expected = (test - train.mean()) / train.std(ddof=0)
    assert_allclose(np.column_stack([rows.X_test[:, 0], rows.Y_test]), expected)
    assert_allclose(rows.X_train[:, 1], 0, atol=1e-12)


def test_the_seed_fixes_the_split_and_the_training_size_leaves_the_test_rows_alone():
    test_rows = from_table().test_rows
    assert_array_equal(from_table(n_train=5).test_rows, test_rows)
    assert set(from_table(seed=1).test_rows) != set(test_rows)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"targets": ["C"]}, "no column 'C'.* Correct `targets`"),
        ({"targets": list(TABLE)}, "no column left for an input"),
        ({"n_test": 49}, "datasets.d.n_test is 49, but the data has rows for at most 48"),
        ({"n_train": 41}, "datasets.d.n_train is 41, but the data has rows for at most 40"),
        ({"ignore": ["ID"]}, "no column 'ID'.* Correct `ignore`"),
        ({"table": TABLE.replace({"x": {6: "six"}})}, "line 8, column 'x': 'six'"),
        ({"table": TABLE.replace({"x": {6: np.inf}})}, "line 8, column 'x': 'inf'"),
        ({"table": TABLE.assign(A="high")}, "line 2, column 'A': 'high'"),
        ({"table": TABLE.assign(x=[f"r{i}" for i in range(50)]), "ignore": ["flat"]}, "no usable"),
        ({"ignore": ["b_B"]}, "'B b': It is in both `targets` and `ignore`"),
        ({"table": TABLE.assign(mean=1), "targets": ["mean"]}, "Rename the column 'mean'"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_with_the_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        from_table(**settings)


def test_text_and_empty_inputs_are_encoded_from_the_training_rows_alone():
    test_rows = from_table().test_rows
    table = TABLE.assign(town=["Oslo", "Rome"] * 25, ID=range(50))
    table.loc[::7, "x"] = np.nan
    rows = from_table(table, ignore=["ID", "flat"])
    x, town = table.loc[rows.train_rows, "x"], table.loc[rows.train_rows, "town"]
    assert rows.X_train.shape == (40, 4)
    expected = [x.fillna(x.median()), x.isna(), town == "Oslo", town == "Oslo"]
    for column, plain in zip(rows.X_train.T, expected, strict=True):
        assert_allclose(abs(np.corrcoef(column, plain)[0, 1]), 1)

    table.loc[test_rows, ["x", "town"]] = 1e6, "Lima"
    assert_array_equal(from_table(table, ignore=["ID", "flat"]).X_train, rows.X_train)


@pytest.mark.parametrize(
    ("cell", "remedy"),
    [
        ("it's --na x", """`na: ["it's --na x"]` if it"""),
        ("six", "`categorical: [x]` or `ignore: [x]`."),
        ("1,234", '`decimal: "."` or `decimal: ","`.'),
    ],
)
def test_a_remedy_names_config_keys_instead_of_flags(cell, remedy):
    table = pd.DataFrame({"x": [cell, *range(49)], "A": range(50)})[::-1]
    with pytest.raises(ValueError, match=re.escape(remedy)):
        from_table(table, targets=["A"])


def test_a_datasets_keys_reach_the_reader_and_dates_are_inputs():
    assert tuple(field.name for field in fields(ReadOptions)) == READING_KEYS
    lines = [f"0{1 + i % 9}/02/2020;{i % 2 + 7};{i if i else -9999};1,{i:03}" for i in range(30)]
    Path("t.csv").write_text("\n".join(["day;zone;x;Load", *lines]))
    entry = {"path": "t.csv", "targets": ["load"], "n_test": 5, "categorical": ["zone"]}
    entry |= {"decimal": ",", "date_order": "dmy", "na": [-9999], "sheet": 1}
    rows = split_files(
        [Path("t.csv")], **Study("d", resolved(datasets={"d": entry})).split_settings("seed0")
    )
    assert_allclose(np.corrcoef(rows.X_train[:, 0], rows.train_rows % 9)[0, 1], 1)
    assert_allclose(np.corrcoef(rows.Y_train[:, 0], rows.train_rows)[0, 1], 1)
    assert "'zone' is text, with an indicator for 2 of its 2 training levels" in " ".join(
        rows.notes
    )
    assert any("'x' has empty cells (1)" in note for note in rows.notes)


GROUPED = TABLE.assign(patient=[f"p{i**2 // 200}" for i in range(50)])


@pytest.mark.parametrize("group", [None, "patient"])
def test_folds_test_every_row_once_and_keep_groups_whole(group):
    splits = [from_table(GROUPED, n_test=None, folds=3, fold=k, group=group) for k in (1, 2, 3)]
    assert sorted(np.concatenate([rows.test_rows for rows in splits])) == list(range(50))
    for rows in splits:
        train, test = (set(GROUPED.patient[part]) for part in (rows.train_rows, rows.test_rows))
        assert train.isdisjoint(test) == bool(group)
        assert ("patient" in rows.own_rows(rows.test_rows)[0]) != bool(group)
    assert len({rows.job_seed("fit") for rows in splits}) == 3


def test_a_random_split_holds_out_whole_groups():
    rows = from_table(GROUPED, group="patient", n_test=12)
    assert set(GROUPED.patient[rows.train_rows]).isdisjoint(GROUPED.patient[rows.test_rows])
    assert abs(len(rows.test_rows) - 12) <= GROUPED.patient.value_counts().max() / 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"folds": 14, "fold": 1}, "folds is 14, but the data has only 13 groups"),
        ({"group": "nurse"}, "no column 'nurse'.* Correct `group`"),
        ({"table": GROUPED.replace("p0", None)}, "'patient' is empty in 15 rows"),
        ({"table": GROUPED.assign(patient="all")}, "leaves 0 training"),
    ],
)
def test_groups_that_cannot_be_split_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        from_table(**{"table": GROUPED, "group": "patient"} | settings)


def test_a_test_file_is_matched_by_name_and_read_like_the_training_file():
    table = TABLE.assign(zone=["a", "b", "c", "7"] * 10 + ["7"] * 10)
    table[:40].to_csv("train.csv", index=False)
    table[40:].iloc[:, ::-1].assign(extra=1).to_csv("test.csv", index=False)
    settings = {"source": "table", "checksums": [], "targets": ["A"]}
    rows = split_files([Path("train.csv"), Path("test.csv")], **settings)
    X, Y = rows.own_rows(rows.test_rows)
    assert sorted(rows.train_rows) == list(range(40))
    assert X["zone"].tolist() == ["7"] * 10
    assert_allclose(Y["A"], table["A"][40:])
    table[40:].drop(columns="x").to_csv("test.csv", index=False)
    with pytest.raises(ValueError, match=r"test\.csv.*no column 'x'"):
        split_files([Path("train.csv"), Path("test.csv")], **settings)


def test_rows_with_an_empty_response_are_left_out_and_counted():
    rows = from_table(TABLE.assign(A=TABLE["A"].mask(TABLE.index < 3)))
    assert {*rows.train_rows, *rows.test_rows} == set(range(3, 50))
    left_out, learnt = rows.notes
    assert left_out == "Rows left out for an empty response: 3 of 50."
    assert "DensityRegressor learns" in learnt and rows.partial_rows.tolist() == [0, 1, 2]


def test_full_sarcos_keeps_the_published_split_and_its_leak():
    rows = from_sarcos()
    assert (rows.X_train.shape, rows.Y_test.shape) == ((400, 21), (40, 7))
    assert rows.responses == [f"y{t}" for t in range(1, 8)]
    assert set(map(tuple, rows.X_test)) <= set(map(tuple, rows.X_train))


def test_a_split_keeps_the_sources_own_rows_and_names():
    table = TABLE.assign(town=["Oslo", None] * 25, day=pd.date_range("2020", periods=50), gap=None)
    rows = from_table(table)
    X, Y = rows.own_rows(rows.test_rows)
    assert list(X) == ["x", "flat", "town", "day", "gap"]
    for name in ("town", "day"):
        assert X[name].dropna().tolist() == table[name][rows.test_rows].dropna().tolist()
    assert_allclose(Y, table.loc[rows.test_rows, ["B b", "A"]])

    rows = from_sarcos()
    X, Y = rows.own_rows(rows.train_rows)
    assert (X.shape, list(Y)) == ((400, 21), rows.responses)
    assert_allclose(Y, rows.y_mean + rows.y_scale * rows.Y_train)


def test_removing_the_leak_drops_exactly_the_test_rows_from_training():
    rows = from_sarcos(remove_leak=True)
    assert sorted(rows.train_rows) == [row for row in range(400) if row % 10]
    assert_array_equal(rows.test_rows, np.arange(400, 440))


def test_a_published_file_with_another_checksum_is_refused():
    with pytest.raises(ValueError, match=r"sarcos_inv\.mat is not the expected file"):
        from_sarcos(checksums=["0" * 64] * 2)
