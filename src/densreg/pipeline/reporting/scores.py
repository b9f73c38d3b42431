"""Files of scores, and the check that none of their rows is missing."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from densreg.io.csv_files import original_text, write_csv

MEAN = "mean"
"""In the place of a response: the average over responses."""
WHOLE_FIT = ""
"""In the place of a response: a score of the whole fit."""

_MAX_MISSING_LISTED = 10


class ScoreKey(NamedTuple):
    dataset: str
    split: str
    method: str
    metric: str
    response: str
    seed: int


Scores: TypeAlias = dict[ScoreKey, float]
RunName: TypeAlias = tuple[str, str, int]
"""Dataset, method and seed."""


def read_scores(paths: Iterable[Path]) -> Scores:
    """Gather the scores in these files. Names stay text, even NA or 001."""
    scores: Scores = {}
    for path in paths:
        with path.open(encoding="utf-8", newline="") as file:
            rows = csv.DictReader(file)
            for row in rows:
                place = f"{path}, line {rows.line_num}"
                try:
                    names = [row[column] for column in ScoreKey._fields[:-1]]
                    seed, value = int(row["seed"]), float(row["value"])
                except (KeyError, TypeError, ValueError) as error:
                    raise ValueError(
                        f"{place} is not a row of scores. Delete the file and run again."
                    ) from error
                key = ScoreKey._make([*map(original_text, names), seed])
                if key in scores:
                    raise ValueError(
                        f"{place} repeats {_describe(key)}. Delete the file and run again."
                    )
                scores[key] = value
    return scores


def write_scores(scores: Scores, path: Path) -> None:
    write_csv(path, [*ScoreKey._fields, "value"], ([*key, value] for key, value in scores.items()))


def require_complete(scores: Scores, planned: Mapping[RunName, Sequence[str]]) -> None:
    """Refuse scores that lack a planned run, or any row of one. `planned` gives its responses.

    Every run has its time and its test RMSE. Any other score is due from all seeds, and for all
    responses, once one of them has it. Only MAPE differs: a response of exactly 0 leaves it
    undefined on that split, so it is due with the RMSE wherever any method has it.
    """
    present = {(key.dataset, key.method, key.seed) for key in scores}
    found = defaultdict(set)
    for key in scores:
        if key.metric != "mape":
            found[key.dataset, key.method].add((key.split, key.metric, key.response == WHOLE_FIT))
    always = {("train", "minutes", True), ("test", "rmse", False)}
    with_mape = {(key.dataset, key.split, key.seed) for key in scores if key.metric == "mape"}

    missing = []
    for (dataset, method, seed), responses in planned.items():
        if (dataset, method, seed) not in present:
            missing.append(f"every score of dataset {dataset!r}, method {method!r}, seed {seed}")
            continue
        due = always | found[dataset, method]
        due |= {
            (split, "mape", False)
            for split, metric, _ in due
            if metric == "rmse" and (dataset, split, seed) in with_mape
        }
        for split, metric, joint in sorted(due):
            for response in [WHOLE_FIT] if joint else [*responses, MEAN]:
                key = ScoreKey(dataset, split, method, metric, response, seed)
                if key not in scores:
                    missing.append(_describe(key))
    if missing:
        more = len(missing) - _MAX_MISSING_LISTED
        lines = missing[:_MAX_MISSING_LISTED] + [f"and {more} more"] * (more > 0)
        raise ValueError(
            "The scores are incomplete, and a mean over the rest would mislead. Missing:\n  "
            + "\n  ".join(lines)
            + "\nDelete the file that lacks them (the run's scores.csv under studies/, or "
            "tables/metrics.csv) and run again."
        )


def _describe(key: ScoreKey) -> str:
    response = f" ({key.response})" if key.response else ""
    return (
        f"{key.split} {key.metric}{response} of dataset {key.dataset!r}, "
        f"method {key.method!r}, seed {key.seed}"
    )
