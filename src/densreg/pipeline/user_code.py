"""The code that a config names as `module:name`. Both the planner and the jobs ask about it."""

import re
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any


def load_callable(address: str, key: str) -> Callable[..., Any]:
    """Import the class or function at an address. An error names the config's `key`."""
    try:
        found = resolve_name(address)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"{key}: cannot load {address} ({error}). Check the name, and install the module or "
            "put it in the working directory."
        ) from error
    if not callable(found):
        raise TypeError(f"{key}: {address} is no function or class, but a {type(found).__name__}.")
    return found


def is_ours(address: str) -> bool:
    """Whether an address, or a module's name, lies anywhere in this package.

    It goes by the name, as the planner can import no model, and a user's job must depend on none.
    """
    return re.split("[.:]", address)[0] == "densreg"
