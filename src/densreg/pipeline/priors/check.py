"""Check the observed statistics against the draws under the base prior."""

import json
from pathlib import Path
from typing import Any

from densreg.distributions.arguments import column_names
from densreg.io.files import write_csv
from densreg.io.tables import ReadOptions
from densreg.pipeline.measure import measuring
from densreg.pipeline.priors.observed_file import read_observed
from densreg.pipeline.priors.pieces import read_statistics
from densreg.pipeline.priors.search import naming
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
