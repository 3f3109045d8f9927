"""A short version of the benchmark that kills runs at random moments."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parent / "benchmarks" / "kills.py"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the runs are forked")
def test_killed_runs_resume_with_nothing_lost_or_paid_for_twice():
    done = subprocess.run(
        [sys.executable, SCRIPT, "--runs", "14"], capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "| all | 14 |" in done.stdout
