"""What `DensityRegressor` tells its user of the rows that it has just learnt from."""

import numpy as np

from densreg.density.dependence import FoldedSample
from densreg.density.layout import Variables
from densreg.density.responses.outliers import code_cells
from densreg.density.rows import StoredRows
from densreg.errors import DataWarning
from densreg.estimators.findings import CopiedRows, Findings, Range

NOTABLE_COPIES = 0.01
GROUPS_ADVICE = (
    "The intervals hold for more rows of these groups, and are too narrow for new ones. To predict "
    "new groups, name each row's group with `groups` (in the command, --group)."
)


def warn_of_sample(
    findings: Findings,
    layout: Variables,
    ordinary: Range,
    stored: StoredRows,
    sample: FoldedSample,
    grouped_by: list[int] | None,
) -> None:
    """Warn of copies, groups, gaps and codes, each only once."""
    if sample.n_copies > NOTABLE_COPIES * len(stored):
        message = (
            f"{sample.n_copies:,} of the {len(stored):,} stored rows are copies of others. Each "
            "counts, but is held out with its original. Remove any that were entered by mistake."
        )
        findings.warn_once("copies", CopiedRows(message))

    if grouped_by is not None:
        names = [layout.columns.inputs[k] for k in grouped_by]
        sign = f"share their values of {names}" if names else "have nearly the same inputs"
        message = f"The rows look grouped: sets of them {sign}, and err alike. {GROUPS_ADVICE}"
        findings.warn_once("groups", DataWarning(message))
    for name, y in zip(layout.columns.responses, stored.Y.T, strict=True):
        if len(groups := stored.groups[~np.isnan(y)]) >= 10 and np.all(groups == groups[0]):
            which = "rows" if len(groups) == len(y) else f"rows that have {name!r}"
            message = f"All {which} are of one group, so the intervals hold only for that group."
            findings.warn_once(
                f"one group: {which}", DataWarning(f"{message} `groups` needs several.")
            )

    _warn_of_gaps(findings, layout.columns.responses, ~np.isnan(stored.Y))
    Y = layout.restored(sample.rows.Y)
    learnt = code_cells(Y) & ~ordinary.outside(sample.rows.Y)
    for t in np.flatnonzero(learnt.any(axis=0)):
        name, code = layout.columns.responses[t], f"{Y[learnt[:, t], t][0]:.9g}"
        message = (
            f"{name!r} is exactly {code} in {learnt[:, t].sum():,} of {len(Y):,} rows, apart from "
            "its other values, and is learnt so. If that stands for an empty cell, make it NaN "
            f"(in the command, --na {code})."
        )
        findings.warn_once(f"{code} in {name}", DataWarning(message))


def _warn_of_gaps(findings: Findings, names: list[str], there: np.ndarray) -> None:
    counts = there.T.astype(float) @ there
    for t in np.flatnonzero(counts.diagonal() == 0):
        message = f"{names[t]!r} has no value yet, so its predictions mean nothing."
        findings.warn_once(f"no {names[t]}", DataWarning(message))
    for s, t in np.argwhere((counts == 0) & np.outer(*[counts.diagonal() >= 10] * 2))[:1]:
        message = (
            f"No row has both {names[s]!r} and {names[t]!r}, so the model cannot know how they "
            "depend on each other. Do not rely on its answers about both at once."
        )
        findings.warn_once("never together", DataWarning(message))
