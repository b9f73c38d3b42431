"""Where the estimators find `predict_within_memory`."""

from densreg.distributions.base import predict_within_memory

__all__ = ["predict_within_memory"]
