"""The learners of the mean μ(x) and the scale σ(x)."""
