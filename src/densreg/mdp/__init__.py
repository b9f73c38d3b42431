"""The paper, whole: `MDPRegressor`, its prior and basis, and the regression adjustment."""
