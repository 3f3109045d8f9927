"""The values in a journal's lines: strict JSON written, and checked as it is read."""

import json
import math
import reprlib
from typing import Any, TypeAlias

import numpy as np

from dfo_shared.arrays import Array

Fields: TypeAlias = dict[str, Any]


def as_line(fields: Fields) -> str:
    """Strict JSON in ASCII. Python writes the shortest digits that give each float back."""
    return json.dumps(fields, allow_nan=False)


def plain(value: Any) -> Any:
    """`value` as strict JSON holds it. A number that is not finite becomes its name."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, int | float | str):
        return value
    return getattr(value, "__qualname__", type(value).__qualname__)


def parse(line: str) -> Fields:
    try:
        fields = json.loads(line)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not JSON ({error.msg}, column {error.colno})") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    return fields


def numbers(key: str, given: Any, count: int | None = None) -> Array:
    """A list of finite numbers."""
    if not isinstance(given, list) or count not in (None, len(given)):
        how_many = "" if count is None else f"{count} "
        raise ValueError(f"{key!r} is {reprlib.repr(given)}, not a list of {how_many}numbers")
    if set(map(type, given)) <= {int, float}:
        array = np.array(given, dtype=np.float64)
        if np.isfinite(array).all():
            return array
    item = next(x for x in given if type(x) not in (int, float) or not math.isfinite(x))
    raise ValueError(f"{key!r} holds {reprlib.repr(item)}, which is not a finite number")


def whole(fields: Fields, key: str, least: int = 0) -> int:
    """A JSON tool may write 7 as 7.0."""
    given = fields[key]
    if type(given) not in (int, float) or given != int(given) or given < least:
        raise ValueError(f"{key!r} is {given!r}, not a whole number from {least}")
    return int(given)


def switch(fields: Fields, key: str) -> bool:
    """False if it is absent."""
    if not isinstance(given := fields.get(key, False), bool):
        raise ValueError(f"{key!r} is {given!r}, not true or false")
    return given
