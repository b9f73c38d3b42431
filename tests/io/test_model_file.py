import os
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from densreg.io.model_file import read_record, write_record
from densreg.io.records import as_singles
from tests.support import mode_of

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


@pytest.mark.usefixtures("open_umask")
@pytest.mark.parametrize("before", [None, 0o600, 0o640, 0o400])
def test_a_file_is_private_from_its_first_byte_and_an_old_one_keeps_its_mode(
    before, tmp_path, monkeypatch
):
    path, while_writing = tmp_path / "file", []
    if before:
        path.touch(before)

    def look(*_, **__):
        while_writing.extend(map(mode_of, tmp_path.glob(".partial-*")))

    monkeypatch.setattr("densreg.io.model_file.npy.write_array", look)
    write_record(path, {"rows": DOUBLES})
    assert (while_writing, mode_of(path)) == ([0o600], before or 0o600)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to any group")
@pytest.mark.parametrize("is_member", [True, False])
def test_another_group_never_gains_a_files_rights(is_member, tmp_path, monkeypatch):
    path = tmp_path / "file"
    path.touch(0o640)
    os.chown(path, -1, 4321)
    if not is_member:
        monkeypatch.setattr(os, "chown", Mock(side_effect=PermissionError))
    write_record(path, {})
    assert (path.stat().st_gid == 4321, mode_of(path)) == (is_member, 0o640 if is_member else 0o600)
