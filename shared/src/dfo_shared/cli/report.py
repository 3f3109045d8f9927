"""A result as text and as JSON."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dfo_shared.cli.variables import Variable
from dfo_shared.problem.result import Result

Rows: TypeAlias = list[tuple[str, object]]

# JSON leaves out these, which have a row for each residual of each evaluation or variable.
_BULKY = ("history", "surrogate", "jac")


def aligned(rows: Iterable[tuple[str, object]]) -> str:
    rows = list(rows)
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:<{width}}  {value}".rstrip() for name, value in rows)


def as_text(
    result: Result,
    variables: Sequence[Variable],
    quantity: str,
    limits: Sequence[str] = (),
    folder: str | None = None,
) -> str:
    """The best point at full precision, so that it can be pasted back.

    `limits` are the constraints' names, if they have any.
    """
    rows: Rows = []
    if not math.isnan(result.fun):
        rows += _variables(result, variables)
        rows.append((quantity, f"{result.fun}{_error(result.get('fun_stderr'))}"))
        if "maxcv" in result:
            rows += _constraints(result, limits)
    failed = f" ({result.nfail} failed)" if result.nfail else ""
    rows += [("evaluations", f"{result.nfev}{failed}"), ("stopped", result.message)]
    if folder is not None:
        rows.append(("folder", folder))
    return aligned(rows)


def _variables(result: Result, variables: Sequence[Variable]) -> Iterator[tuple[str, object]]:
    for variable, value in zip(variables, result.x, strict=True):
        yield variable.name, variable.text(value)


def _error(size: float | None) -> str:
    return "" if size is None or not math.isfinite(size) else f" +/- {size:.2g}"


def _constraints(result: Result, names: Sequence[str]) -> Iterator[tuple[str, object]]:
    yield "violation", result.maxcv or "0 (feasible)"


def as_json(result: Result, folder: Path | None = None) -> str:
    """The fields of `result` as strict JSON, in which a NaN is null."""
    history = result.history
    fields = {key: value for key, value in result.items() if key not in _BULKY}
    columns = ["points", "values", "constraints", "errors"]
    columns += ["equalities"] * bool(history.equalities.shape[1])
    fields["status"], fields["variables"] = result.status.name, history.variables
    fields["history"] = {name: getattr(history, name) for name in columns}
    if folder is not None:
        fields["folder"] = str(folder)
    return json.dumps(strict(fields), allow_nan=False)


def strict(value: Any) -> Any:
    """`value` in the types of JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
