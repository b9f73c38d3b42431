"""The package's own warning and error, and how it warns."""

import inspect
import warnings


class DataWarning(UserWarning):
    """Something about the rows that is likely to hurt the result."""


class ModelFileError(ValueError):
    """A file that is damaged, is no model file, or comes from a newer release."""


def warn_caller(warning: Warning) -> None:
    """Point at the line that called the library, however deep in it the warning arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("densreg."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
