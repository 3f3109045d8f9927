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
_HEADER = "| Name | Default | Meaning |\n|---|---|---|\n"


def on_page_markdown(markdown: str, **_: object) -> str:
    return _OPTIONS.sub(lambda match: _options_tables(match[1]), markdown)


def on_page_content(content: str, **_: object) -> str:
    return _FORMULA.sub(_mathml, content)


def _mathml(match: re.Match[str]) -> str:
    return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")


def _options_tables(package: str) -> str:
    """A table of the options that the default reads, and one of the paper mode's own."""
    kind = importlib.import_module(package).Options
    default, paper, hints = kind(), kind.paper(), typing.get_type_hints(kind)
    general, papers_own = _HEADER, _HEADER
    for field in dataclasses.fields(kind):
        value, published = getattr(default, field.name), getattr(paper, field.name)
        meaning = f"{field.metadata['help']} {_allowed(field, hints[field.name])}"
        if field.metadata["only"] == "paper":
            papers_own += _row(field.name, published, meaning)
            continue
        if field.metadata["only"] == "default":
            meaning += " Not for the paper mode."
        elif published != value:
            meaning += f" The paper mode has `{published!r}`."
        general += _row(field.name, value, meaning)
    return (
        f"{general}\n### For the paper mode only\n\n"
        f"Give these as `options={package}.Options.paper(name=value)`.\n\n{papers_own}"
    )


def _row(name: str, default: object, meaning: str) -> str:
    cells = [f"`{name}`", f"`{default!r}`", meaning.replace("|", r"\|")]
    return f"| {' | '.join(cells)} |\n"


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
