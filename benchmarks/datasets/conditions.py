"""The ways in which a real table is made awkward. Each draws its own training and test rows."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.stats import rankdata
from sklearn.linear_model import Ridge
from sklearn.preprocessing import PolynomialFeatures, scale

from benchmarks.datasets import real
from benchmarks.datasets.real import Case
from benchmarks.sources import locate
from densreg._typing import Floats

N_TRAIN, N_TEST, UPDATE_SIZE = 500, 2000, 100
MANY_VALUES = 20
N_VISITS, MAX_GROUPS, GROUP_FOLDS = 5, 150, 3
N_EXTREMES, N_LEVELS = 10, 250


@dataclass(frozen=True)
class Source:
    X: pd.DataFrame
    Y: Floats
    groups: Any = None
    dates: Any = None

    @cached_property
    def continuous(self) -> list[str]:
        """The inputs of many values, by falling rank correlation with the first response."""
        numbers = self.X.select_dtypes("number")
        ranks = numbers.loc[:, numbers.nunique() > MANY_VALUES].rank()
        correlations = ranks.corrwith(pd.Series(self.Y[:, 0], self.X.index).rank())
        return list(correlations.abs().sort_values(ascending=False).index)

    @cached_property
    def noise(self) -> Floats:
        """The residuals of a quadratic fit to the whole table. They size any simulated noise."""
        terms = PolynomialFeatures(2).fit_transform(scale(self.X.select_dtypes("number")))
        return self.Y - Ridge().fit(terms, self.Y).predict(terms).reshape(self.Y.shape)


@cache
def read_source(name: str) -> Source:
    if name in ("power_plant", "sarcos"):
        X, Y = real.read(name)
        return Source(pd.DataFrame(X).add_prefix("x"), Y[:, :1])
    if name == "weather":
        before, days = real.read_weather()
        return Source(before, days[["temp_max", "wind"]].to_numpy(), dates=days["date"])
    table = pd.read_csv(locate("other/air.csv" if name == "air" else f"real/{name}.csv"))
    if name == "air":
        stations = table.groupby(["Longitude", "Latitude"]).ngroup().to_numpy()
        return Source(table.iloc[:, :-6], table[["max_NO2", "max_PM10"]].to_numpy(), stations)
    if name == "health":
        Y = np.log1p(table[["mdvis", "outpdol"]].to_numpy())
        return Source(table[real.HEALTH_INPUTS], Y, table["zper"].to_numpy())
    table = table.dropna().assign(date=pd.to_datetime(table["date"].astype(str)))
    if name == "co2":
        return Source(table[[]], table[["co2"]].to_numpy(), dates=table["date"])
    table["zipcode"] = table["zipcode"].astype(str).astype("category")
    inputs = table.drop(columns=["id", "date", "price"])
    return Source(inputs, np.log(table[["price"]].to_numpy()), dates=table["date"])


def draw(seed: int, table: str, condition: str, told: bool = True, **settings: Any) -> Case:
    """`condition` names a function below. The seed counts its folds or starts, if it has any."""
    function = globals()[condition]
    counted = {"number": seed} if function in (new_groups, after_the_last_date) else {}
    rng = np.random.default_rng(0 if counted else seed)
    train, test = function(read_source(table), rng, **counted, **settings)
    return {key: values for key, values in train.items() if told or key != "groups"}, test


def _case(source: Source, train: np.ndarray, test: np.ndarray, **told: Any) -> Case:
    X, X_test = (source.X.iloc[rows].reset_index(drop=True) for rows in (train, test))
    return {"X": X, "Y": source.Y[train], **told}, {"X": X_test, "Y": source.Y[test]}


def _rows(source: Source, rng: Generator, n_train: int = N_TRAIN) -> tuple[np.ndarray, np.ndarray]:
    order = rng.permutation(len(source.Y))
    return order[N_TEST : N_TEST + n_train], order[:N_TEST]


def _some(among: Any, most: int, rng: Generator) -> np.ndarray:
    return rng.permutation(np.flatnonzero(among))[:most]


def _first_rows_then_updates(n: int) -> np.ndarray:
    """The chunk numbers of n rows that come at once, and of n more."""
    return np.append(np.zeros(n, int), 1 + np.arange(n) // UPDATE_SIZE)


def clean(source: Source, rng: Generator) -> Case:
    return _case(source, *_rows(source, rng))


def copies(source: Source, rng: Generator, share: float = 1) -> Case:
    """This share of the rows is entered twice."""
    train, test = _rows(source, rng, round(N_TRAIN / (1 + share)))
    return _case(source, rng.permutation(np.resize(train, N_TRAIN)), test)


def copies_across_updates(source: Source, rng: Generator) -> Case:
    """The updates bring the first rows again, in another order."""
    train, test = _rows(source, rng, N_TRAIN // 2)
    chunks = _first_rows_then_updates(len(train))
    return _case(source, np.append(train, rng.permutation(train)), test, chunks=chunks)


def near_copies(source: Source, rng: Generator) -> Case:
    """Each row is read twice: inputs err by 1% of their spread, responses by 10% of the noise."""
    (train, test), columns = copies(source, rng), source.continuous
    train["X"][columns] += rng.normal(0, 0.01 * source.X[columns].std(), (N_TRAIN, len(columns)))
    train["Y"] = train["Y"] + 0.1 * rng.choice(source.noise, N_TRAIN)
    return train, test


def new_groups(source: Source, rng: Generator, number: int) -> Case:
    """One fold of the table's own groups is tested, and others train."""
    labels = rng.permutation(np.unique(source.groups))
    tested = np.arange(len(labels)) % GROUP_FOLDS == number
    train = _some(np.isin(source.groups, labels[~tested][:MAX_GROUPS]), N_TRAIN, rng)
    test = _some(np.isin(source.groups, labels[tested]), N_TEST, rng)
    return _case(source, train, test, groups=source.groups[train])


def new_subjects(source: Source, rng: Generator) -> Case:
    """A real row is a subject. Each visit adds half of the noise, and redraws one weak input."""
    subjects, test = _rows(source, rng, N_TRAIN // N_VISITS)
    train = rng.permutation(np.repeat(subjects, N_VISITS))
    case, varying = _case(source, train, test, groups=train), source.continuous[-1]
    for rows in case:
        rows["X"][varying] = rng.choice(source.X[varying].to_numpy(), len(rows["X"]))
        rows["Y"] = rows["Y"] + 0.5 * rng.choice(source.noise, len(rows["X"]))
    return case


def uneven_sample(source: Source, rng: Generator) -> Case:
    """The lowest response is ten times as likely to train as the highest. Weights undo that."""
    pool, test = _rows(source, rng, len(source.Y))
    chances = 0.1 ** (rankdata(source.Y[pool, 0]) / len(pool))
    chances *= N_TRAIN / chances.sum()
    taken = rng.random(len(pool)) < chances
    return _case(source, pool[taken], test, weights=1 / chances[taken])


def corrupt_rows(source: Source, rng: Generator) -> Case:
    """A third of the rows have weight 0, and responses that are 3 standard deviations too high."""
    corrupt = np.arange(N_TRAIN * 3 // 2) % 3 == 0
    train, test = _case(source, *_rows(source, rng, len(corrupt)), weights=1.0 - corrupt)
    train["Y"] = train["Y"] + 3 * np.outer(corrupt, source.Y.std(axis=0))
    return train, test


def past_the_range(source: Source, rng: Generator) -> Case:
    """The top fifth of the most telling input is tested, and the rest trains."""
    telling = source.X[source.continuous[0]].to_numpy()
    past = telling > np.quantile(telling, 0.8)
    return _case(source, _some(~past, N_TRAIN, rng), _some(past, N_TEST, rng))


def after_the_last_date(
    source: Source, rng: Generator, number: int, starts: list[int], n_years: int, dated: bool = True
) -> Case:
    """Rows from before a start train, and those of the next years are tested."""
    dates, years = source.dates, source.dates.dt.year - starts[number]
    train = _some(years < 0, N_TRAIN, rng)
    train = train[np.argsort(dates.to_numpy()[train], kind="stable")]
    test = _some(years.between(0, n_years - 1), N_TEST, rng)
    time = dates if dated else dates.dt.year + (dates.dt.dayofyear - 1) / 365.25
    return _case(replace(source, X=source.X.assign(time=time)), train, test)


def rare_extreme(source: Source, rng: Generator) -> Case:
    """A column marks rows whose first response is 50 ± 5 standard deviations higher."""
    case = clean(source, rng)
    for rows, count in zip(case, (N_EXTREMES, N_TEST // 2), strict=True):
        marks = rng.permutation(len(rows["Y"])) < count
        rows["X"]["marked"] = marks.astype(float)
        rows["Y"][marks, 0] += source.Y[:, 0].std() * rng.normal(50, 5, count)
    return case


def lone_code(source: Source, rng: Generator) -> Case:
    train, test = clean(source, rng)
    train["Y"][rng.integers(N_TRAIN), 0] = -9999
    return train, test


def emptied_input(source: Source, rng: Generator) -> Case:
    """The most telling input is whole in training, and empty in every test row."""
    train, test = clean(source, rng)
    test["X"][source.continuous[0]] = np.nan
    return train, test


def many_levels(source: Source, rng: Generator) -> Case:
    """A new category has two training rows a level, and effects twice the size of the noise."""
    rows, levels = _rows(source, rng), rng.integers(N_LEVELS, size=len(source.Y))
    effects = rng.normal(0, 2 * source.noise.std(axis=0), (N_LEVELS, source.Y.shape[1]))
    X = source.X.assign(level=pd.Categorical([f"level {level}" for level in levels]))
    return _case(Source(X, source.Y + effects[levels]), *rows)


def noise_triples(source: Source, rng: Generator) -> Case:
    """The later half of a stream, and the test rows, have 1 + 8 = 3² times the variance."""
    calm = N_TRAIN * 4 // 5
    chunks = _first_rows_then_updates(calm)
    train, test = _case(source, *_rows(source, rng, 2 * calm), chunks=chunks)
    train["Y"][calm:] += np.sqrt(8) * rng.choice(source.noise, calm)
    test["Y"] += np.sqrt(8) * rng.choice(source.noise, N_TEST)
    return train, test
