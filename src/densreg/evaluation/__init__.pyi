from .conformal import Conformal as Conformal
from .explain import effect as effect
from .explain import importance as importance
from .held_out import backtest as backtest
from .held_out import evaluate as evaluate
from .held_out import score_then_learn as score_then_learn
from .result import Evaluation as Evaluation
from .scores import row_scores as row_scores
