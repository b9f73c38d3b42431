"""The learners of the mean μ(x), their inputs, and their stack."""
