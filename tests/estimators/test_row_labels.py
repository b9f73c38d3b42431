"""Errors and findings say as data which row and column they concern."""

import pickle

import numpy as np
import pandas as pd
import pytest

from densreg import DensityRegressor
from densreg.errors import CellError
from tests.samples import small, smooth

pytestmark = pytest.mark.filterwarnings("ignore::densreg.DataWarning")

LABELS = [f"r{k}" for k in range(40)]
X, Y = (
    pd.DataFrame(values, LABELS, list(names))
    for values, names in zip(smooth(40), ["ab", "AB"], strict=True)
)
ONES = pd.Series(1.0, LABELS)


def with_cell(table, value):
    changed = table.astype(object if isinstance(value, str) else float)
    changed.iloc[(3, 1)[: table.ndim]] = value
    return changed


@pytest.mark.parametrize(
    ("model", "argument", "table", "value", "fault"),
    [
        (small(), "X", X, np.nan, "empty"),
        (small(), "X", X, "n/a", "no number"),
        (small(), "y", Y, 1e200, "too large"),
        (DensityRegressor(), "X", X, 1e200, "too large"),
        (DensityRegressor(target_types={"B": (-99, 99)}), "y", Y, 100, "against its type"),
        (DensityRegressor(), "sample_weight", ONES, -1, "negative"),
        (DensityRegressor(), "groups", ONES, np.nan, "empty"),
    ],
)
def test_a_refused_cell_is_described_even_in_another_process(model, argument, table, value, fault):
    with pytest.raises(CellError) as caught:
        model.fit(**{"X": X, "y": Y, argument: with_cell(table, value)})
    error = pickle.loads(pickle.dumps(caught.value))
    np.testing.assert_equal(tuple(error.cell), (fault, argument, 3, table.ndim - 1, "r3", value))
    assert str(error) == str(caught.value) and "BadCell" not in str(error)


@pytest.mark.parametrize("make", [small, DensityRegressor])
def test_a_gross_response_is_labelled_even_if_it_is_found_after_its_call(make):
    gross = with_cell(Y, 9999)
    assert make().fit(X, gross).findings_.gross_labels == ("r3",)
    model = make().partial_fit(X[:5], gross[:5])
    assert not model.findings_.gross
    found = model.partial_fit(X[5:], gross[5:]).findings_
    assert (found.gross, found.gross_labels) == (((3, 1, 9999),), ("r3",))


def test_chunks_are_labelled_by_their_own_index_and_arrays_not_at_all():
    gross = with_cell(Y, 9999)
    chunks = [(X[:2], gross[:2]), (X[2:], gross[2:])]
    assert DensityRegressor().fit_chunks(lambda: chunks).findings_.gross_labels == ("r3",)
    assert small().fit(X.to_numpy(), gross.to_numpy()).findings_.gross_labels == (None,)
