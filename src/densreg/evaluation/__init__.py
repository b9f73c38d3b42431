"""Judging a model: its scores on new rows, backtests, and the monitoring of a stream."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
