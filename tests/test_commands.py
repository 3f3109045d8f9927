"""Each package's command takes a fit and a design from a program, to the right answer."""

import importlib
import io
import json
import os
import shlex
import sys
from pathlib import Path

import pytest

from dfo_shared.cli import run_command

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs awk")


@pytest.fixture(params=["bspline_sg", "dogs_z", "nowpac_rbf", "sgdf", "smolyak_sgo"])
def method(request):
    return importlib.import_module(f"{request.param}.__main__").METHOD


@pytest.fixture
def run(method, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(flags, awk):
        code = run_command(method, ["--json", *shlex.split(flags), "--", "awk", f"BEGIN {{{awk}}}"])
        out, err = capsys.readouterr()
        assert code == 0, err
        return json.loads(out)

    return run


def test_a_straight_line_is_fitted_with_the_textbooks_errors(run):
    Path("tank.csv").write_text("Tank 2\nTime;Level\n0,5;2,5\n2,5;3\n3;\n4,5;4,5\n")
    result = run(
        "--var a=0:5 --var b=-1:3 --measured tank.csv --max-evals 40",
        'OFMT = "%.17g"; print "time,level"; for (t = 0; t < 6; t++) print t, ",", {a} + {b} * t',
    )
    variance = 1 / 6  # The residuals are 1/6, -1/3 and 1/6, with one degree of freedom.
    assert result["x"] == pytest.approx([10 / 3 - 1.25, 0.5])
    errors = [(variance * (1 / 3 + 2.5**2 / 8)) ** 0.5, (variance / 8) ** 0.5]
    assert result["stderr"] == pytest.approx(errors, rel=1e-3)


def test_a_design_is_maximised_with_an_integer_a_constraint_and_a_rounded_field(run):
    result = run(
        "--var t=1:2 --var n=3:9:int --maximize --constraints 1 --max-evals 40",
        "print {t:6.2f} + {n}, {t} + 2 * {n} - 15.505",
    )
    assert (result["x"], result["fun"]) == ([1.5, 7], 8.5)
    assert len(set(map(tuple, result["history"]["points"]))) == result["nfev"]


def test_help_prints_in_a_windows_code_page(method, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert run_command(method, ["--help"]) == 0
