"""Finding an evaluation's numbers in what a program wrote."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from dfo_shared.cli.mistake import Mistake
from dfo_shared.cli.numerals import (
    NUMBER,
    as_number,
    as_numbers,
    is_garbled_row,
    refuse_decimal_comma,
)
from dfo_shared.text import LINE_END, detect_encoding, legible

# A file is read in blocks of this many bytes. A line of more characters than that is no result.
BLOCK = 1 << 18

_NOISE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\0\x1a\ufeff]")  # Colours, padding, DOS's end mark.
_GROUPED = re.compile(r"\s*[-+]?[1-9]\d{0,2}\.\d{3},\d+(?![\d.])")  # 1.234,5


def lines_backwards(path: Path) -> Iterator[str]:
    """The lines of a file that are not blank, last first, in memory that does not grow with it."""
    with open(path, "rb") as file:
        codec, mark = detect_encoding(file.read(4096))
        size = file.seek(0, os.SEEK_END)
        rest: str | None = ""  # The end of a line that begins in an earlier block.
        for start in reversed(range(mark, size, BLOCK)):
            file.seek(start)
            lines = LINE_END.split(file.read(BLOCK).decode(codec, "replace") + (rest or ""))
            if rest is None:
                lines.pop()
            yield from _tidied(lines[:0:-1])
            rest = lines[0] if lines and len(lines[0]) <= BLOCK else None
        yield from _tidied([rest or ""])


def _tidied(lines: list[str]) -> Iterator[str]:
    for line in lines:
        if not (line.isascii() and line.isprintable()):
            line = _NOISE.sub("", legible(line)).replace("−", "-")
        if line and not line.isspace():
            yield line


def read_pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise Mistake(f"--match '{text}' is not a regular expression: {error}") from None


def read_numbers(path: Path, patterns: Sequence[re.Pattern[str]], count: int) -> list[float]:
    """The `count` numbers that a program gave: its value, then its constraints.

    Raises ValueError with the reason if they are not there. It never falls back on an earlier
    line, which would hold the value of an unfinished computation.
    """
    numbers = _captured(path, patterns) if patterns else _last_numbers(path)
    if len(numbers) != count and all(abs(number) < float("inf") for number in numbers):
        wanted = "one value" if count == 1 else f"a value and {count - 1} constraint(s)"
        shown = " ".join(f"{number:g}" for number in numbers[:8]) + " ..." * (len(numbers) > 8)
        raise ValueError(
            f"it gave {len(numbers)} number(s), {shown}, not {wanted}: "
            "see --constraints and --match"
        )
    return numbers if len(numbers) == count else [float("nan")] * count


def _last_numbers(path: Path) -> list[float]:
    last = following = ""
    for line in lines_backwards(path):
        last = last or line
        if numbers := as_numbers(line):
            if is_garbled_row(following, line):
                raise ValueError(
                    f"the last row of {path.name}, {following.strip()[:80]!r}, has a number that "
                    "overflowed its field, or is in brackets, or has its sign behind it"
                )
            return numbers
        following = line
    if not last:
        raise ValueError(f"no number: {path.name} is empty")
    raise ValueError(
        f"no line of {path.name} holds only numbers, and the last is {last.strip()[:80]!r}: "
        "pick the number out with --match"
    )


def _captured(path: Path, patterns: Sequence[re.Pattern[str]]) -> list[float]:
    found: dict[re.Pattern[str], list[float]] = {}
    for line in lines_backwards(path):
        for pattern in patterns:
            if pattern not in found and pattern.search(line):
                *_, match = pattern.finditer(line)
                groups = range(1, pattern.groups + 1) or [0]
                spans = [match.span(group) for group in groups if match[group] is not None]
                found[pattern] = [x for span in spans for x in _numbers_at(match, *span)]
        if len(found) == len(set(patterns)):
            return [number for pattern in patterns for number in found[pattern]]
    missing = next(pattern for pattern in patterns if pattern not in found)
    raise ValueError(f"no line of {path.name} matches '{missing.pattern}'")


def _numbers_at(match: re.Match[str], start: int, stop: int) -> list[float]:
    line, text = match.string, match.string[start:stop]
    # A pattern that names commas may pick a column of 7,0.25,3: the point settles the matter.
    if "," not in match.re.pattern or "." not in text or _GROUPED.match(line, start):
        refuse_decimal_comma(line, start, stop)
    if not (numbers := as_numbers(text)):
        raise ValueError(f"--match captured {text[:80]!r}, which is not a number")
    # A pattern such as [\d.]+ takes 1.5 from -1.5e-3.
    for whole in NUMBER.finditer(line):
        for edge, number in ((start, numbers[0]), (stop, numbers[-1])):
            if whole.start() < edge < whole.end() and as_number(whole[0]) != number:
                raise ValueError(f"--match captured {text!r}, a part of {whole[0]!r}: try (\\S+)")
    return numbers
