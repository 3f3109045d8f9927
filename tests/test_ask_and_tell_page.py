"""The manual's commands for experiments by hand do what it says."""

import shlex
from pathlib import Path

from dfo_shared.cli import run_command
from smolyak_sgo.search import METHOD

PAGE = Path(__file__).parents[1] / "docs" / "ask-and-tell.md"


def test_the_commands_run_in_order(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = PAGE.read_text(encoding="utf-8")
    for line in text.split("```sh\n")[1].split("```")[0].splitlines():
        assert run_command(METHOD, shlex.split(line)[1:]) == 0
    printed = capsys.readouterr().out.splitlines()
    assert f"`{printed[0]}`" in text
    assert printed[5].split() == ["heat", "61.4"]
    assert sum("heat=" in line for line in printed[5:]) == 4  # The told point is not among them.
