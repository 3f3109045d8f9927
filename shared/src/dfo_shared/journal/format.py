"""The lines of a journal, written and read. docs/journal.md specifies them."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.problem.bounds import read_box
from dfo_shared.problem.box import Box
from dfo_shared.problem.errors import ArgumentError
from dfo_shared.problem.evaluation import Outcome
from dfo_shared.problem.goal import Record
from dfo_shared.problem.result import Ending, Status
from dfo_shared.text import LINE_END, detect_encoding, legible

FORMAT = "dfo-journal"
VERSION = 1

_OPENING = f'{{"format": "{FORMAT}"'
_HEADER_TYPES: dict[str, Any] = {
    "method": str,
    "options": dict,
    "chosen": list,
    "seed": int | dict,
    "batch_size": int,
    "bounds": list,
    "x0": list | None,
    "n_constraints": int,
    "constraint_functions": int,
    "variables": list,
    "objective": str | None,
    "known": list,
}


class JournalError(ArgumentError):
    """A journal that cannot be used. The message names the cause; the file is left as it was."""


class Entry(NamedTuple):
    """An evaluation, with its place in the history and the batch that it was part of."""

    record: Record
    number: int
    batch: int


@dataclass
class Contents:
    """What a journal holds."""

    header: dict[str, Any]
    box: Box
    known: tuple[Record, ...] = ()
    entries: list[Entry] = field(default_factory=list)
    estimate: Record | None = None
    ending: Ending | None = None
    lines: list[str] = field(default_factory=list)
    """Those that count: neither blank nor torn."""

    @property
    def constrained(self) -> bool:
        return bool(self.header["n_constraints"] or self.header["constraint_functions"])


def as_line(fields: dict[str, Any]) -> str:
    """Strict JSON in ASCII. Python writes the shortest digits that give each float back."""
    return json.dumps(fields, allow_nan=False)


def record_fields(record: Record) -> dict[str, Any]:
    x, (value, constraints, error, *_) = record
    if error is not None:
        return {"x": x.tolist(), "value": None, "error": error}
    rows = {} if constraints is None else {"constraints": constraints.tolist()}
    return {"x": x.tolist(), "value": value, **rows}


def entry_line(entry: Entry, estimate: Record | None) -> str:
    fields = {"n": entry.number, "batch": entry.batch, **record_fields(entry.record)}
    return as_line(fields | _estimate_fields(estimate))


def ending_line(ending: Ending, estimate: Record | None) -> str:
    fields = {"end": ending.status.name, "message": ending.message, "success": bool(ending.success)}
    return as_line(fields | _estimate_fields(estimate))


def _estimate_fields(estimate: Record | None) -> dict[str, Any]:
    if estimate is None:
        return {}
    value, rows, *_ = estimate.outcome
    finite = math.isfinite(value) and (rows is None or np.isfinite(rows).all())
    return {"estimate": record_fields(estimate)} if finite else {}


def read_contents(data: bytes, name: str) -> Contents | None:
    """Read the bytes of the journal `name`. None if it ends before its header does."""
    lines = _numbered_lines(data)
    if not lines:
        return None
    first = lines[0][1]
    if len(lines) == 1 and _is_torn(first) and first[: len(_OPENING)] == _OPENING[: len(first)]:
        return None
    if len(lines) > 1 and _is_torn(lines[-1][1]):
        lines.pop()
    contents: Contents | None = None
    for number, line in lines:
        try:
            if contents is None:
                contents = _read_header(line, name)
            else:
                _read_line(_parse(line), contents)
        except JournalError:
            raise
        except (ValueError, TypeError, KeyError, OverflowError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            advice = "restore it" if contents is None else "restore that line, or delete it"
            raise JournalError(f"{name} is damaged at line {number}: {cause}; {advice}") from None
        contents.lines.append(line)
    return contents


def _numbered_lines(data: bytes) -> list[tuple[int, str]]:
    codec, mark = detect_encoding(data)
    # A cut can fall inside a character, and a power cut can leave zeros at the end.
    text = data[mark:].decode(codec, "replace")
    if text.strip("\0"):
        text = text.rstrip("\0\x1a\ufffd")
    lines = (legible(line).strip() for line in LINE_END.split(text))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def _is_torn(line: str) -> bool:
    """Whether `line` is the beginning of an object: one that opens and is never closed."""
    depth, quoted, escaped = 0, False, False
    for character in line if line.startswith("{") else "":
        if quoted:
            quoted, escaped = escaped or character != '"', not escaped and character == "\\"
        elif character == '"':
            quoted = True
        elif character in "{}":
            depth += 1 if character == "{" else -1
            if not depth:
                return False
    return depth > 0


def _parse(line: str) -> dict[str, Any]:
    try:
        fields = json.loads(line)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not JSON ({error.msg}, column {error.colno})") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    return fields


def _read_header(line: str, name: str) -> Contents:
    try:
        header = _parse(line)
    except ValueError:
        if FORMAT in line:
            raise
        header = {}
    if header.get("format") != FORMAT:
        raise JournalError(f"{name} is not a journal: it begins with {line[:40]!r}")
    version = _whole(header, "version", least=1)
    if version > VERSION:
        raise JournalError(
            f"{name} has the newer format {version}, and this version of dfo-shared reads "
            f"format {VERSION}: upgrade it"
        )
    for key, kind in _HEADER_TYPES.items():
        if isinstance(header[key], float) or key == "batch_size":  # A JSON tool may write 7 as 7.0.
            header[key] = _whole(header, key, least=int(key == "batch_size"))
        if not isinstance(header[key], kind):
            raise ValueError(f"{key!r} is {header[key]!r}")
    box = read_box(header["bounds"], header["x0"], header["method"], local=True)
    if not all(isinstance(word, str) for word in header["variables"] + header["chosen"]):
        raise ValueError("'variables' and 'chosen' must hold names")
    if len(header["variables"]) not in (0, len(box.lower)):
        raise ValueError("'variables' does not name each variable")
    contents = Contents(header, box)
    contents.known = tuple(_read_record(fields, contents) for fields in header["known"])
    return contents


def _read_line(fields: dict[str, Any], contents: Contents) -> None:
    if "format" in fields:
        raise ValueError("a second journal begins here")
    if "end" in fields:
        if fields["end"] not in Status.__members__ or not isinstance(fields["success"], bool):
            raise ValueError(f"{fields['end']!r}, {fields['success']!r} is no way to end")
        contents.ending = Ending(Status[fields["end"]], str(fields["message"]), fields["success"])
    else:
        record = _read_record(fields, contents)
        contents.entries.append(Entry(record, _whole(fields, "n"), _whole(fields, "batch")))
        contents.ending = None
    if fields.get("estimate") is not None:
        contents.estimate = _read_record(fields["estimate"], contents)


def _read_record(fields: dict[str, Any], contents: Contents) -> Record:
    box, header = contents.box, contents.header
    x = _numbers("x", fields["x"], len(box.lower))
    if not box.holds(x).all():
        raise ValueError(f"x = {x.tolist()} is outside the bounds")
    x = np.clip(x, box.lower, box.upper) + 0.0
    if fields["value"] is None:
        return Record(x, Outcome.failure(str(fields.get("error") or "the value was None")))
    value = float(_numbers("value", [fields["value"]], 1)[0])
    if not contents.constrained:
        return Record(x, Outcome(value))
    width = header["n_constraints"]
    if header["constraint_functions"]:  # Their number of rows shows only in the records.
        before = (entry.record.outcome.constraints for entry in contents.entries)
        width = len(next((row for row in before if row is not None), fields["constraints"]))
    return Record(x, Outcome(value, _numbers("constraints", fields["constraints"], width)))


def _numbers(key: str, given: Any, count: int) -> Array:
    if not isinstance(given, list) or len(given) != count:
        raise ValueError(f"{key!r} is {given!r}, not a list of {count} numbers")
    for item in given:
        if type(item) not in (int, float) or not math.isfinite(item):
            raise ValueError(f"{key!r} holds {item!r}, which is not a finite number")
    return np.array(given, dtype=np.float64)


def _whole(fields: dict[str, Any], key: str, least: int = 0) -> int:
    given = fields[key]
    if type(given) not in (int, float) or given != int(given) or given < least:
        raise ValueError(f"{key!r} is {given!r}, not a whole number from {least}")
    return int(given)
