"""What is run: the methods, and each condition's tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from benchmarks.calibration import conditions
from benchmarks.calibration.case import Case
from benchmarks.calibration.sources import Source

OURS = "densreg"
# A method's module is imported only when it runs. The slowest comes last.
METHODS = {
    OURS: "benchmarks.calibration.density:Density",
    "conformal": "benchmarks.calibration.peers.conformal:ConformalLightGBM",
    "ngboost": "benchmarks.calibration.peers.natural_boosting:NGBoost",
}

Draw = Callable[[Source, Generator], Case]
Draws = dict[str, list[Draw]]


@dataclass(frozen=True)
class Condition:
    label: str
    draws: Draws
    """By table. Several draws, such as folds or starting dates, are averaged."""
    simulated: bool = True
    """The trouble is laid on the table. The other conditions only split its rows."""


def _everywhere(draw: Draw) -> Draws:
    return {table: [draw] for table in ("power_plant", "sarcos", "air", "house")}


def _untold(draws: Draws) -> Draws:
    def hidden(draw: Draw) -> Draw:
        return lambda source, rng: conditions.without_groups(draw(source, rng))

    return {table: list(map(hidden, parts)) for table, parts in draws.items()}


def _forecasts(years: range, n_years: int, as_number: bool = False) -> list[Draw]:
    draw = partial(conditions.after_the_last_date, n_years=n_years, as_number=as_number)
    return [partial(draw, start=str(year)) for year in years]


CO2_STARTS = range(1972, 1997, 6)
_FOLDS: list[Draw] = [partial(conditions.new_groups, fold=k) for k in range(conditions.GROUP_FOLDS)]
# Air has few stations, so each is tested in turn. A third of health's persons are plenty.
_GROUPS: Draws = {"air": _FOLDS, "health": _FOLDS[:1]}
_SUBJECTS: Draws = {name: [conditions.new_subjects] for name in ("power_plant", "sarcos", "house")}
_DATES = {
    "co2": _forecasts(CO2_STARTS, 5),
    "weather": _forecasts(range(2014, 2016), 1),
    "house": _forecasts(range(2015, 2016), 1),
}
_YEARS = {"co2": _forecasts(CO2_STARTS, 5, as_number=True)}

CONDITIONS = {
    "clean": Condition("clean", _everywhere(conditions.clean), simulated=False),
    "twice": Condition("every row twice", _everywhere(partial(conditions.copies, share=1))),
    "half_twice": Condition(
        "half of the rows twice", _everywhere(partial(conditions.copies, share=0.5))
    ),
    "resent": Condition("copies across updates", _everywhere(conditions.copies_across_updates)),
    "near_copies": Condition("near-copies", _everywhere(conditions.near_copies)),
    "groups": Condition("new natural groups, told", _GROUPS, simulated=False),
    "groups_untold": Condition("new natural groups, untold", _untold(_GROUPS), simulated=False),
    "subjects": Condition("new subjects, told", _SUBJECTS),
    "subjects_untold": Condition("new subjects, untold", _untold(_SUBJECTS)),
    "weights": Condition("an uneven sample, with weights", _everywhere(conditions.uneven_sample)),
    "zero_weights": Condition("corrupt rows of weight 0", _everywhere(conditions.corrupt_rows)),
    "range": Condition(
        "past an input's range", _everywhere(conditions.past_the_range), simulated=False
    ),
    "dates": Condition("after the last date", _DATES, simulated=False),
    "years": Condition("after the last numeric year", _YEARS, simulated=False),
    "extreme": Condition("a rare, repeated extreme", _everywhere(conditions.rare_extreme)),
    "code": Condition("a lone −9999", _everywhere(conditions.lone_code)),
    "emptied": Condition("an input emptied", _everywhere(conditions.emptied_input)),
    "levels": Condition("many levels", _everywhere(conditions.many_levels)),
    "noisier": Condition("a stream whose noise triples", _everywhere(conditions.noise_triples)),
}
