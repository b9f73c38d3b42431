"""What can be given to `MDPRegressor` as its `basis`."""

from densreg.mdp.basis import KernelBasis

__all__ = ["KernelBasis"]
