"""The filter example, on ngspice itself."""

import json
import math
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from dfo_shared import load

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

EXAMPLE = Path(__file__).parents[1] / "packages" / "nowpac-rbf" / "examples" / "filter"


def command(*flags):
    """The command in the example's README, with more flags."""
    text = (EXAMPLE / "README.md").read_text(encoding="utf-8")
    _, *words = text.split("```sh\n")[1].split("```")[0].replace("\\\n", " ").split()
    return [sys.executable, "-m", "nowpac_rbf", "--json", *flags, *words]


def finish(folder, *flags):
    run = subprocess.run(command(*flags), cwd=folder, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("simulator") / "filter")


@pytest.fixture(scope="module")
def unbroken(folder):
    return finish(folder)


def test_the_optimum_is_the_chebyshev_filter(unbroken):
    # The poles of the second-order Chebyshev low-pass with 0.5 dB of ripple up to 1 kHz.
    epsilon = math.sqrt(10**0.05 - 1)
    angle = math.asinh(1 / epsilon) / 2
    pole = 2 * math.pi * 1e3 * complex(math.sinh(angle), math.cosh(angle)) / math.sqrt(2)
    # With equal resistors, the poles solve 1 + 2 r c2 s + r² c c2 s² = 0.
    c2 = 10e-9
    r = pole.real / (abs(pole) ** 2 * c2)
    assert unbroken["x"] == pytest.approx([r, 1 / (abs(pole) ** 2 * r**2 * c2)], rel=0.01)
    leak = 0.5 - 10 * math.log10(1 + (epsilon * (2 * 10**2 - 1)) ** 2)
    assert unbroken["fun"] == pytest.approx(leak, abs=0.05)
    assert (unbroken["maxcv"], unbroken["nfail"]) == (0, 0)


def test_a_run_killed_halfway_resumes_to_the_unbroken_runs_result(folder, unbroken):
    journal, half = folder / "run.jsonl", unbroken["nfev"] // 2
    with subprocess.Popen(command("--journal", journal.name, "--quiet"), cwd=folder) as process:
        while process.poll() is None and not (journal.exists() and load(journal).nfev >= half):
            time.sleep(0.005)
        process.kill()
    assert half <= load(journal).nfev < unbroken["nfev"]
    before = journal.read_text().splitlines()[: 1 + half]
    assert finish(folder, "--journal", journal.name) == unbroken
    after = journal.read_text().splitlines()
    assert (after[: 1 + half], len(after)) == (before, unbroken["nfev"] + 2)
