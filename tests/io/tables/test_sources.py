import gzip
import io
import os
import sys
import threading

import pytest

from densreg.io.tables import TableError, open_table
from tests.io.tables.support import CLEAN, EXPECTED


def test_standard_input_can_be_read_twice(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    with open_table("-") as table:
        assert table.label == "standard input"
        assert [table.read({name: None})[name].tolist() for name in EXPECTED] == [
            *EXPECTED.values()
        ]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode()], daemon=True).start()
    with open_table(pipe) as table:
        assert table.read({"y": None})["y"].tolist() == EXPECTED["y"]


def test_a_missing_file_is_named():
    with pytest.raises(TableError, match=r"no\.csv: It cannot be opened"), open_table("no.csv"):
        pass
