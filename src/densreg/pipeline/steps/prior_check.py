"""Check a table of observed statistics against the draws under the base prior."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from densreg._typing import NUMBER
from densreg.distributions.arguments import column_names
from densreg.io.files import write_csv
from densreg.io.tables import ReadOptions, Table, open_table
from densreg.io.tables.columns import find_name
from densreg.io.tables.options import Option
from densreg.pipeline.measure import measuring
from densreg.pipeline.steps.prior_simulation import naming, read_statistics
from densreg.plots.style import save
from densreg.priorcheck.observed import conflict_of


def run(
    *,
    at_base: Path,
    observed: Path,
    statistics: Path,
    summary: Path,
    images: list[Path],
    key: str,
    reading: dict[str, Any],
    bandwidth: float | None = None,
) -> None:
    draws = read_statistics([at_base])
    with naming(f"{key}.observed"), measuring() as measured:
        values, notes = read_observed(
            observed, ReadOptions.from_config(reading), column_names(draws), draws.shape[1]
        )
        conflict = conflict_of(draws.set_axis(values.index, axis=1), values, bandwidth=bandwidth)
    table = conflict.statistics.reset_index(names="statistic")
    write_csv(statistics, table.columns, table.itertuples(index=False))
    save(conflict.plot(), *images)

    findings = {
        "pvalue": conflict.pvalue,
        "se": conflict.se,
        "verdict": conflict.verdict,
        "conflicting": list(conflict.conflicting),
        "statistics": table.to_dict("records"),
        "failed": conflict.failed,
        "notes": notes,
        "warnings": measured.warnings,
    }
    summary.write_text(json.dumps(findings, indent=2) + "\n")


def read_observed(
    path: Path, options: ReadOptions, names: list[str] | None, n_statistics: int
) -> tuple[pd.Series, list[str]]:
    """The values in the simulator's order, and what the reader worked out.

    The table has one row of them, or a line for each. They are matched by name if both the
    simulator and the table have names.
    """
    with open_table(path, options, spell=Option.as_config_key) as table:
        n_rows = len(table.read({table.names[0]: "text"}))
        values = _down(table, names) if n_rows > 1 or not table.has_header else None
        if values is None and n_rows == 1:
            values = _across(table, names)
        notes = table.notes
    if values is None or len(values) != n_statistics:
        hint = "" if table.has_header else " If its first line holds names, set `header_line: 1`."
        raise ValueError(
            f"{path} has {n_rows:,} by {len(table.names):,} cells, but the simulator returns "
            f"{names or n_statistics} for each row. Give one row with the same statistics of your "
            f"data, not the data itself.{hint}"
        )
    if names:
        values.index = pd.Index(names)
    if values.isna().any():
        raise ValueError(f"{path} has no value for the statistic {values.isna().idxmax()!r}.")
    return values, notes


def _across(table: Table, names: list[str] | None) -> pd.Series:
    columns = [table.find(name) for name in names] if names and table.has_header else table.names
    row = table.read(dict.fromkeys(columns, NUMBER))[columns].iloc[0]
    return row if table.has_header else row.reset_index(drop=True)


def _down(table: Table, names: list[str] | None) -> pd.Series | None:
    """Bare numbers, as NumPy saves a vector, or each after its name, as pandas saves a series."""
    if len(table.names) == 1 and not table.has_header:
        return table.read({table.names[0]: NUMBER}).iloc[:, 0].reset_index(drop=True)
    if len(table.names) != 2:
        return None
    label, value = table.names
    labels = table.read({label: None})[label].dropna()  # pandas writes ",0" above a series
    if pd.api.types.is_numeric_dtype(labels) or not labels.is_unique:
        return None
    values = table.read({value: NUMBER})[value].loc[labels.index].set_axis(labels.astype(str))
    return values[[find_name(name, list(values.index)) for name in names]] if names else values
