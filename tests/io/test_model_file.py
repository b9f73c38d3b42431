import numpy as np
import pytest
from numpy.testing import assert_array_equal

from densreg.io.model_file import read_record, write_record
from densreg.io.records import as_singles

N = 10_000
DOUBLES = np.append(np.random.default_rng(0).normal(size=N - 1), np.nan)


@pytest.mark.parametrize(
    ("array", "width"),
    [
        (np.arange(N) % 128, 1),
        (np.arange(N) % 129, 2),
        (-4 * np.arange(N), 4),
        (2**40 + np.arange(N), 8),
        (as_singles(DOUBLES), 4),
        (DOUBLES, 8),
        (np.full(N, 1e300), 8),
    ],
)
def test_an_array_is_written_as_narrow_as_it_can_be_and_read_as_it_was(array, width, tmp_path):
    write_record(tmp_path / "file", {"array": array})
    assert_array_equal(read_record(tmp_path / "file")["array"], array, strict=True)
    assert (tmp_path / "file").stat().st_size // N == width
