"""`densreg evaluate`."""

import json
import math
import warnings
from collections.abc import Iterator
from functools import reduce
from operator import add

from densreg.cli import console
from densreg.cli.history import Fingerprint
from densreg.cli.matching import matched
from densreg.cli.rows import Rows, opened
from densreg.cli.saved import Saved
from densreg.cli.summary import figure, log_score_line
from densreg.evaluation import Evaluation, evaluate
from densreg.evaluation.held_out import ImpossibleValues, rows_at_once
from densreg.evaluation.scores import COVERAGES
from densreg.io.tables import ReadOptions
from densreg.io.tables.errors import counted


def run(model: str, path: str, reading: ReadOptions, as_json: bool) -> None:
    saved = Saved.read(model)
    silenced = warnings.catch_warnings(action="ignore", category=ImpossibleValues)
    with opened(path, reading) as table, silenced:
        rows = matched(saved, table, reading, responses=True)
        fingerprint = Fingerprint(saved.origin.history)
        result = reduce(add, _evaluations(saved, rows, fingerprint))
        rows.report()
        rows.warn_of_empty()
        rows.warn_of_contrary("Check the table, or fit again with another --type.")
        for name, outlier in result.outliers.items():
            console.warn(
                f"{rows.place(outlier.row, rows.responses[name])}: {outlier.value:g} is far from "
                "its prediction, and alone makes most of the RMSE. Check it."
            )
        if repetition := fingerprint.repetition():
            console.warn(f"{table.label} {repetition}, so these scores flatter it.")
        title = f"{model} on {counted(result.n_rows, 'row')} of {table.label}:"
    if as_json:
        responses = result.table.to_dict("index")
        scores = {
            "rows": result.n_rows,
            "log_score": _finite(result.log_score),
            "responses": {
                name: {key: _finite(value) for key, value in of.items()}
                for name, of in responses.items()
            },
        }
        print(json.dumps(scores, indent=2))
    else:
        _show(title, result, saved)


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _evaluations(saved: Saved, rows: Rows, fingerprint: Fingerprint) -> Iterator[Evaluation]:
    for chunk in rows.usable_chunks("Scoring", rows_at_once(saved.model)):
        as_learnt = chunk.answered(wholly=not saved.description.takes_partial_rows)
        fingerprint.add(chunk.X[as_learnt], chunk.Y[as_learnt])
        yield evaluate(saved.model, chunk.X, chunk.Y)


def _show(title: str, result: Evaluation, saved: Saved) -> None:
    coverages = [f"{level:.0%} coverage" for level in COVERAGES.values()]
    gaps = bool((result.counts < result.n_rows).any())
    rows = []
    for name, of in result.table.to_dict("index").items():
        cells = [figure(of["rmse"]), figure(of["crps"]), *(f"{of[key]:.1%}" for key in COVERAGES)]
        count = result.counts[name]
        rows.append([name, *[f"{count:,}"] * gaps, *(cells if count else [])])
    headings = ["Response", *["Rows"] * gaps, "RMSE", "CRPS", *coverages]
    if result.log_score is None:
        last = ["There is no log score, as the model gives these rows no density."]
    elif result.log_score == -math.inf:
        last = ["There is no log score, as the model held a value impossible."]
    else:
        last = [log_score_line(result.log_score)]
    if any(kind.has_atoms for kind in saved.description.target_types.values()):
        last.append(
            "An interval holds its ends, so it covers more than its level where those are counts, "
            "zeros or bounds. `densreg plot` shows the calibration without that effect."
        )
    console.show([title, "", console.grid(headings, rows, numeric=True), "", *last])
