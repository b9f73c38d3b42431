"""The responses benchmark's peers, simulated tables and verdicts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import nbinom

from benchmarks.calibration.sources import HEALTH_INPUTS
from benchmarks.responses import __main__ as command
from benchmarks.responses import real, simulated
from benchmarks.responses.case import JOINT, Answer
from benchmarks.responses.measure import in_blocks, measure
from benchmarks.responses.peers import inputs, negative_binomial
from benchmarks.responses.studies import OURS
from benchmarks.responses.targets import EVENTS, LOG_SCORES, ZEROS

PARAMETERS = np.array([np.log(1.5), 0.8, 0.5, -0.3])


def known_counts():
    X = np.random.default_rng(0).normal(size=(20_000, 2))
    law = nbinom(1.5, 1.5 / (1.5 + np.exp(0.8 + X @ [0.5, -0.3])))
    return X, law.rvs(random_state=1), law


def test_the_negative_binomial_has_scipys_probabilities():
    X, y, law = known_counts()
    np.testing.assert_allclose(negative_binomial.logpmf(PARAMETERS, X, y), law.logpmf(y))


def test_the_negative_binomial_finds_known_coefficients_at_the_likelihoods_peak():
    X, y, _ = known_counts()
    found = negative_binomial.fit(X, y)
    np.testing.assert_allclose(found, PARAMETERS, atol=0.04)
    steps = 0.002 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
    assert np.argmax([negative_binomial.logpmf(found + step, X, y).sum() for step in steps]) == 0


def test_the_simulated_truth_sums_to_one():
    step = 0.05
    Y = np.reshape(np.meshgrid(np.arange(-7, 7, step), np.arange(400)), (2, -1)).T
    for x in ([0.5, 1, 1, 0], [-0.3, -0.8, -1, 0.4]):
        density = np.exp(simulated.true_logpdf(np.tile(x, (len(Y), 1)), Y))
        assert density.sum() * step == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("shift", [[0.1, 0], [-0.1, 0], [0, 1]])
def test_the_simulated_rows_are_likelier_than_shifted_ones(shift):
    case = simulated.measurement_and_count()[0]
    shifted = replace(case, Y_test=case.Y_test + shift)
    own, other = (simulated.truth(rows, 0).figures[JOINT].mean() for rows in (case, shifted))
    assert own < other


def test_each_training_row_lacks_one_response_of_the_complete_table():
    gaps, complete = (simulated.three_responses(gaps)[0] for gaps in (True, False))
    empty = np.isnan(gaps.training.Y)
    assert (empty.sum(axis=1) == 1).all()
    np.testing.assert_array_equal(gaps.training.Y[~empty], complete.training.Y[~empty])
    np.testing.assert_array_equal(gaps.Y_test, complete.Y_test)


def test_no_person_is_on_both_sides_of_a_split_or_a_fold(monkeypatch):
    columns = [*HEALTH_INPUTS, "mdvis", "outpdol", "drugdol", "inpdol"]
    table = pd.DataFrame(1, range(300), columns).assign(zper=np.arange(300) // 3)
    monkeypatch.setattr(real, "read_health", lambda: table)
    (case,) = real.health()
    persons = case.training.groups
    assert set(persons) == set(range(100)) - set(case.units)
    for kept, held in inputs.folds(case.training, 0):
        assert not set(persons[kept]) & set(persons[held])


def test_blocks_keep_the_rows_mean_and_a_units_rows_together():
    blocks = in_blocks(np.array([1.0, 2, 9, 4]), np.array([7, 3, 7, 5]))
    assert blocks.mean() == 4
    np.testing.assert_array_equal(blocks[blocks > 0], [20, 40, 100])


def test_an_impossible_test_row_fails_the_run():
    case = simulated.measurement_and_count()[0]
    scores = np.append(np.ones(simulated.N_TEST - 1), np.inf)
    with pytest.raises(ValueError, match="'joint' is not finite"):
        measure(lambda case, seed: Answer({JOINT: scores}), case, 0)


@pytest.mark.parametrize(
    ("target", "theirs", "met", "missed"),
    [
        (ZEROS[0], 0.2, 0.205, 0.207),
        (EVENTS[0], 0.5, 0.54, 0.56),
        (EVENTS[0], 0.5, 0.46, 0.44),
        (LOG_SCORES[1], 2, 1.999, 2),
        (LOG_SCORES[-2], 2, 2.09, 2.11),
        (LOG_SCORES[-1], -1, -0.86, -0.84),
    ],
)
def test_a_target_can_be_met_missed_or_not_judged(target, theirs, met, missed):
    def results(table, method, value):
        return {(table, method): [{"figures": {target.figure: [value]}}]}

    peer = results(target.peer_table or target.table, target.peer, theirs)
    assert target.verdict(peer | results(target.table, OURS, met)) == "met"
    assert target.verdict(peer | results(target.table, OURS, missed)) == "missed"
    assert target.verdict(results(target.table, OURS, met)) == "not judged"


def test_a_second_run_computes_nothing_and_names_the_missing_tables(data, capsys):
    def run():
        assert command.main(["--only", "truth", "--results", str(data)]) == 0
        return capsys.readouterr()

    first, second = run(), run()
    assert (len(first.err.splitlines()), second.err) == (3, "")
    assert first.out == second.out
    assert "real/health.csv is neither" in first.out
