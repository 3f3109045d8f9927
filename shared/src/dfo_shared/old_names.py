"""Keeps released pickles loading after the classes that they name have moved or gone."""

import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Mapping
from functools import partial
from types import ModuleType
from typing import Any, Self

GONE = f"{__name__}:Remains"


class Remains:
    """Stands in for a class that is gone, and holds its data for the object that contained it.

    Attributes are kept under their names, and a named tuple's fields can be unpacked.
    """

    _fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> Self:
        remains = super().__new__(cls)
        remains._fields = fields
        return remains

    def __iter__(self) -> Any:
        return iter(self._fields)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


def keep_old_names(table: Mapping[str, Mapping[str, str]]) -> None:
    """Let `pickle` find each old module's old names, at "module:name" or as `GONE`.

    A name that its module still has is left alone.
    """
    for name, homes in table.items():
        if name not in sys.modules and importlib.util.find_spec(name) is None:
            sys.modules[name] = ModuleType(name)
        vars(importlib.import_module(name))["__getattr__"] = partial(_find, name, homes)


def _find(module: str, homes: Mapping[str, str], name: str) -> Any:
    if name not in homes:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return pkgutil.resolve_name(homes[name])
