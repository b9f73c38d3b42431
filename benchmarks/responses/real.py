"""The splits of the real tables."""

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupShuffleSplit, KFold

from benchmarks.calibration.case import Training
from benchmarks.calibration.sources import HEALTH_INPUTS, SOURCES, read_health, read_weather
from benchmarks.responses.case import Case
from benchmarks.tables import locate

TRAINING_PERSONS, WEATHER_FOLDS, SURVIVAL_FOLDS = 0.3, 3, 5


def health() -> list[Case]:
    table, responses = read_health(), ("mdvis", "outpdol", "drugdol", "inpdol")
    X = table[HEALTH_INPUTS].astype({"site": "category"})
    rows = Training(X, table[list(responses)].to_numpy(float), groups=table["zper"].to_numpy())
    splitter = GroupShuffleSplit(1, train_size=TRAINING_PERSONS, random_state=0)
    train, test = next(splitter.split(X, groups=rows.groups))
    case = Case(
        rows.take(train),
        X.iloc[test],
        rows.Y[test],
        rows.Y.std(axis=0),
        responses=responses,
        units=table["zper"].to_numpy()[test],
        zeros=responses,
        events=(("mdvis", 0), ("inpdol", 5)),
        count="mdvis",
    )
    return [case]


def rotterdam() -> list[Case]:
    """Each patient is tested once. Y holds the days, and whether they ended in death."""
    path = locate("real/rotterdam.csv", "Royston and Altman (2013)", "the R package survival")
    table, responses = pd.read_csv(path), ("dtime", "death")
    X = table.drop(columns=["pid", "rtime", "recur", *responses], errors="ignore")
    rows = Training(X, table[list(responses)].to_numpy(float))
    scale = rows.Y.std(axis=0)
    return [
        Case(rows.take(train), X.iloc[test], rows.Y[test], scale, responses=responses, units=test)
        for train, test in KFold(SURVIVAL_FOLDS, shuffle=True, random_state=0).split(X)
    ]


def weather() -> list[Case]:
    """Each day is tested once."""
    source, responses = SOURCES["weather"](), ("precipitation", "temp_max", "wind")
    X = source.X.add_suffix("_before").assign(date=source.dates)
    rows = Training(X, read_weather().loc[X.index, list(responses)].to_numpy(), time="date")
    return [
        Case(
            rows.take(train),
            X.iloc[test],
            rows.Y[test],
            rows.Y.std(axis=0),
            responses=responses,
            units=np.asarray(test) // 7,
            zeros=("precipitation",),
            events=(("precipitation", 0),),
        )
        for train, test in KFold(WEATHER_FOLDS, shuffle=True, random_state=0).split(X)
    ]
