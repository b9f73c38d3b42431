"""Reasons not to trust a map of ζ, as sentences."""

import numpy as np
import pandas as pd

from densreg.priorcheck.search import Search

_MIN_DRAWS_IN_TAIL = 10
_ZETA_RESOLUTION = 0.5  # the least difference in ζ that a map must resolve
_FEW_FAILURES = 0.1  # times γ; a smaller share of failures moves ζ by less than about 0.1
_MAX_MISS_AT_BASE = 0.4  # in log(q_γ/p_γ) at the base prior, beyond its noise


def doubts_of_map(
    table: pd.DataFrame,
    search: Search,
    failed_at_base: float,
    ratio_at_base: float | None,
    unmoved: bool,
) -> tuple[str, ...]:
    """`ratio_at_base` is q_γ/p_γ for the base prior as a candidate, which should be 1."""
    doubts = [
        _too_few(table, search),
        _failures(table, search.gamma, failed_at_base),
        None if ratio_at_base is None else _misses_base(ratio_at_base, search),
        _coarse_near_zero(table, search) if unmoved else None,
    ]
    return tuple(filter(None, doubts))


def _too_few(table: pd.DataFrame, search: Search) -> str | None:
    # Two standard errors of a difference, among candidates that are neither plainly 0 nor 1.
    errors = table["zeta_se"][table["zeta"].between(0.1, 0.9)]
    resolved = 2 * np.sqrt(2 * (errors**2).mean())
    in_tail = search.gamma * min(search.n_neighbors, search.n_base_draws)
    if in_tail < _MIN_DRAWS_IN_TAIL:
        cause = f"a sample has only {in_tail:.0f} draws in the tail that decides ζ"
    elif resolved > _ZETA_RESOLUTION or (len(table) > 1 and resolved > table["zeta"].pipe(_span)):
        cause = f"differences in ζ of less than {min(resolved, 1):.2f} may be noise"
    else:
        return None
    sizes = "n_neighbors" if search.method == "direct" else "n_simulations, n_neighbors"
    return (
        f"The simulations are too few to rank the candidates: {cause}. Raise {sizes} and "
        "n_base_draws."
    )


def _span(values: pd.Series) -> float:
    return float(values.max() - values.min())


def _failures(table: pd.DataFrame, gamma: float, at_base: float) -> str | None:
    if "failed" not in table:
        return None
    often = table["failed"] > _FEW_FAILURES * gamma
    if not often.any() and at_base <= _FEW_FAILURES * gamma:
        return None
    return (
        f"Failed simulations could change ζ, as they may be the very ones that conflict: "
        f"{at_base:.1%} failed under the base prior, and more than {_FEW_FAILURES * gamma:.1%} at "
        f"{often.sum():,} of {len(table):,} candidates. The table's column 'failed' has each share."
    )


def _coarse_near_zero(table: pd.DataFrame, search: Search) -> str | None:
    """Unmoved neighbours say little of a scale that is smaller than their distance from it."""
    space, weak = search.space, table[table["zeta"] >= 0.5]
    radius = (search.n_neighbors / search.n_simulations) ** (1 / len(space.names)) / 2
    places = [
        f"{name} < {radius * (upper - lower):.2g}"
        for name, (lower, upper) in space.bounds.items()
        if lower > 0 and name not in space.log_scale and weak[name].min() < radius * (upper - lower)
    ]
    if not places:
        return None
    return (
        f"ζ may be far too high where {' or '.join(places)}, since the nearest simulations there "
        "have values several times as large. Use log_scale, or `check` such a candidate."
    )


def _misses_base(ratio: float, search: Search) -> str | None:
    noise = np.sqrt((1 / search.n_neighbors + 1 / search.n_base_draws) / search.gamma)
    if not abs(np.log(max(ratio, 1e-9))) > _MAX_MISS_AT_BASE + 3 * noise:
        return None
    return (
        f"The regression does not reproduce the base prior: by it, the base prior's own draws "
        f"conflict {ratio:.2g} times as often as they should. Raise n_simulations, narrow the "
        "bounds, or use method='direct'."
    )
