from densreg.io.files import text_cell


def test_a_long_run_of_spaces_is_told_from_a_number():
    """A pattern that backtracked would take hours over these."""
    start = "-1" + " " * 10**6
    assert (text_cell(f"{start}z"), text_cell(f"{start}%")) == (f"'{start}z", f"{start}%")
