"""Finding a model's columns in a table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.support import NEW, X, Y, csv_of, ok, refused, save, table
from tests.samples import small

pytestmark = pytest.mark.usefixtures("several_blocks")


def test_columns_are_found_by_name_and_a_missing_one_is_named():
    save(NEW.assign(id=1)[["id", "z", "x"]].rename(columns={"z": " Z "}), "t.csv", sep=";")
    assert ok("predict model t.csv").stdout == ok("predict model new.csv").stdout
    save(NEW.rename(columns={"z": "c"}), "t.csv")
    assert "t.csv lacks 'z'" in refused("predict model t.csv")


def test_a_name_of_digits_is_not_taken_for_a_position():
    small().fit(X.set_axis(["x", "1"], axis=1), Y).save("m")
    assert "lacks '1'" in refused("predict m new.csv")


def test_a_table_without_a_header_is_matched_by_position_only_where_that_is_clear():
    save(NEW[["A", "x", "B", "z"]], "all.csv", header=False)
    save(X, "inputs.csv", header=False)
    save(NEW[["x", "z", "A"]], "three.csv", header=False)
    ok("fit all.csv --targets 1,3 --out m")
    assert ok("predict m inputs.csv").stdout == ok("predict m all.csv").stdout
    assert "unclear which is which" in refused("predict m three.csv")
    assert "without a header" in refused("predict m new.csv")
    assert "--header-line 0" in refused("predict model inputs.csv")
    assert (
        ok("predict model inputs.csv --header-line 0").stdout == ok("predict model new.csv").stdout
    )


def test_empty_last_columns_without_a_header_are_matched_only_where_that_is_clear():
    save(NEW, "all.csv", header=False)
    save(NEW.assign(B=np.nan), "gaps.csv", header=False)
    ok("fit all.csv --targets 3,4 --method vsugs --out m")
    assert ok("predict m gaps.csv").stdout == ok("predict m all.csv").stdout
    ok("fit all.csv --targets 1 --method vsugs --out m")
    assert "3 columns before 1 empty one" in refused("predict m gaps.csv")


def test_words_alone_need_no_header_and_a_new_level_is_named():
    save(NEW.assign(x=["brick", "wood"] * 15)[["x", "A"]], "t.csv", header=False)
    ok("fit t.csv --targets 2 --out m")
    assert "Warning" not in ok("predict m t.csv").stderr
    Path("t.csv").write_text("wood\nWood\nbrick\nwod\nWood\n")
    result = ok("predict m t.csv")
    assert len(result.stdout.splitlines()) == 6
    assert "new to the model in 3 rows (lines 2, 4 and 5): 'Wood' and 'wod'." in result.stderr


def test_a_model_of_arrays_takes_columns_in_their_order():
    model = small().fit(X.to_numpy(), Y.to_numpy())
    model.save("m")
    np.testing.assert_allclose(
        csv_of("predict m new.csv").y2_mean, model.predict(X.to_numpy())[:, 1]
    )
    assert "in their order" in ok("update m new.csv").stderr
    save(NEW.assign(id=1), "t.csv")
    assert "Name them x1 and x2" in refused("predict m t.csv")


def test_a_model_that_knew_only_one_row_of_names_still_finds_its_columns():
    rows = table(30)
    inputs = rows[["x", "z"]].set_axis(["in (column 1)", "in (column 2)"], axis=1)
    small().fit(inputs, rows[["A"]]).save("m")
    save(inputs, "clean.csv")
    levels = pd.MultiIndex.from_product([["in", "out"], ["first", "second"]])
    save(rows.set_axis(levels, axis=1), "levels.csv")
    assert csv_of("predict m levels.csv").equals(csv_of("predict m clean.csv"))
