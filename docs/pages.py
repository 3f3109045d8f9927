"""The Python examples of a page, and the output that the page shows for them."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parent
DATA = DOCS / "data"
"""The files that the examples expect in their working folder."""

# A fragment that cannot run here, such as a cluster's set-up, is fenced as `py` instead.
_EXAMPLE = re.compile(
    r"^( *)```python\b[^\n]*\n(?P<code>.*?)^\1```\n"
    r'(?:\n```text title="Output"\n(?P<output>.*?)^```)?',
    re.DOTALL | re.MULTILINE,
)


class Example(NamedTuple):
    code: str
    output: str | None
    """What it prints, if a block titled "Output" follows it."""


def examples(page: Path) -> list[Example]:
    found = _EXAMPLE.finditer(page.read_text(encoding="utf-8"))
    return [Example(textwrap.dedent(match["code"]), match["output"]) for match in found]
