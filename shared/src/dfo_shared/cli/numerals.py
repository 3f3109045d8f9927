"""Numbers as programs print them and people type them."""

import math
import re

_DIGITS = r"(?:\d+(?:\.\d*)?|\.\d+)"
NUMBER = re.compile(
    r"[-+]?(?:"
    r"1\.\#(?:inf|ind|[qs]nan)\d*|nan(?:\(\w*\))?|inf(?:inity)?"  # The first is Microsoft's C.
    r"|\d*\.\d+[-+]\d{3}(?!\d)"  # Fortran drops the letter to make room for a third digit.
    rf"|{_DIGITS}(?:[edq][-+]?\d+)?"
    r")",
    re.IGNORECASE | re.ASCII,
)
_COMMA = re.compile(r"(?<![\d.eEdD])(?=([\d.]+(?:[eEdD][-+]?\d+)?),(\d[\d.]*))", re.ASCII)
_FOREIGN = re.compile(r"[bcghjklmopruvwxz=:]", re.IGNORECASE)
_SEPARATORS = re.compile(r'[\s,;"]+')


def as_number(word: str) -> float | None:
    """The value of `word`, or None if it is not one number."""
    if not NUMBER.fullmatch(word):
        return None
    word = word.lower()
    if "#" in word or "nan" in word:
        return math.nan
    return float(re.sub(r"[dq]|(?<=\d)(?=[-+])", "e", word))


def as_numbers(text: str) -> list[float]:
    """The numbers in `text` if it holds nothing else, and otherwise none.

    Raises ValueError if they are written with a decimal comma.
    """
    if _FOREIGN.search(text):  # Most of a log is turned away here, at little cost.
        return []
    numbers = []
    for word in _words(text):
        if (number := as_number(word)) is None and not re.fullmatch(r"[-+]?[\d.]+", word):
            return []
        numbers.append(number)
    refuse_decimal_comma(text)
    return [] if None in numbers else [number for number in numbers if number is not None]


def is_garbled_row(text: str, before: str) -> bool:
    """Whether `text` goes on the table that `before` is a row of, with numbers that cannot be read.

    Those are Fortran's asterisks for an overflow, and a spreadsheet's (1.5) and 1.5- for -1.5.
    """
    if "*" in text:
        rest = [as_number(word) for word in _words(text.replace("*", " "))]
        # Unlike a banner, it is in the fixed and padded fields of the row before.
        is_row = len(text.rstrip()) == len(before.rstrip()) and (bool(rest) or before[0] == " ")
        return is_row and None not in rest
    words = [re.sub(r"^\((.+)\)$|(?<=\d)-$", r"\1", word) for word in _words(text)]
    return len(words) == len(_words(before)) and None not in map(as_number, words)


def _words(text: str) -> list[str]:
    return list(filter(None, _SEPARATORS.split(text)))


def refuse_decimal_comma(text: str, start: int = 0, stop: int | None = None) -> None:
    """Raise ValueError for a comma that may be inside a number, if that touches text[start:stop].

    Between two digits a comma parts two numbers only where both have a point of their own, or the
    first has an exponent.
    """
    stop = len(text) if stop is None else stop
    for found in _COMMA.finditer(text):
        left, right = found.groups()
        before = text[max(found.start() - 3, 0) : found.start()]
        exponent = re.search("[eEdD]", left) or re.fullmatch(r"[\d.][eEdD][-+]", before)
        if exponent or (left.count(".") == 1 and right.count(".") == 1):
            continue
        if found.start() < stop and start < found.end(2):
            raise ValueError(
                f"'{left},{right}' has a decimal comma, or a comma that could be one: write a "
                "decimal point, and part numbers with spaces"
            )
