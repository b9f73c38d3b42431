"""`densreg evaluate`."""

import json
import math
from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any

from densreg.cli import console
from densreg.cli.history import Fingerprint
from densreg.cli.matching import matched
from densreg.cli.rows import Rows, opened
from densreg.cli.saved import Saved
from densreg.cli.summary import figure, log_score_line
from densreg.evaluation import Evaluation, evaluate
from densreg.evaluation.held_out import rows_at_once
from densreg.evaluation.scores import COVERAGES
from densreg.io.tables import ReadOptions
from densreg.io.tables.errors import counted


def run(model: str, path: str, reading: ReadOptions, as_json: bool) -> None:
    saved = Saved.read(model)
    with opened(path, reading) as table:
        rows = matched(saved, table, reading, responses=True)
        fingerprint = Fingerprint(saved.origin.history)
        result = reduce(add, _evaluations(saved, rows, fingerprint))
        rows.report()
        rows.warn_of_empty()
        for name, outlier in result.outliers.items():
            console.warn(
                f"{rows.place(outlier.row, rows.responses[name])}: {outlier.value:g} is far from "
                "its prediction, and alone makes most of the RMSE. Check it."
            )
        if repetition := fingerprint.repetition():
            console.warn(f"{table.label} {repetition}, so these scores flatter it.")
        title = f"{model} on {counted(result.n_rows, 'row')} of {table.label}:"
    finite = result.log_score is not None and math.isfinite(result.log_score)
    scores = {
        "rows": result.n_rows,
        "log_score": result.log_score if finite else None,
        "responses": result.table.to_dict("index"),
    }
    if as_json:
        print(json.dumps(scores, indent=2))
    else:
        _show(title, scores)


def _evaluations(saved: Saved, rows: Rows, fingerprint: Fingerprint) -> Iterator[Evaluation]:
    for chunk in rows.whole_chunks("Scoring", rows_at_once(saved.model)):
        fingerprint.add(chunk.X, chunk.Y)
        yield evaluate(saved.model, chunk.X, chunk.Y)


def _show(title: str, scores: dict[str, Any]) -> None:
    headings = [
        "Response",
        "RMSE",
        "CRPS",
        *(f"{level:.0%} coverage" for level in COVERAGES.values()),
    ]
    rows = [
        [name, figure(of["rmse"]), figure(of["crps"]), *(f"{of[key]:.1%}" for key in COVERAGES)]
        for name, of in scores["responses"].items()
    ]
    last = "There is no log score, as the model gives these rows no density."
    if scores["log_score"] is not None:
        last = log_score_line(scores["log_score"])
    console.show([title, "", console.grid(headings, rows, numeric=True), "", last])
