"""Which columns are responses, inputs, the group and the weight."""

from pathlib import Path

import pytest

from densreg.io.tables import TableError, open_table
from densreg.io.tables.options import Option
from densreg.io.tables.table import roles


@pytest.fixture
def table():
    Path("t.csv").write_text("id,Site No,x,w,A,B\n1,7,0.5,1,2.5,3\n2,8,1.5,2,3.5,4\n")
    with open_table("t.csv", spell=Option.as_flag) as table:
        yield table


def test_typed_names_find_their_columns_and_the_rest_are_inputs():
    Path("t.csv").write_text("id,Site No,x,A,B\n1,7,0.5,2.5,3\n2,8,1.5,3.5,4\n")
    with open_table("t.csv") as table:
        found = roles(table, targets=["b", "4"], ignore=["ID"], categorical=["site_no"])
    assert found.targets == ["B", "A"]
    assert found.inputs == {"Site No": "category", "x": None}
    assert (found.group, found.weight) == (None, None)


def test_a_group_or_a_weight_may_also_be_ignored_and_a_group_be_categorical(table):
    found = roles(
        table, targets=["A"], ignore=["id", "w", "B"], categorical=["id"], group="1", weight="W"
    )
    assert (list(found.inputs), found.group, found.weight) == (["Site No", "x"], "id", "w")
    cells = table.read(found.kinds)
    assert list(cells) == ["Site No", "x", "A", "id", "w"]
    assert cells["id"].dtype == "category"


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"targets": []}, "t.csv: --targets names no column"),
        ({"targets": ["A", "a"]}, "t.csv, column 'A': It is twice in --targets"),
        ({"ignore": ["a"]}, "column 'A': It is in both --targets and --ignore"),
        ({"group": "A"}, "both --targets and --group"),
        ({"weight": "A"}, "both --targets and --weight"),
        ({"ignore": ["w"], "group": "w", "weight": "w"}, "both --group and --weight"),
        ({"categorical": ["A"]}, "in --categorical, but is no input"),
        ({"categorical": ["x"], "ignore": ["x"]}, "in --categorical, but is no input"),
        ({"group": "nurse"}, "no column 'nurse'.* Correct --group"),
        ({"ignore": ["1", "2", "3", "4", "6"]}, "no column left .* in --targets and --ignore\\."),
    ],
)
def test_roles_that_clash_are_refused_in_the_words_of_the_caller(table, named, message):
    with pytest.raises(TableError, match=message):
        roles(table, **{"targets": ["A"]} | named)


def test_a_config_is_told_its_keys(table):
    with (
        open_table("t.csv", spell=Option.as_config_key) as configured,
        pytest.raises(TableError, match="both `targets` and `ignore`"),
    ):
        roles(configured, targets=["A"], ignore=["A"])
