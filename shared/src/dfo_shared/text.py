"""Encodings: of a file that an editor or another program wrote, and of a terminal."""

import codecs
import re
import unicodedata

LINE_END = re.compile(r"\r\n|\n|\r")

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "latin-1",
}
_SYMBOLS = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "±": "+/-", "×": "x", "√": "sqrt", "∞": "inf"}


def detect_encoding(head: bytes) -> tuple[str, int]:
    """The codec of a file that begins with `head`, and the length of its byte-order mark.

    UTF-8 and the legacy code pages all come out as Latin-1, which reads their ASCII right and
    writes every other byte back as it was. No code page is ever guessed.
    """
    for mark, codec in _MARKS.items():
        if head.startswith(mark):
            return codec, len(mark)
    # Without a mark, UTF-16 shows in the zero that is half of each ASCII character.
    even, odd = head[0:4096:2], head[1:4096:2]
    for high, low, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 8 * low.count(0) < len(low):
            return codec, 0
    return "latin-1", 0


def spelled_out(error: UnicodeError) -> tuple[str, int]:
    """An error handler for `codecs`, which writes a character that a code page lacks in ASCII."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if (name := unicodedata.name(character, "")).startswith("GREEK"):
        letter = name.partition(" LETTER ")[2].lower().replace("lamda", "lambda")
        return letter.capitalize() if "CAPITAL" in name else letter or "?"
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SYMBOLS.get(character) or plain or ascii(character)[1:-1]


def legible(line: str) -> str:
    """A line that was read as Latin-1, read again as UTF-8 if that is what it is."""
    if line.isascii():
        return line
    try:
        return line.encode("latin-1").decode("utf-8")
    except UnicodeError:
        return line
