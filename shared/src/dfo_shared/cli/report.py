"""A result as text, JSON, CSV and a picture."""

import csv
import importlib.util
import json
import math
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from dfo_shared.cli.mistake import Mistake
from dfo_shared.journal.format import FORMAT
from dfo_shared.problem.result import Result
from dfo_shared.text import detect_encoding

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_outputs(given: Namespace) -> None:
    """Refuse now what would fail after a week, or would write over another of the run's files."""
    model = [given.function.rpartition(":")[0]] if given.function else []
    words = [word for argument in given.command for word in (argument, argument.partition("=")[2])]
    inputs = (*model, *given.template, *given.known, *given.file, *filter(os.path.isfile, words))
    taken = set(map(os.path.realpath, inputs))
    for flag in ("journal", "csv", "plot"):
        if (path := getattr(given, flag)) is None:
            continue
        whole = Path(os.path.realpath(os.path.expanduser(path)))
        if str(whole) in taken:
            raise Mistake(f"--{flag} {path} would write over another file of this command")
        if flag != "journal" and _is_journal(whole):
            raise Mistake(f"--{flag} {path} would write over a journal: name another file")
        taken.add(str(whole))
        if whole.is_dir():
            raise Mistake(f"--{flag} {path} is a folder: name a file")
        if not whole.parent.is_dir():
            raise Mistake(f"--{flag} {path}: its folder does not exist")
        if not os.access(whole if whole.exists() else whole.parent, os.W_OK):
            raise Mistake(f"--{flag} {path} cannot be written")
    if given.plot is not None and Path(given.plot).suffix.lower() not in _PICTURES:
        raise Mistake(f"--plot {given.plot}: the name must end in one of {', '.join(_PICTURES)}")
    if given.plot is not None and importlib.util.find_spec("matplotlib") is None:
        raise Mistake("--plot needs Matplotlib: pip install matplotlib")


def _is_journal(path: Path) -> bool:
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        head = file.read(4096)
    return f'"{FORMAT}"' in head.decode(detect_encoding(head)[0], "replace")


def as_text(result: Result, quantity: str) -> str:
    """The best point at full precision, so that it can be pasted back."""
    rows: list[tuple[str, object]] = []
    if not math.isnan(result.fun):
        rows += zip(result.history.variables, result.x.tolist(), strict=True)
        rows.append((quantity, result.fun))
        if "maxcv" in result:
            rows.append(("violation", result.maxcv or "0 (feasible)"))
    failed = f" ({result.nfail} failed)" if result.nfail else ""
    rows += [("evaluations", f"{result.nfev}{failed}"), ("stopped", result.message)]
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:<{width}}  {value}" for name, value in rows)


def as_json(result: Result) -> str:
    """The fields of `result` but its surrogate, as strict JSON: a NaN is null."""
    history = result.history
    fields = {key: value for key, value in result.items() if key not in ("history", "surrogate")}
    columns = ("points", "values", "constraints", "errors")
    fields["status"], fields["variables"] = result.status.name, history.variables
    fields["history"] = {name: getattr(history, name) for name in columns}
    return json.dumps(_strict(fields), allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(result: Result, path: str) -> None:
    """One row for each evaluation. A failure has no value, and its reason in the last column."""
    history = result.history
    own = ["value", *(f"g{index + 1}" for index in range(history.constraints.shape[1])), "error"]
    table = np.column_stack([history.points, history.values, history.constraints])
    with open(
        os.path.expanduser(path), "w", newline="", encoding="utf-8", errors="replace"
    ) as file:
        writer = csv.writer(file)
        writer.writerow([*history.variables, *(n + "_" * (n in history.variables) for n in own)])
        for row, error in zip(_strict(table), history.errors, strict=True):
            writer.writerow([*row, error])


def write_picture(result: Result, path: str) -> None:
    from dfo_shared.plots import plot

    if not math.isnan(result.fun):
        plot(result, os.path.expanduser(path))
