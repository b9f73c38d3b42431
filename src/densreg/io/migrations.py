"""How the records of older model files become today's, as they load.

A migration only renames, adds and reshapes. It assumes nothing of a record, which may be damaged:
`records.from_record` checks the result.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from densreg.io.records import TYPE_KEY

Record = dict[str, Any]
Migration = Callable[[Record], Record]


def _changed(*, renamed: Mapping[str, str] = {}, **added: Any) -> Migration:
    return lambda record: {renamed.get(name, name): part for name, part in record.items()} | added


def _with_notes(record: Record) -> Record:
    """The command's entry stood beside the estimator's, where the library passed over it."""
    return record | {"notes": {name: record[name] for name in record.keys() & {"command"}}}


def _with_signal_names(record: Record) -> Record:
    names = ["kernel", "forest", "disagreement", "residual", "level"]
    signals = [] if record.get("forest") is None else names
    return record | {"signals": signals, "inputs": np.empty(0, np.int64)}


def _with_weights_and_groups(record: Record) -> Record:
    n = _length(record, "numbers")
    return record | {"weights": np.ones(n), "groups": np.full(n, np.nan)}


def _with_bulk(record: Record) -> Record:
    """The parts move into records of their own, beside which maps and extremes can stand."""
    centre = {name: record.get(name) for name in ("encoder", "mean")}
    centre |= {TYPE_KEY: "Centre", "network": None, "edges": None}
    bulk = {"centre": centre, "spread": record.get("spread")}
    bulk |= {TYPE_KEY: "Bulk", "blend": record.get("shape"), "spread_factor": record.get("caution")}
    bulk |= dict.fromkeys(["recent", "stretch"])
    model, scaler = (
        {name: record.get(name) for name in (TYPE_KEY, "ordinary")},
        record.get("responses"),
    )
    warps = [None] * (_length(scaler, "centre") if isinstance(scaler, dict) else 0)
    model["lines"] = {TYPE_KEY: "Lines", "warps": warps, "scaler": scaler}
    model |= {"usual": model["ordinary"], "bulk": bulk, "weight_unit": 1.0}
    return model | dict.fromkeys(["extremes", "known"])


def _with_novelty(record: Record) -> Record:
    """The schedule also counted the novel rows, and counted no response's values."""
    schedule, layout = record.get("schedule"), record.get("layout")
    if not (isinstance(schedule, dict) and isinstance(layout, dict)):
        return record
    novelty = schedule | {TYPE_KEY: "Novelty", "n_learnt": 0}
    schedule = {TYPE_KEY: "Schedule", "rows_left": novelty.pop("rows_left", None)}
    never = np.full(len(layout.get("types") or []), 2**62)
    schedule |= {"values_left": never, "ordinary": None, "era": 0}
    return record | {"schedule": schedule, "novelty": novelty}


def _without_stand_ins(record: Record) -> Record:
    stand_ins = np.empty((0, _length(record, "effects")))
    return record | {"unfamiliar": np.empty(0, np.int64), "stand_ins": stand_ins}


def _with_log_scales(record: Record) -> Record:
    """Every logarithm started at `low`, in twentieths of the way to the median."""
    if not _length(record, "low") == _length(record, "median") > 0:
        return record | {"log_origins": np.empty(0), "log_units": np.empty(0)}
    positions = record["skewed"] if _length(record, "skewed") else []
    skewed = np.isin(np.arange(_length(record, "low")), positions)
    low, median = record["low"][skewed], record["median"][skewed]
    return record | {"log_origins": low, "log_units": (median - low) / 20}


def _without_zones(record: Record) -> Record:
    """A time kept its clock reading, whatever its zone."""
    kinds = record.get("kinds")
    return record | {"zones": ["as written"] * (len(kinds) if isinstance(kinds, list) else 0)}


def _with_types(record: Record) -> Record:
    """A response that was not logged stays real, whatever its values."""
    record, columns = dict(record), record.get("columns")
    logged, m = record.pop("logged", None), isinstance(columns, dict) and columns.get("n_responses")
    places = range(m if isinstance(m, int) and m <= 100 else 0)
    if not isinstance(logged, list) or any(t not in places for t in logged):
        return record
    fixed = {TYPE_KEY: "TargetType", "declared": True, "low": None, "high": None}
    return record | {
        "types": [fixed | {"name": "positive" if t in logged else "real"} for t in places]
    }


def _length(record: Record, name: str) -> int:
    array = record.get(name)
    return len(array) if isinstance(array, np.ndarray) and array.ndim else 0


MIGRATIONS: dict[int, dict[str, Migration]] = {
    1: {
        "AdjustedRegressor": lambda record: {"random_state": None} | _with_notes(record),
        "DensityRegressor": _with_notes,
        "MDPRegressor": _with_notes,
        "Block": _with_weights_and_groups,
        "DensityState": _with_novelty,
        "DensityModel": _with_bulk,
        "Encoder": _without_stand_ins,
        "Layout": lambda record: _with_types(_without_zones(record)) | {"keeps_outliers": False},
        "Shape": _changed(network_share=0.0),
        "Store": _changed(oddities=None),
        "Columns": _changed(input_labels=None, response_labels=None),
        "Origin": _changed(group=None, weight=None),
        "Numbers": _with_log_scales,
        "Design": _changed(encoding=None),
        "Diagnostics": _changed(monitored={}),
        "MDPSettings": _changed(n_starts=1, n_chains=1),
        "Neighbourhood": _changed(stretches=None),
        "Matern": _changed(tip=1e-3),
        "Mean": _changed(least_say=0.02, idle=[]),
        "Spread": _with_signal_names,
    },
}
"""For each format version, by a record's tag or an estimator's name, the step to the next."""
FORMAT_VERSION = max(MIGRATIONS) + 1


def migrated(record: Record, version: int) -> Record:
    """A whole file's record, brought from this format version to today's."""
    for step in range(version, FORMAT_VERSION):
        record = _stepped(record, MIGRATIONS[step])
    return record


def _stepped(value: Any, migrations: dict[str, Migration]) -> Any:
    if isinstance(value, list):
        return [_stepped(item, migrations) for item in value]
    if not isinstance(value, dict):
        return value
    record = {name: _stepped(item, migrations) for name, item in value.items()}
    migrate = migrations.get(str(record.get(TYPE_KEY, record.get("estimator"))))
    return migrate(record) if migrate else record
