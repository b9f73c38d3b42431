"""The benchmarks whose tables hold mean scores: accuracy, larger tables and the leaderboard."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.stats import gmean, sem

from benchmarks.report.run import OURS, FinishedRun, Tables
from benchmarks.script import markdown
from densreg.pipeline.reporting.leaderboard import read_board
from densreg.pipeline.reporting.markup import UNDEFINED, as_markdown, number

PUBLISHED = yaml.safe_load(Path(__file__).with_name("published.yaml").read_bytes())


def least_in_bold(values: Any, style: str) -> list[str]:
    return [("**{}**" if x == min(values) else "{}").format(number(x, style)) for x in values]


def _costs(run: FinishedRun, dataset: str) -> list[str]:
    coverage, minutes = (run.values(dataset, name).mean() for name in ("coverage90", "minutes"))
    return [f"{coverage:.1%}", f"{60 * minutes:.0f}"]


def beside_peers(run: FinishedRun) -> Tables:
    real = {name: label for name, label in run.datasets.items() if run.methods_of(name)[1:]}
    real.pop("fork", None)
    tidy = run.folder / "tables" / "leaderboard.csv"
    for score in "log_score", "rmse":
        yield f"accuracy_{score}", as_markdown(read_board(tidy, score, real, run.methods).table())
    lines = [[label, *_costs(run, name)] for name, label in real.items()]
    yield "accuracy_costs", markdown("Ours", ["table", "90% coverage", "CPU seconds a fit"], lines)

    if "heating_load" in run.datasets:
        ours = [-run.values("heating_load", "log_score_in_units")]
        ours.append(run.values("heating_load", "rmse_in_units"))
        figures = {run.methods[OURS]: np.mean(ours, axis=1), **PUBLISHED["heating_load"]}
        columns = [least_in_bold(column, ".2f") for column in zip(*figures.values(), strict=True)]
        for column, values in zip(columns, ours, strict=True):
            column[0] += f" ± {sem(values):.2f}"
        rows = zip(figures, *columns, strict=True)
        yield "heating_load", markdown("Heating load", ["method", "test NLL", "test RMSE"], rows)

    methods = run.methods_of("fork")
    lines = [[run.methods[each], number(run.values("fork", "kl", each).mean())] for each in methods]
    yield "fork", markdown("Simulated: a mode that forks", ["method", "nats from the truth"], lines)
    lines = [
        [label, number(-run.values(name, "log_score_in_units").mean()), *_costs(run, name)]
        for name, label in run.datasets.items()
        if name.startswith("stream")
    ]
    headings = ["stream", "test NLL", "90% coverage", "CPU seconds"]
    yield "streams", markdown("Simulated streams", headings, lines)


def larger_tables(run: FinishedRun) -> Tables:
    real, laws = [], []
    for name, label in run.datasets.items():
        (log,) = run.folder.glob(f"logs/studies/{name}/seed0/{run.methods_of(name)[0]}.log")
        peak = re.findall(r"peak memory (\d+) MB", log.read_text("utf-8"))
        costs = [*_costs(run, name), *peak]
        if (gaps := run.values(name, "kl")).size:
            laws.append([label, number(gaps.mean()), *costs])
        else:
            nll = number(-run.values(name, "log_score_in_units").mean(), ".2f")
            real.append([label, nll, PUBLISHED["large_nll"].get(name, UNDEFINED), *costs])
    costs = ["90% coverage", "CPU seconds a fit", "peak MB"]
    yield "large", markdown("Real tables", ["table", "test NLL", "best published", *costs], real)
    yield "large_laws", markdown("Simulated laws", ["law", "nats from the truth", *costs], laws)


def leaderboard(run: FinishedRun) -> Tables:
    crps = {
        label: [run.values(name, "crps_in_units").mean(), *PUBLISHED["leaderboard_crps"][label]]
        for name, label in run.datasets.items()
    }
    lines = [
        [label, *least_in_bold(row, ",.0f" if min(row) > 1000 else "#.4g")]
        for label, row in crps.items()
    ]
    ratios = gmean([np.divide(row, row[1]) for row in crps.values()])
    methods = PUBLISHED["leaderboard_methods"]
    lines.append([f"over {methods[0]}'s, geometric mean", *least_in_bold(ratios, ".2f")])
    yield "leaderboard", markdown("CRPS", ["table", run.methods[OURS], *methods], lines)
