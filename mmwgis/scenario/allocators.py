"""A researcher's own allocator as the value of a setting.

Only the option `allocator` imports one. In a file, its name is just a name.
"""

import importlib
import re
import sys
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any

from mmwgis.errors import SettingError

BUILT_IN = ("greedy", "refined")


class OwnAllocator(str):
    """A function under its `module:name`, which is all that tables and files get of it."""

    __slots__ = ("function",)
    function: Callable[..., Any]

    def __new__(cls, function: Callable[..., Any], name: str = "") -> "OwnAllocator":
        """Name a function, by default after itself."""
        own = super().__new__(cls, name or _name(function))
        own.function = function
        return own

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.function, str(self))

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and getattr(other, "function", self.function) == (
            self.function
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def _name(function: Any) -> str:
    if isinstance(function, partial):
        given = [*map(repr, function.args), *(f"{k}={v!r}" for k, v in function.keywords.items())]
        return f"{_name(function.func)}({', '.join(given)})"
    named = function if hasattr(function, "__name__") else type(function)
    return f"{named.__module__}:{named.__name__}"


def allocator(value: Any) -> str:
    """Return the setting's value for a name or a function."""
    if callable(value):
        return OwnAllocator(value)
    if isinstance(value, str) and (value in BUILT_IN or re.fullmatch(r".+:.+", value)):
        return value
    raise ValueError("must be greedy, refined, a function, or module:name")


def imported(value: Any) -> Any:
    """Return the function that `module:name` means, with the current folder searched first."""
    found = re.fullmatch(r"([\w.]+?)(?:\.py)?:([\w.]+)", value) if type(value) is str else None
    if not found:
        return value
    module, name = found.groups()
    sys.path.insert(0, here := str(Path.cwd()))
    try:
        function = reduce(getattr, name.split("."), importlib.import_module(module))
    except (ImportError, AttributeError, SyntaxError, TypeError) as error:
        raise SettingError(
            f"--allocator {value}: {error}. Name a module in this folder or an installed one, "
            "and a function in it."
        ) from None
    finally:
        sys.path.remove(here)
    if not callable(function):
        raise SettingError(f"--allocator {value}: {name} is not a function.")
    return OwnAllocator(function, f"{module}:{name}")


def check_at_hand(name: str, need: str) -> None:
    """Refuse an allocator of which only the name is known."""
    if name not in BUILT_IN and not isinstance(name, OwnAllocator):
        raise SettingError(
            f"{need} the allocator {name} itself, and a name in a file or a setting never imports "
            f"code. Give --allocator {name} if you trust it, or else --allocator greedy."
        )
