from .conformal import Conformal as Conformal
from .effects import effect as effect
from .held_out import evaluate as evaluate
from .result import Evaluation as Evaluation
from .scores import row_scores as row_scores
from .sequential import backtest as backtest
from .sequential import score_then_learn as score_then_learn
from .shuffling import importance as importance
