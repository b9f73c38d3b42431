"""How numbers are written in tables and sentences."""

import math
from collections.abc import Sequence
from statistics import stdev

UNDEFINED = "–"


def number(value: float, style: str = ".3f") -> str:
    if not math.isfinite(value):
        return {math.inf: "∞", -math.inf: "−∞"}.get(value, "not a number")
    return format(value, ".1e" if abs(value) >= 1e5 else style).replace("-", "−")


def with_interval(value: float, low: float, high: float, style: str = ".3f") -> str:
    return f"{number(value, style)} ({number(low, style)} to {number(high, style)})"


def mean(values: Sequence[float]) -> float:
    return sum(values) / len(values)


def mean_and_sd(values: Sequence[float], metric: str) -> str:
    if not values:
        return UNDEFINED
    centre = mean(values)
    if not math.isfinite(centre):
        return number(centre)
    if metric == "minutes":  # two significant digits
        style = f".{max(0, 1 - math.floor(math.log10(max(centre, 1e-4))))}f"
    elif metric in ("alpha", "n_occupied"):
        style = ".1f"
    else:
        style = ".4f" if len(values) == 1 else ".3f"
    numbers = [centre] if len(values) == 1 else [centre, stdev(values)]
    return " ± ".join(number(each, style) for each in numbers)
