from .density.estimator import DensityRegressor as DensityRegressor
from .errors import DataWarning as DataWarning
from .errors import ModelFileError as ModelFileError
from .estimators.base import load as load
from .mdp.adjusted import AdjustedRegressor as AdjustedRegressor
from .mdp.estimator import MDPRegressor as MDPRegressor
from .mdp.model import Prior as Prior

__version__: str
