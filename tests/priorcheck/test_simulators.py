"""Simulators as people write them: slow, failing, masked, or with their rows in another order."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from densreg import DataWarning
from densreg.priorcheck import conflict_pvalue, weak_informativity
from tests.priorcheck import normal_model

PRIOR = {"sigma": 1}
check = partial(conflict_pvalue, hyper=PRIOR, random_state=0)
search = partial(
    weak_informativity,
    base=PRIOR,
    bounds={"sigma": (0.3, 4)},
    grid=5,
    n_simulations=20_000,
    n_base_draws=4000,
    random_state=0,
)


def standard(hyper, rng):
    return rng.normal(size=len(hyper))


def missing_above(limit, hyper, rng):
    draws = standard(hyper, rng)
    return np.where(draws > limit, np.nan, draws)


def masked_above(limit, hyper, rng):
    draws = standard(hyper, rng)
    return np.ma.array(np.where(draws > limit, -999, draws), mask=draws > limit)


def raising_above(limit, hyper, rng):
    draws = standard(hyper, rng)
    if (draws > limit).any():
        raise ArithmeticError("The solver diverged.")
    return draws


@pytest.mark.usefixtures("few_halves")
def test_indexed_rows_go_back_to_their_places():
    def grouped(hyper, rng):
        rows = pd.DataFrame(normal_model.simulate(hyper, rng), hyper.index)
        return pd.concat(group for _, group in rows.groupby(hyper["sigma"].round()))

    pd.testing.assert_frame_equal(search(grouped).table, search(normal_model.simulate).table)


@pytest.mark.parametrize("simulate", [missing_above, masked_above])
def test_a_missing_or_masked_statistic_is_refused_by_default(simulate):
    with pytest.raises(ValueError, match=r"masked.*on_failure='drop'"):
        check(partial(simulate, 1.5), observed=[5])


def test_the_simulators_own_error_comes_through_with_a_hint():
    with pytest.raises(ArithmeticError, match=r"(?s)diverged.*on_failure='drop'"):
        check(partial(raising_above, 1.5), observed=[0])


@pytest.mark.parametrize("simulate", [missing_above, masked_above, raising_above])
def test_dropped_failures_are_counted_with_a_warning_that_covers_the_truth(simulate):
    with pytest.warns(DataWarning, match="could change the verdict") as caught:
        found = check(partial(simulate, 1.5), observed=[1.7], on_failure="drop", n_simulations=1000)
    share = stats.norm.sf(1.5)
    assert found.failed == pytest.approx(share, abs=3 * np.sqrt(share / 1000))
    assert found.doubts == (str(caught[0].message),)
    assert caught[0].filename == __file__
    assert "failed=" in repr(found)


@pytest.mark.filterwarnings("error")
def test_failures_that_cannot_change_the_verdict_get_no_warning():
    found = check(partial(missing_above, 2.5), observed=[0.5], on_failure="drop")
    assert found.failed > 0


def test_a_simulator_that_always_raises_shows_its_error_even_when_failures_are_dropped():
    with pytest.raises(ArithmeticError, match="diverged"):
        check(partial(raising_above, -np.inf), observed=[0], on_failure="drop")


@pytest.mark.parametrize("method", ["adjusted", "direct"])
@pytest.mark.usefixtures("few_halves")
def test_a_map_says_where_simulations_fail(method):
    def simulate(hyper, rng):
        fails = (hyper[["sigma"]] > 3) & (rng.random((len(hyper), 1)) < 0.3)
        return np.where(fails, np.nan, normal_model.simulate(hyper, rng))

    with pytest.warns(DataWarning, match="Failed simulations could change ζ"):
        result = search(simulate, on_failure="drop", method=method)
    assert result.table["failed"].iloc[0] == 0
    assert result.table["failed"].iloc[-1] == pytest.approx(0.3, abs=0.04)
    assert 0 < result.failed < 0.3


@pytest.mark.usefixtures("few_halves")
def test_a_candidate_at_which_the_simulator_always_raises_gets_no_score():
    def simulate(hyper, rng):
        if (hyper["sigma"] > 3).any():
            raise ArithmeticError("diverged")
        return rng.normal(0, hyper["sigma"])

    sizes = {"grid": 2, "n_neighbors": 200, "n_base_draws": 200, "random_state": 0}
    with pytest.warns(DataWarning):
        table = weak_informativity(
            simulate, {"sigma": 1}, {"sigma": (1, 4)}, method="direct", on_failure="drop", **sizes
        ).table
    assert table["failed"].tolist() == [0, 1] and table["zeta"].isna().tolist() == [False, True]


def test_the_simulator_runs_in_batches_with_progress(capsys):
    sizes = []

    def simulate(hyper, rng):
        sizes.append(len(hyper))
        return standard(hyper, rng)

    check(simulate, observed=[0], n_simulations=2500, verbose=True)
    assert sizes == [1000, 1000, 500]
    assert "100%" in capsys.readouterr().err


def test_a_simulator_with_its_own_seed_is_not_repeated_batch_after_batch():
    def seeded(hyper, rng):
        return standard(hyper, np.random.default_rng(1))

    with pytest.warns(DataWarning, match="same numbers"):
        found = check(seeded, observed=[2.5])
    assert found == check(seeded, observed=[2.5], batch_size=20_000)


@pytest.mark.slow
def test_processes_do_not_change_the_result():
    simulate = normal_model.simulate
    assert check(simulate, observed=[3], n_jobs=2) == check(simulate, observed=[3])
    for method in ["adjusted", "direct"]:
        small = partial(search, simulate, method=method, n_simulations=1500)
        shared, alone = small(n_jobs=2).table, small().table
        pd.testing.assert_frame_equal(shared, alone, check_exact=True)
