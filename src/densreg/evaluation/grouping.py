"""Sorting rows into the groups that `evaluate` scores apart."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from densreg._typing import TableLike
from densreg.estimators.validation import check_order_of, one_for_each_row

MAX_EVALUATED_GROUPS = 500
EMPTY_GROUP = "(empty)"
_MAX_UNBINNED_VALUES, _N_GROUP_BINS = 12, 5


def groups_of(by: Any, X: TableLike) -> pd.Series:
    """Each row's group, as a categorical series. Numbers or dates with many values are binned."""
    if isinstance(by, Hashable) and not isinstance(by, tuple | range):
        frame = pd.DataFrame(X)
        if by not in frame.columns:
            raise ValueError(
                f"by={by!r} is no column of X, which has {list(frame.columns)}. Name one of them, "
                "or give a label for each row."
            )
        by = frame[by]
    check_order_of("by", by, X)
    labels = one_for_each_row(pd.Series(by) if isinstance(by, pd.Categorical) else by, "by", len(X))
    if labels.dtype.kind in "iufmM" and labels.nunique() > _MAX_UNBINNED_VALUES:
        labels = _binned(labels)
    elif labels.dtype.kind == "f" and (labels.dropna() % 1 == 0).all():
        labels = labels.convert_dtypes()
    groups = labels.astype("category")
    if groups.nunique() > MAX_EVALUATED_GROUPS:
        raise ValueError(
            f"There are {groups.nunique():,} groups, and at most {MAX_EVALUATED_GROUPS} can be "
            "evaluated. Group the rows by something coarser."
        )
    if groups.isna().any():
        groups = groups.cat.set_categories([*dict.fromkeys([*groups.cat.categories, EMPTY_GROUP])])
        groups = groups.fillna(EMPTY_GROUP)
    return groups


def _binned(values: pd.Series) -> pd.Series:
    """Bins of about equally many rows, named by their ends. Equal values share a bin."""
    bins = (values.rank(method="min") - 1) * _N_GROUP_BINS // values.count()
    ends = values.groupby(bins.to_numpy(float, na_value=np.nan)).agg(["min", "max"])
    if values.dtype.kind == "M":
        forms = ["%Y-%m-%d", "%Y-%m-%d %H:%M", ""]
    else:
        forms = [f",.{digits}g" for digits in range(4, 18)] if values.dtype.kind == "f" else [""]
    for form in forms:  # the first that tells the ends apart
        written = ends.map(lambda end, f=form: format(end, f))
        if written.stack().nunique() == ends.stack().nunique():
            break
    names = [" to ".join(dict.fromkeys(pair)) for pair in written.to_numpy()]
    codes = ends.index.get_indexer(bins.to_numpy(float, na_value=np.nan))
    return pd.Series(pd.Categorical.from_codes(codes, names), values.index, name=values.name)
