import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from densreg import AdjustedRegressor, DensityRegressor
from tests.samples import small, smooth

ESTIMATORS = [
    small(basis="linear"),
    AdjustedRegressor(small(basis="linear", random_state=None)),
    DensityRegressor(),
]


def not_promised(estimator):
    reason = "A weight says how much a row matters, and a repeated row is one more observation."
    is_weighted = isinstance(estimator, DensityRegressor | AdjustedRegressor)
    return {"check_sample_weight_equivalence_on_dense_data": reason} if is_weighted else {}


@pytest.mark.filterwarnings("ignore::densreg.DataWarning")
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=not_promised)
@pytest.mark.slow
def test_the_estimator_checks_pass(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("model", "key", "poor", "good"),
    [
        (small(), "n_basis", 1, 20),
        (AdjustedRegressor(small()), "estimator__n_basis", 1, 20),
        (DensityRegressor(random_state=0), "half_life", 1, None),
    ],
)
def test_a_search_over_a_pipeline_finds_the_better_setting(model, key, poor, good):
    pipeline = make_pipeline(StandardScaler(), model)
    name = f"{pipeline.steps[-1][0]}__{key}"
    search = GridSearchCV(pipeline, {name: [poor, good]}, cv=2).fit(*smooth(80))
    assert search.best_params_ == {name: good}
