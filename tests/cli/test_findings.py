"""What `densreg fit` says of unusual rows, and whether its advice works."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.cli.support import csv_of, ok, save, table


def test_rare_but_repeated_extremes_are_learnt_without_a_warning():
    frame = table(300)
    frame.loc[::50, "A"] = 2000 + 100 * np.arange(6)
    save(frame, "claims.csv")
    assert "far from the rest" not in ok("fit claims.csv --targets A --out m").stderr
    chance = csv_of("predict m new.csv --probability 'A>1000'").iloc[:, -1].mean()
    assert 0.01 < chance < 0.04


def test_copies_and_codes_are_warned_of_and_the_advice_works():
    frame = table(60)
    frame.loc[::5, "A"] = -200
    save(pd.concat([frame, frame]), "twice.csv")
    said = ok("fit twice.csv --targets A --out m").stderr
    assert re.search("^Warning: 60 of the 120 stored rows are copies", said, re.MULTILINE)
    assert re.search("^Warning: 'A' is exactly -200.*--na -200", said, re.MULTILINE)
    assert "exactly" not in ok("fit twice.csv --targets A --out m --na -200").stderr


@pytest.mark.slow
def test_groups_that_nobody_names_need_no_warning():
    rng, patient = np.random.default_rng(0), np.repeat(np.arange(60), 5)
    frame = pd.DataFrame(rng.normal(size=(60, 3))[patient], columns=["age", "height", "mass"])
    frame["dose"], frame["patient"] = rng.normal(size=300), patient
    frame["y"] = frame.dose + rng.normal(size=60)[patient] + rng.normal(0, 0.2, 300)
    save(frame, "t.csv")
    assert "Warning" not in ok("fit t.csv --targets y --ignore patient --out m").stderr
