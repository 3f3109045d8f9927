"""MkDocs hooks: tables of options from the code, and formulas as MathML, which needs no script."""

import dataclasses
import html
import importlib
import re
import typing

from latex2mathml.converter import convert

_OPTIONS = re.compile(r"<!-- options: (\w+) -->")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_markdown(markdown: str, **_: object) -> str:
    return _OPTIONS.sub(lambda match: _options_table(match[1]), markdown)


def on_page_content(content: str, **_: object) -> str:
    return _FORMULA.sub(_mathml, content)


def _mathml(match: re.Match[str]) -> str:
    return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")


def _options_table(package: str) -> str:
    kind = importlib.import_module(package).Options
    default, paper, hints = kind(), kind.paper(), typing.get_type_hints(kind)
    lines = ["| Option | Default | Paper | Meaning |", "|---|---|---|---|"]
    for field in dataclasses.fields(kind):
        cells = [
            "–" if field.metadata["only"] == other else f"`{getattr(options, field.name)!r}`"
            for options, other in ((default, "paper"), (paper, "default"))
        ]
        meaning = field.metadata["help"].replace("|", r"\|")
        if typing.get_origin(hints[field.name]) is typing.Literal:
            choices = ", ".join(f"`{choice!r}`" for choice in typing.get_args(hints[field.name]))
            meaning += f" One of {choices}."
        lines.append(f"| `{field.name}` | {cells[0]} | {cells[1]} | {meaning} |")
    return "\n".join(lines)
