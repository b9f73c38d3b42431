"""Finding the class or function that a config key names as `module:name`."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def load_callable(address: str, key: str) -> Callable[..., Any]:
    module, _, name = address.partition(":")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"{key}: cannot load {address} ({error}). Check the name, and install the module or "
            "put it in the working directory."
        ) from error
    if not callable(found):
        raise TypeError(f"{key}: {address} is no function or class, but a {type(found).__name__}.")
    return found
