"""A few runs of the benchmark that kills runs at random moments."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the benchmark forks")
def test_a_killed_run_resumes_with_nothing_lost_or_paid_for_twice():
    script = Path(__file__).parent / "benchmarks" / "kills.py"
    printed = subprocess.check_output([sys.executable, script, "--runs", "20"], text=True)
    rows = [list(map(int, line.split("|")[2:-1])) for line in printed.splitlines()[2:]]
    assert len(rows) == 5
    for runs, held, in_flight, lost, paid_twice, inexact in rows:
        assert (runs, lost, paid_twice, inexact) == (4, 0, 0, 0)
        assert held > 0
        assert in_flight <= 4
