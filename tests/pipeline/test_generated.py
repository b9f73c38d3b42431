"""A dataset that comes from a function."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.pipeline.runs import fit_own, predictions, split_files

RETURNED, SEEN = [], []
X, Y = np.arange(20.0).reshape(10, 2), np.arange(10.0) ** 2
TABLE = pd.DataFrame({"town": list("ab") * 5, "x": X[:, 0], "y": Y})


def make(seed, scale=1):
    SEEN.append((seed, scale))
    return RETURNED[-1]


def generated(train, test, *more, **settings):
    RETURNED.append((train, test, *more))
    return split_files([], source="function", checksums=[], generate=f"{__name__}:make", **settings)


class Recording:
    takes_table = True

    def fit(self, X, y, sample_weight=None, groups=None):
        SEEN.append((list(y), sample_weight, groups))

    def predict(self, X):
        return np.zeros(len(X))

    def predict_dist(self, X):
        return stats.norm(0, 50)


class Streaming(Recording):
    partial_fit = Recording.fit


def test_the_function_gets_the_seed_and_its_params_and_its_arrays_get_names():
    rows = generated((X[:7], Y[:7]), (X[7:], Y[7:]), seed=4, params={"scale": 2})
    assert SEEN[-1] == (4, 2)
    assert sorted(rows.train_rows) == list(range(7)) and rows.responses == ["y1"]
    assert rows.shown_rows() == [["x1", "x2", "y1"], [14, 15, 49], [16, 17, 64], [18, 19, 81]]


def test_two_data_frames_with_targets_are_the_same_as_two_pairs():
    whole = generated(TABLE[:7], TABLE[7:][["y", "x", "town"]], targets=["y"])
    pairs = generated(*((part[["town", "x"]], part["y"]) for part in (TABLE[:7], TABLE[7:])))
    assert whole.shown_rows() == pairs.shown_rows()
    assert_allclose(whole.X_train, pairs.X_train)


def test_weights_groups_and_chunks_reach_the_estimators_that_take_them():
    extras = {"weights": np.arange(7), "groups": list("aabbccd"), "chunks": [2, 2, 2, 2, 1, 1, 1]}
    truth = stats.norm(0, 50).logpdf(Y[7:]) + 0.25
    generated({"X": X[:7], "Y": Y[:7], **extras}, {"X": X[7:], "Y": Y[7:], "log_density": truth})
    scores, _ = fit_own(f"{__name__}:Recording")
    y, weights, groups = SEEN[-1]
    assert (y, list(weights), list(groups)) == (list(Y[:7]), list(range(7)), [0, 0, 1, 1, 2, 2, 3])
    assert scores["test", "kl", ""] == pytest.approx(0.25)
    fit_own(f"{__name__}:Streaming")
    assert [(y, list(weights)) for y, weights, _ in SEEN[-2:]] == [
        ([16, 25, 36], [4, 5, 6]),
        ([0, 1, 4, 9], [0, 1, 2, 3]),
    ]
    _, details = fit_own("sklearn.neighbors:KNeighborsRegressor")
    assert details["warnings"] == ["It got no weights, as its fit takes no sample_weight."]


def test_words_and_censored_values_are_read_as_in_a_table():
    grade = pd.Categorical(["low", "high"] * 5, ["low", "high"], ordered=True)
    rows = generated(
        (X[:7], pd.Series(grade[:7], name="g")), (X[7:], pd.Series(grade[7:], name="g"))
    )
    assert rows.levels == {"g": ["low", "high"]} and rows.test_cells.low[:, 0].tolist() == [1, 0, 1]
    fit_own("sklearn.linear_model:Ridge")
    assert predictions()["g"].tolist() == ["high", "low", "high"]
    rows = generated((X[:7], Y[:7]), (X[7:], ["3", ">=4", "5"]))
    assert rows.test_cells.high[:, 0].tolist() == [3, np.inf, 5]


def test_a_true_density_may_be_a_column():
    truth = stats.norm(0, 50).logpdf(Y[7:, None]) + 0.25
    generated((X[:7], Y[:7]), {"X": X[7:], "Y": Y[7:], "log_density": truth})
    assert fit_own(f"{__name__}:Recording")[0]["test", "kl", ""] == pytest.approx(0.25)


def test_labels_may_mix_words_and_numbers():
    mixed = pd.DataFrame({"town": ["a", 3] * 5})
    rows = generated((mixed, Y), (mixed, Y))
    assert rows.own_rows(rows.test_rows)[0]["town"].tolist() == ["a", "3"] * 5


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ((X, Y, X, Y), "must return two things"),
        ((TABLE, TABLE), "a data frame if the dataset has `targets`"),
        (((X, Y[:3]), (X, Y)), "training rows .* have 10 rows in X, but 3 in Y"),
        (((X, Y), (X[:, :1], Y)), r"\['x1', 'x2'\] for training, but \['x1'\] for the test"),
        (((X, Y), {"X": X, "Y": Y, "weights": Y}), "test rows .* have the key 'weights'"),
        (((TABLE, TABLE["y"]),) * 2, "two columns called 'y'"),
        (((X, Y), (X[:0], Y[:0])), "10 training and 0 test rows"),
        (((TABLE[["x"]], TABLE["y"][::-1]), (X, Y)), "index of Y has the labels of X's in another"),
        (((X, Y), (np.where(X == 5, np.inf, X), Y)), "test rows .* infinity in row 2, column 'x2'"),
        (({"X": X, "Y": Y, "chunks": [1, np.nan] * 5}, (X, Y)), "chunks contains NaN in row 1"),
        (((X, Y), {"X": X, "Y": Y, "log_density": X}), r"log_density has the shape \(10, 2\)"),
    ],
)
def test_what_the_function_returns_wrongly_is_named(returned, message):
    with pytest.raises(ValueError, match=message):
        generated(*returned)
