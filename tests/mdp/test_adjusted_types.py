"""The adjustment of a model of counts, amounts and partly empty rows."""

import numpy as np
import pytest
from sklearn.frozen import FrozenEstimator

from densreg import AdjustedRegressor, DataWarning, DensityRegressor, load
from tests.typed_samples import clinic, clinic_model


@pytest.mark.parametrize("k", [50, "auto"])
def test_particles_and_intervals_keep_to_the_types(k, tmp_path):
    (X, Y), (new, _) = clinic(300), clinic(500, seed=1)
    AdjustedRegressor(FrozenEstimator(clinic_model()), k).fit(X, Y).save(tmp_path / "m")
    dist = load(tmp_path / "m").predict_dist(new)
    for values in dist.particles, dist.rvs(20, 0), np.array(dist.interval(0.9, joint=True)):
        assert values[..., :2].min() == 0 and not np.any(values[..., 0] % 1)
    assert not np.any(dist[:50].marginal("visits").quantile([0.33, 0.77]) % 1)
    # The tops of the jumps, taken as levels, would leave far fewer zeros than the neighbours have.
    zeros = dist.marginal_cdf(np.zeros(3)).mean(axis=0)
    np.testing.assert_allclose(zeros[:2], (Y == 0).mean()[:2], atol=0.05)


def test_a_partly_empty_row_teaches_the_model_but_is_no_neighbour():
    X, Y = clinic(40)
    Y.loc[:4, "cost"] = np.nan
    with pytest.warns(DataWarning, match="5 of 40 rows .* left out as neighbours"):
        model = AdjustedRegressor(DensityRegressor(), random_state=0).fit(X, Y)
    assert (model.estimator_.n_samples_seen_, model.n_neighbors_) == (40, 35)
    assert np.isfinite(model.predict(X)).all()
