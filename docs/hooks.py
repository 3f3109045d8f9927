"""MkDocs hooks: tables of options from the code, and formulas as MathML, which needs no script."""

import dataclasses
import html
import importlib
import math
import re
import typing

from latex2mathml.converter import convert

_OPTIONS = re.compile(r"<!-- options: (\w+) -->")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_LIMITS = {"minimum": "at least", "above": "above", "maximum": "at most", "below": "below"}
_MODES = {None: "", "paper": "*Paper mode only.*", "default": "*Not in the paper mode.*"}


def on_page_markdown(markdown: str, **_: object) -> str:
    return _OPTIONS.sub(lambda match: _options_table(match[1]), markdown)


def on_page_content(content: str, **_: object) -> str:
    return _FORMULA.sub(_mathml, content)


def _mathml(match: re.Match[str]) -> str:
    return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")


def _options_table(package: str) -> str:
    """A row for each option, with the default of the mode that reads it."""
    kind = importlib.import_module(package).Options
    default, paper, hints = kind(), kind.paper(), typing.get_type_hints(kind)
    lines = ["| Name | Default | Meaning |", "|---|---|---|"]
    for field in dataclasses.fields(kind):
        only, published = field.metadata["only"], getattr(paper, field.name)
        value = published if only == "paper" else getattr(default, field.name)
        sentences = [field.metadata["help"], _allowed(field, hints[field.name]), _MODES[only]]
        if only is None and published != value:
            sentences.append(f"The paper mode has `{published!r}`.")
        meaning = " ".join(filter(None, sentences)).replace("|", r"\|")
        lines.append(f"| `{field.name}` | `{value!r}` | {meaning} |")
    return "\n".join(lines)


def _allowed(field: dataclasses.Field, hint: object) -> str:
    """The option's choices or its range, as a sentence; empty if it has neither."""
    for kind in (hint, *typing.get_args(hint)):
        if typing.get_origin(kind) is typing.Literal:
            return f"One of {', '.join(f'`{choice!r}`' for choice in typing.get_args(kind))}."
    limits = [
        f"{words} {field.metadata[key]:g}"
        for key, words in _LIMITS.items()
        if math.isfinite(field.metadata.get(key, math.inf))
    ]
    return f"{' and '.join(limits).capitalize()}." if limits else ""
