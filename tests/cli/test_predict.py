import pandas as pd
import pytest

from densreg import load
from tests.cli.support import X, csv_of, refused

pytestmark = pytest.mark.usefixtures("several_blocks")


def test_predict_writes_the_librarys_answers():
    limits = "--probability 'A<13,b<=19' --probability '11 < A < 13, B>17'"
    found, dist = (
        csv_of(f"predict model new.csv --quantiles .1 {limits}"),
        load("model").predict_dist(X),
    )
    expected = {
        f"{name}_{answer}": values[:, t]
        for t, name in enumerate("AB")
        for answer, values in [
            ("mean", dist.mean()),
            ("std", dist.std()),
            ("q0.1", dist.quantile(0.1)),
        ]
    }
    expected["P(A<13,b<=19)"] = dist.probability(upper={"A": 13, "B": 19})
    expected["P(11 < A < 13, B>17)"] = dist.probability({"A": 11, "B": 17}, {"A": 13})
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected), rtol=1e-8)


def test_a_level_in_percent_is_refused():
    assert "between 0 and 1" in refused("predict model new.csv --quantiles 5,95")
