"""Numbers in the forms that users' functions return them. Whatever is missing becomes NaN."""

import math
import reprlib
import sys
from typing import Any

import numpy as np

from dfo_shared.arrays import Array


def read_number(given: Any) -> float:
    """One real number. Raises TypeError for anything else."""
    if isinstance(given, float):
        return float(given)
    if _is_missing(given):
        return math.nan
    try:
        if isinstance(given, np.ndarray | np.generic) or not hasattr(given, "__float__"):
            item = np.asarray(given).item()
        else:
            item = _item_of(given)
        if not isinstance(item, str | bytes):
            return math.nan if _is_missing(item) else float(item)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError, RuntimeError):
        pass
    raise TypeError(f"{reprlib.repr(given)} is not one real number")


def read_array(given: Any) -> Array:
    """A new array of real numbers, in the shape given. Raises TypeError for anything else."""
    try:
        return _array_of(given)
    except (TypeError, ValueError, RuntimeError):
        raise TypeError(f"{reprlib.repr(given)} does not hold real numbers") from None


def _array_of(given: Any) -> Array:
    if isinstance(given, list | tuple):
        # NumPy would drop the mask of an entry.
        entries = [item if isinstance(item, float) else _array_of(item) for item in given]
        return np.array(entries, dtype=np.float64)
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.nan, _array_of(np.ma.getdata(given)))
    try:
        array = np.asarray(given)
    except (TypeError, RuntimeError):  # A tensor on another device, or one that has a gradient.
        return _array_of(given.tolist()) if hasattr(given, "tolist") else np.array(float(given))
    if array.dtype.kind == "O":
        return np.array([read_number(item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind == "c":
        raise TypeError
    return array.astype(np.float64)


def _item_of(given: Any) -> Any:
    """The one entry of a tensor or a series, or else the object itself."""
    return given.item() if callable(getattr(given, "item", None)) else given


def _is_missing(given: object) -> bool:
    # Whoever returns pandas' missing value has imported pandas.
    pandas_missing = getattr(sys.modules.get("pandas"), "NA", None)
    return given is None or given is pandas_missing or bool(np.ma.is_masked(given))
