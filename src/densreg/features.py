"""What can be given to `MDPRegressor` as its `basis`."""

from densreg.mdp.design import KernelBasis

__all__ = ["KernelBasis"]
