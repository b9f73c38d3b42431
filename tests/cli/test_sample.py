import numpy as np
import pytest

from densreg import load
from densreg.cli import predict
from tests.cli.support import X, csv_of, ok

pytestmark = pytest.mark.usefixtures("several_blocks")


@pytest.mark.parametrize("most_values", [500, 5000])
def test_draws_are_repeatable_independent_and_follow_each_rows_prediction(most_values, monkeypatch):
    monkeypatch.setattr(predict, "MAX_VALUES_DRAWN", most_values)
    draws = csv_of("sample model new.csv --draws 400 --seed 1")
    assert draws.equals(csv_of("sample model new.csv --draws 400 --seed 1"))
    assert list(draws.row) == list(np.repeat(range(1, 31), 400))
    assert list(draws.draw) == list(range(1, 401)) * 30 and draws.A.is_unique
    dist = load("model").predict_dist(X)
    errors = (draws.groupby("row")[["A", "B"]].mean() - dist.mean()) / (dist.std() / 20)
    assert np.abs(errors.to_numpy()).max() < 4.5


def test_draws_without_a_seed_differ():
    assert (
        ok("sample model new.csv --draws 1").stdout != ok("sample model new.csv --draws 1").stdout
    )
