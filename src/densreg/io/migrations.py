"""How the records of older model files become today's, as they load.

A migration only renames, adds and reshapes. It assumes nothing of a record, which may be damaged:
`records.from_record` checks the result.
"""

from collections.abc import Callable, Mapping
from typing import Any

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
    return record | {"signals": [] if record.get("forest") is None else names}


MIGRATIONS: dict[int, dict[str, Migration]] = {
    1: {
        "AdjustedRegressor": lambda record: {"random_state": None} | _with_notes(record),
        "DensityRegressor": _with_notes,
        "MDPRegressor": _with_notes,
        "DensityModel": _changed(renamed={"caution": "spread_factor", "shape": "blend"}),
        "Design": _changed(encoding=None),
        "Diagnostics": _changed(monitored={}),
        "MDPSettings": _changed(n_starts=1, n_chains=1),
        "Neighbourhood": _changed(stretches=None),
        "Matern": _changed(tip=1e-3),
        "Mean": _changed(least_say=0.02),
        "Spread": _with_signal_names,
    },
}
"""For each format version, by a record's tag or an estimator's name, the step to the next."""
VERSION = max(MIGRATIONS) + 1


def migrated(record: Record, version: int) -> Record:
    """A whole file's record, brought from this format version to today's."""
    for step in range(version, VERSION):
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
