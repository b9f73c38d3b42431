"""The real tables with their named columns, dates, categories and natural groups."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.preprocessing import PolynomialFeatures, scale

from benchmarks.accuracy.split import Floats
from benchmarks.tables import TABLES, locate

MANY_VALUES = 20
STATSMODELS = "the datasets of statsmodels"
HEALTH_INPUTS = [
    *("year", "site", "coins", "income", "xage", "female", "black", "educdec"),
    *("num", "mhi", "disea", "physlm", "hlthg", "hlthf", "hlthp"),
]


@dataclass(frozen=True)
class Source:
    X: pd.DataFrame
    Y: Floats
    groups: np.ndarray | None = None
    dates: pd.Series | None = None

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


def _power_plant() -> Source:
    table = pd.read_csv(TABLES["power_plant"].path())
    return Source(table.drop(columns="PE"), table[["PE"]].to_numpy())


def _sarcos() -> Source:
    X, Y = TABLES["sarcos"].read()
    return Source(pd.DataFrame(X).add_prefix("x"), Y[:, :1])


def _air() -> Source:
    table = pd.read_csv(TABLES["air"].path())
    stations = table.groupby(["Longitude", "Latitude"]).ngroup().to_numpy()
    X = table.iloc[:, : -TABLES["air"].n_responses]
    return Source(X, table[["max_NO2", "max_PM10"]].to_numpy(), stations)


def _house() -> Source:
    origin = "https://github.com/Vekteur/multi-output-conformal-regression, data/feldman/house.csv"
    table = pd.read_csv(locate("real/house.csv", "King County, Washington", origin))
    X = table.drop(columns=["id", "date", "price"]).astype({"zipcode": "category"})
    dates = pd.to_datetime(table["date"], format="%Y%m%dT%H%M%S")
    return Source(X, np.log(table[["price"]].to_numpy()), dates=dates)


def read_health() -> pd.DataFrame:
    credit = "the RAND Health Insurance Experiment"
    return pd.read_csv(locate("real/health.csv", credit, f"{STATSMODELS}, randhie"))


def _health() -> Source:
    table = read_health()
    Y = np.log1p(table[["mdvis", "outpdol"]].to_numpy())
    return Source(table[HEALTH_INPUTS], Y, table["zper"].to_numpy())


def read_weather() -> pd.DataFrame:
    return pd.read_csv(locate("real/weather.csv", "NOAA", "vega_datasets, seattle-weather.csv"))


def _weather() -> Source:
    table = read_weather()
    the_day_before = table[["precipitation", "temp_max", "temp_min", "wind"]].shift()
    dates = pd.to_datetime(table["date"], format="%Y/%m/%d")
    return Source(the_day_before[1:], table[["temp_max", "wind"]].to_numpy()[1:], dates=dates[1:])


def _co2() -> Source:
    table = pd.read_csv(locate("real/co2.csv", "Keeling and Whorf", f"{STATSMODELS}, co2")).dropna()
    dates = pd.to_datetime(table["date"], format="%Y%m%d")
    return Source(table[[]], table[["co2"]].to_numpy(), dates=dates)


SOURCES: dict[str, Callable[[], Source]] = {
    "power_plant": _power_plant,
    "sarcos": _sarcos,
    "air": _air,
    "house": _house,
    "health": _health,
    "weather": _weather,
    "co2": _co2,
}
