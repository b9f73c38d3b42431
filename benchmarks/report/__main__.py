"""Write a finished benchmark's tables, alone and into a copy of the manual's page."""

import json
import sys
from pathlib import Path

from benchmarks.report import accuracy, calibration, responses
from benchmarks.report.run import FinishedRun
from benchmarks.sources import ROOT
from densreg.pipeline.reporting.report import with_parts

TABLES = {
    "accuracy": accuracy.beside_peers,
    "large": accuracy.larger_tables,
    "leaderboard": accuracy.leaderboard,
    "calibration": calibration.tables,
    "responses": responses.tables,
}

folder, labels, tables, page = sys.argv[1:]
run = FinishedRun(Path(folder), **json.loads(labels))
parts = dict(TABLES[run.folder.name](run))
Path(tables).write_text("\n".join([*parts.values(), run.warnings()]), "utf-8")
untitled = {name: text.partition("\n")[2] for name, text in parts.items()}
manual = (ROOT / "docs" / "benchmarks.md").read_text("utf-8")
Path(page).write_text(with_parts(manual, untitled.get), "utf-8")
