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
        (LOADS + "e,10,70\n", 5, None),
        (LOADS + "e,99999,99999\nf,99999,99999\n", 6, None),
    ],
)
def test_a_row_of_totals_is_told_by_its_numbers(rows, n_rows, note):
    with opened(f"{HEADER}\n{rows}") as table:
        assert len(table.read({"y": None})) == n_rows
        assert note in " ".join(table.notes) if note else not table.notes
