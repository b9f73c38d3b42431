"""Knowing a table that the model has already learnt."""

import pandas as pd

from densreg.cli import saved
from tests.cli.support import ok, table


def test_a_table_is_known_again_in_another_format_and_order_or_with_more_rows():
    new = table(30, seed=1)
    assert ok("update model new.csv").stderr == ""
    new[::-1][["B", "z", "A", "x"]].assign(remark="again").to_excel("again.xlsx", index=False)
    assert "has the same rows" in ok("update model again.xlsx --out m").stderr
    pd.concat([new, table(5, seed=2)]).astype("float32").to_parquet("grown.parquet", index=False)
    assert "repeats most or all" in ok("update model grown.parquet --out m").stderr
    assert "flatter" in ok("evaluate model old.csv").stderr


def test_the_history_is_bounded(monkeypatch):
    monkeypatch.setattr(saved, "MAX_TABLES_REMEMBERED", 3)
    known = saved.History()
    for seed in range(5):
        fingerprint = saved.Fingerprint(known)
        fingerprint.add(table(20, seed))
        assert not fingerprint.repetition()
        known = fingerprint.remembered()
    assert len(known.digests) == len(known.marks) == 3
