"""Every Python example in the manual and the READMEs runs, and prints what its page shows."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    *ROOT.glob("docs/**/*.md"),
    *ROOT.glob("packages/*/README.md"),
    ROOT / "shared" / "README.md",
    ROOT / "README.md",
]
examples = runpy.run_path(str(ROOT / "docs" / "pages.py"))["examples"]
END = "the end of an example"


@pytest.mark.parametrize(
    "page", sorted(filter(examples, PAGES)), ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_the_examples_of_a_page_run_in_order_and_print_what_it_shows(page, tmp_path):
    shutil.copytree(ROOT / "docs" / "data", tmp_path, dirs_exist_ok=True)
    script = tmp_path / "page.py"
    script.write_text(
        "".join(f"{example.code}\nprint({END!r})\n" for example in examples(page)), encoding="utf-8"
    )
    run = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert run.returncode == 0, run.stderr
    for example, printed in zip(examples(page), run.stdout.split(f"{END}\n")[:-1], strict=True):
        assert example.output is None or printed == example.output


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*.md")), ids=lambda page: page.name)
def test_every_output_shown_belongs_to_an_example(page):
    checked = [example for example in examples(page) if example.output is not None]
    assert len(checked) == page.read_text(encoding="utf-8").count('title="Output"')
