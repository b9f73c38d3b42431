"""The regression of statistics on hyperparameters behind the adjusted route."""

from typing import Any

import pandas as pd
from sklearn.frozen import FrozenEstimator

from densreg._typing import Floats
from densreg.mdp.adjusted import AdjustedRegressor
from densreg.mdp.estimator import MDPRegressor
from densreg.mdp.model import Prior
from densreg.priorcheck.space import Space


def fit_regression(
    space: Space, hyper: pd.DataFrame, statistics: Floats, seed: int, **settings: Any
) -> AdjustedRegressor:
    """Fit matrix VSUGS to the simulations, and index them for the adjustment.

    `settings` go to `MDPRegressor`, and default to the paper's for the bioassay. The paper gives
    no basis size or warm-up there.
    """
    model = MDPRegressor(
        n_basis=50, n_components=4, alpha=100, warm_up=500, n_starts=1, prior=Prior(a_omega=5)
    ).set_params(random_state=seed, **settings)
    points = space.to_unit(hyper)
    model.fit(points, statistics)
    return AdjustedRegressor(FrozenEstimator(model)).fit(points, statistics)
