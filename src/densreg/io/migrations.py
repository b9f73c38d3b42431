"""How the records of older model files become today's, as they load.

A migration only renames, adds and reshapes. It assumes nothing of a record, which may be damaged:
`records.from_record` checks the result.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from densreg._arrays import from_root
from densreg.io.records import TYPE_KEY

Record = dict[str, Any]
Migration = Callable[[Record], Record]
WHOLE_NUMBERS = {TYPE_KEY: "Lattice", "origin": 0.0, "step": 1.0, "slack": 0.0}
UNROUNDED: Record = {TYPE_KEY: "Warp", "lattice": None, "point_width": 0.0, "summed": []}
DAMAGE = AttributeError, KeyError, IndexError, TypeError, ValueError
"""What arithmetic on a damaged record may raise. It is then left for the checks to refuse."""


def _changed(**added: Any) -> Migration:
    return lambda record: record | added


def _renamed(tag: str, **fields: str) -> Migration:
    """Give a record this tag, and its fields these new names."""
    return lambda record: {fields.get(k, k): part for k, part in record.items()} | {TYPE_KEY: tag}


def _part(record: Record, *path: str) -> Record:
    """The record at this path, or an empty one if the file is damaged there."""
    for name in path:
        record = part if isinstance(part := record.get(name), dict) else {}
    return record


def _fields(record: Record, **names: str) -> Record:
    """Some of a record's fields, as new_name="old name"."""
    return {new: record.get(old) for new, old in names.items()}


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


def _with_flat_model(record: Record) -> Record:
    """The model's parts come out of their holders, and a schedule and a count become one policy.

    What format 1 did not record is filled in: it knew no groups, and no ends of its inputs.
    """
    old, store = _part(record, "model"), _part(record, "store")
    bulk, centre, mean = (_part(old, *["bulk", "centre", "mean"][:depth]) for depth in (1, 2, 3))
    if centre.get("network") and isinstance(mean.get("learners"), list):
        mean = mean | {"learners": [*mean["learners"], centre["network"]]}
    widening = _fields(
        bulk, scale_factor="spread_factor", monitor="recent", scale_correction="stretch"
    )
    widening |= {TYPE_KEY: "Widening", "boundaries": centre.get("edges") or [], "by_kernel": True}
    model = {TYPE_KEY: "DensityModel", "mean": mean, "widening": widening, "clusters": None}
    model |= _fields(centre, encoder="encoder") | _fields(bulk, scale="spread", shape="blend")
    model |= _fields(old, transform="lines", tails="extremes")

    policy = _renamed("RefitPolicy", era="epoch")(
        _part(record, "schedule") | _part(record, "novelty")
    )
    policy.pop("ordinary", None)
    policy["strain_left"] = 1.0
    policy["n_learnt"] = policy.get("n_learnt") or store.get("n_rows")
    no_groups = {TYPE_KEY: "GroupIndex", "rule": "never", "keys": np.zeros(1, np.int64)}
    groups = old.get("known") or no_groups | {"stable_folds": False}
    store = {name: part for name, part in store.items() if name != "oddities"}
    state = _fields(record, type=TYPE_KEY, variables="layout", held_out="held_out")
    state |= _fields(old, inlier_range="ordinary", body_range="usual", weight_unit="weight_unit")
    state |= {"reservoir": store, "policy": policy, "model": model, "groups": groups}
    state["pending"] = None
    state["regime_cuts"] = np.empty((0, _length(_part(centre, "encoder"), "effects")))
    with suppress(*DAMAGE), np.errstate(all="ignore"):
        _undo_logarithms(state)
    return state


def _undo_logarithms(state: Record) -> None:
    """A positive response was stored as its logarithm, and had a map of its own kind.

    That map left it no finite mean. Now it goes on along its tangent, well past the largest value.
    """
    blocks = state["reservoir"]["blocks"]
    logged = np.array([kind["name"] == "positive" for kind in state["variables"]["types"]])
    for t in np.flatnonzero(logged):
        largest = np.nanmax(np.concatenate([block["Y"][:, t] for block in blocks]), initial=-600)
        heights = np.exp(knots := np.array([-700, largest + 1]))
        warp = {"knots": knots, "heights": heights, "low": heights[0], "high": None, "scale": "log"}
        state["model"]["transform"]["warps"][t] = UNROUNDED | warp

    def undone(record: Record, *names: str) -> Record:
        return record | {
            k: np.where(logged, np.exp(record[k].clip(max=690)), record[k]) for k in names
        }

    state["reservoir"]["blocks"] = [undone(block, "Y") for block in blocks]
    state |= {name: undone(state[name], "low", "high") for name in ("inlier_range", "body_range")}


def _without_shift(record: Record) -> Record:
    """A stream's watch knew no groups, and only stretched the predictions."""
    added = {"groups": np.full(_length(record, "weights"), np.nan), "shift": None}
    return _renamed("CoverageMonitor", context="features")(record) | added


def _with_heights(record: Record) -> Record:
    """A map was a broken line in the root of its values, whose open end went on for ever."""
    with suppress(*DAMAGE), np.errstate(all="ignore"):
        line, low, high = (
            np.array([record["knots"], record["roots"]]),
            record["low"],
            record["high"],
        )
        steps = line[:, [0, -1]] - line[:, [1, -2]]
        first, last = (line[:, [0, -1]] + 1e6 * steps / np.abs(steps[0])).T
        knots, roots = np.column_stack([first] * (low is None) + [line] + [last] * (high is None))
        heights = from_root(roots, low, high)
        for end, bound in (0, low), (-1, high):
            heights[end] = heights[end] if bound is None else bound
        warp = {"knots": knots, "heights": heights, "low": low, "high": high, "scale": "root"}
        if record["whole"]:
            warp |= {"lattice": WHOLE_NUMBERS, "summed": [*map(float, range(12))]}
        return UNROUNDED | warp
    return record


def _with_exact_values(record: Record) -> Record:
    Y_end = np.full(getattr(record.get("Y"), "shape", 0), np.nan)
    return record | {TYPE_KEY: "StoredRows", "Y_end": Y_end}


def _with_support(record: Record) -> Record:
    """Only a count had a lattice, and only the bounds were atoms."""
    lattice = WHOLE_NUMBERS if record.get("name") == "count" else None
    ends = [0.0] if record.get("name") == "amount" else [record.get("low"), record.get("high")]
    return record | {"levels": [], "lattice": lattice, "atoms": [x for x in ends if x is not None]}


def _with_one_part(record: Record) -> Record:
    """A kernel was one Matérn, 5/2 or ½, of the inputs' values."""
    record, p = dict(record), _length(record, "log_scales")
    orders = np.array([2 if record.pop("smooth", None) is True else 0])
    record["log_scales"] = record["log_scales"][None] if p else None
    return record | {
        "orders": orders,
        "shares": np.ones(1),
        "knots": np.outer([0.0, 1], np.ones(p)),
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
    2: {
        "DensityState": _with_flat_model,
        "Block": _with_exact_values,
        "Boosted": _renamed("BoostedTrees"),
        "Categories": _renamed("CategoryEncoder"),
        "Context": _renamed("Features", level="jittered_mean"),
        "Edge": _changed(type="BoundaryTrend", farthest_bend=0.0, window=0.0),
        "Encoder": _renamed("Encoder", stand_ins="imputation_grid"),
        "Examples": _renamed("Minibatch"),
        "Extremes": _renamed("TailModel"),
        "GatedMixture": _renamed("GatedMixture", anchor="batch_moments"),
        "Known": _renamed("GroupIndex", ties="rule", lasting="stable_folds"),
        "Layout": _renamed("Variables"),
        "Linear": _renamed("ElasticNet"),
        "Lines": _changed(type="ResponseTransform", hurdles=[]),
        "Live": _renamed("OnlineTrainer"),
        "Matern": _with_one_part,
        "MDPState": _changed(row_keys=np.empty(0, np.int64)),
        "Mean": _renamed("StackedMean", least_say="min_weight", idle="to_skip"),
        "Neighbourhood": _changed(weights=None, keys=np.empty(0, np.int64)),
        "Network": _renamed("NetworkEnsemble"),
        "Numbers": _renamed("NumberEncoder"),
        "Origin": _changed(events={}, units={}, first_year=1969),
        "Recent": _without_shift,
        "Shape": _renamed("MixtureOfExperts"),
        "Spread": _renamed("ScaleModel"),
        "Store": _changed(type="Reservoir", strata=None),
        "TargetType": _with_support,
        "Warp": _with_heights,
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
