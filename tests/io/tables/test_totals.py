import pytest

from tests.io.tables.support import HEADER, opened

LOADS = "a,1.5,10\nb,2.25,20\nc,3,35\nd,4,15\n"


@pytest.mark.parametrize(
    ("rows", "n_rows", "note"),
    [
        (LOADS + ",10.75,80\n", 4, "Left out a row of totals at line 6"),
        (LOADS + "Всего,10.75,80\n\nSource: us\n", 4, "Left out a row of totals at line 6"),
        (LOADS + ",,80\n", 5, "Read line 6, whose 'y' is the sum"),
        ("All,10.75,80\n" + LOADS, 5, "Read line 2, whose 'x' is the sum"),
        (LOADS + "e,10.75,80\n", 5, "Read line 6, whose 'x' is the sum"),
        (LOADS + "b,10.75,80\n", 5, "Read line 6"),
        ("Oslo,1,10\nRome,2,20\nBergen,3,35\nDover,6,65\n", 4, "Read line 5"),
        ("Oslo,1,10\nRome,2,20\nBergen,3,35\nOverall,6,65\n", 3, "Left out a row of totals"),
        ("1,1,10\n2,2,20\n3,3,35\n4,6,65\n", 4, "Read line 5"),
        (LOADS + "e,10,70\n", 5, None),
        (LOADS + "e,99999,99999\nf,99999,99999\n", 6, None),
    ],
)
def test_a_row_of_totals_is_told_by_its_numbers(rows, n_rows, note):
    with opened(f"{HEADER}\n{rows}") as table:
        assert len(table.read({"y": None})) == n_rows
        assert note in " ".join(table.notes) if note else not table.notes


@pytest.mark.parametrize("label", ["Subtotal", "Sub-total:", "North Total", "Total"])
@pytest.mark.parametrize("sums", ["10.75,80", ",80", "2.69,80"])
@pytest.mark.parametrize("rows", [LOADS, "2019,1.5,10\n2020,2.25,20\n2021,3,35\n2022,4,15\n"])
def test_subtotals_are_left_out_and_named(label, sums, rows):
    group = f"{rows}{label},{sums}\n"
    with opened(f"{HEADER}\n{group * 3}Grand Total,32.25,240\n") as table:
        assert table.read(dict.fromkeys(table.names))["y"].tolist() == [10, 20, 35, 15] * 3
        assert f"labelled like '{label}', at lines 6, 11" in " ".join(table.notes)


def test_a_level_that_is_called_subtotal_is_data():
    rows = "Partial,1.5,10\nSubtotal,2,20\nTotal,3,35\nPartial,4,15\nTotal Energies,1,2\n"
    with opened(f"{HEADER}\n{rows * 3}") as table:
        assert len(table.read({"y": None})) == 15
        assert "Read 3 rows labelled like 'Subtotal', at lines 3, 8 and 13" in table.notes[0]


@pytest.mark.parametrize("summary", ["Subtotal,,30,70", "North,Subtotal,1.5,3.5"])
def test_a_subtotal_need_not_be_a_sum(summary):
    rows = f"North,a,1,2\nNorth,b,2,5\n{summary}\n"
    with opened(f"region,{HEADER}\n{rows * 2}South,c,1,1\n") as table:
        assert table.read({"y": None})["y"].tolist() == [2, 5, 2, 5, 1]
