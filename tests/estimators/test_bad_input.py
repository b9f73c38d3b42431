import numpy as np
import pandas as pd
import pytest

from tests.samples import file_bytes, small, smooth

X, Y = (
    pd.DataFrame(values, columns=list(names))
    for values, names in zip(smooth(40), ["ab", "AB"], strict=True)
)


def with_cell(frame, value):
    changed = frame.astype(object if isinstance(value, str) else float)
    changed.iloc[3, 1] = value
    return changed


BAD_ROWS = [
    (with_cell(X, np.nan), Y, "X contains NaN in row 3, column 'b'"),
    (X, with_cell(Y, np.inf), "y contains infinity in row 3, column 'B'"),
    (X, with_cell(Y, 1e200), r"1e\+200 in row 3"),
    (with_cell(X, "n/a"), Y, "Column 'b' of X must be numeric"),
    (X.assign(b=pd.Timestamp("2020-01-01")), Y, "Column 'b' of X must be numeric"),
    (X, Y[:-1], "X has 40 rows and y has 39"),
    (X[:0], Y[:0], "0 sample"),
    (X["a"].to_numpy(), Y, "Reshape your data"),
    (X, None, "y is None"),
]
OTHER_COLUMNS = [
    (X[["b", "a"]], Y, "another order"),
    (X.rename(columns={"b": "c"}), Y, r"missing: \['b'\]; not seen in training: \['c'\]"),
    (X.assign(id=1), Y, r"not seen in training: \['id'\]"),
    (X, Y[["B", "A"]], "names of y differ"),
    (np.ones((40, 3)), Y, "X has 3 features"),
    (X, np.ones(40), "y has 1 columns"),
]


@pytest.mark.parametrize(
    ("call", "inputs", "responses", "cause"),
    [("fit", *case) for case in BAD_ROWS]
    + [(call, *case) for call in ("partial_fit", "log_score") for case in BAD_ROWS + OTHER_COLUMNS],
)
def test_bad_rows_are_refused_and_the_model_stays(call, inputs, responses, cause, tmp_path):
    model = small().fit(X, Y)
    before = file_bytes(model, tmp_path)
    with pytest.raises(ValueError, match=cause):
        getattr(model, call)(inputs, responses)
    assert file_bytes(model, tmp_path) == before


@pytest.mark.filterwarnings("ignore::densreg.DataWarning")
@pytest.mark.parametrize("seen", [5, 30])
def test_unscaled_huge_inputs_are_refused_and_the_stream_goes_on(seen, tmp_path):
    model = small(basis="linear", standardize=False).partial_fit(X[:seen], Y[:seen])
    before = file_bytes(model, tmp_path)
    with pytest.raises(ValueError, match="standardize=True"):
        model.partial_fit(X[:5] + 1e8, Y[:5])
    assert file_bytes(model, tmp_path) == before
    assert np.isfinite(model.partial_fit(X, Y).log_score(X, Y))
