"""Join the folds of one method into one run, in which every row is a test row."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densreg.io.files import original_text
from densreg.pipeline.scoring import Scored


def run(*, folds: list[Path], **outputs: Path) -> None:
    """`folds` are the folds' details.json files. Test scores are over all rows, others averaged."""
    runs = [json.loads(path.read_bytes()) for path in folds]
    arrays = [dict(np.load(path.with_name("rows.npz"))) for path in folds]
    joined_rows = {
        name: np.concatenate([each[name] for each in arrays], axis=int(name.startswith("chain_")))
        for name in arrays[0]
    }
    table = pd.concat(_read(path.with_name("predictions.csv")) for path in folds)
    table = table.iloc[np.argsort(table.iloc[:, 0].astype(int))]
    Scored(_joined_details(runs), _mean_fit_scores(folds), joined_rows, table).write(**outputs)


def _read(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=str, na_filter=False)
    return table.map(original_text).rename(columns=original_text)


def _mean_fit_scores(folds: list[Path]) -> dict[str, Any]:
    lines = pd.concat(_read(path.with_name("scores.csv")) for path in folds).astype(
        {"value": float}
    )
    lines = lines[(lines["split"] == "train") & (lines["response"] != "mean")]
    scores = {}
    for metric, own in lines.groupby("metric", sort=False):
        values = own.groupby("response", sort=False)["value"]
        if values.count().min() == len(folds):  # a fold may have no MAPE
            means = values.mean()
            scores[metric] = means[""] if "" in means else means.to_numpy()
    return scores


def _joined_details(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """The examples and traces are the first fold's, and the convergence is the worst."""
    joined = runs[0] | {
        key: round(np.mean([run[key] for run in runs])) for key in ("n_train", "n_test")
    }
    joined["folds"] = len(runs)
    joined["warnings"] = list(dict.fromkeys(text for run in runs for text in run["warnings"]))
    if atoms := sum((Counter(run.get("atoms", {})) for run in runs), Counter[str]()):
        joined["atoms"] = dict(atoms)
    if "chains" in joined:
        joined["convergence"] = [
            max(same, key=lambda found: found["rhat"] or 0)
            for same in zip(*(run["convergence"] for run in runs), strict=True)
        ]
        joined["chains"] = [
            same[0]
            | {key: _mean([each[key] for each in same]) for key in same[0] if key != "trace"}
            for same in zip(*(run["chains"] for run in runs), strict=True)
        ]
    return joined


def _mean(values: list[Any]) -> float | None:
    return None if None in values else float(np.mean(values))
