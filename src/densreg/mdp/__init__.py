"""The paper, whole: `MDPRegressor`, its algorithms, and the regression adjustment.

`batch`, `vsugs` and `gibbs` each hold one fitting function over the records of `model`, `design`
and `state`, which import no algorithm. `estimator` chooses among them. A workflow job calls only
the one that it needs, and so is not rerun by an edit of another.
"""
