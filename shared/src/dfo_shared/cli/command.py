"""From the command line to an exit code."""

import argparse
from collections.abc import Sequence
from typing import Any

from dfo_shared.method import Method
from dfo_shared.problems import PROBLEMS
from dfo_shared.run.solver import Solver


def run_command(method: Method[Any], argv: Sequence[str] | None = None) -> int:
    """Run `method` as the command line says."""
    parser = argparse.ArgumentParser(prog=method.name)
    parser.add_argument("--problem", choices=PROBLEMS, required=True)
    parser.add_argument("--max-evals", type=int)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args(argv)
    problem = PROBLEMS[given.problem]
    result = Solver(method).minimize(
        problem.fun, problem.bounds, max_evals=given.max_evals, seed=given.seed, progress=True
    )
    print(f"{problem.value} {result.fun} at {result.x}: {result.message}")
    return 0
