"""`DensityRegressor`, whole: y = μ(x) + σ(x) ⊙ z, learnt from a stream of rows."""
