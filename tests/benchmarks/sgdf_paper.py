"""Tables 1 and 3 of Chen and Wang (2013) beside sgdf, with one setting for all eight functions."""

import numpy as np

import sgdf
from dfo_shared.problems import PROBLEMS

# The paper's calls, and its error in per cent.
PUBLISHED = {
    "branin": (112, 0.00),
    "camel": (143, 0.48),
    "goldstein": (262, 2.77),
    "hartman3": (103, 0.93),
    "hartman6": (1069, 0.12),
    "shekel5": (372, 0.01),
    "shekel7": (688, 0.42),
    "shekel10": (583, 0.34),
}


def errors(name, options):
    """The error of Eq. (22), in per cent, after each call."""
    problem = PROBLEMS[name]
    result = sgdf.minimize(problem.fun, problem.bounds, options=options)
    best = np.minimum.accumulate(result.history.values)
    return np.maximum(100 * (best - problem.minimum) / abs(problem.minimum), 0)


def calls_to(error, goal):
    """The calls until the error rounds to the paper's."""
    reached = np.flatnonzero(error < goal + 0.005)
    return reached[0] + 1 if len(reached) else "never"


def main():
    print("| Function | Paper: calls | error | Paper mode: calls | error | ", end="")
    print("Calls to the paper's error |\n|---|--:|--:|--:|--:|--:|")
    for name, (calls, error) in PUBLISHED.items():
        paper = errors(name, sgdf.Options.paper())
        print(
            f"| {name} | {calls} | {error:.2f}% | {len(paper)} | {paper[-1]:.2f}% "
            f"| {calls_to(paper, error)} |"
        )
    print("\n| Weighting | `step` | Within 5% | Calls in all |\n|---|--:|--:|--:|")
    for weighting in ("temperature", "rank"):
        for step in (0.1, 1.0):
            options = sgdf.Options.paper(weighting=weighting, step=step)
            runs = [errors(name, options) for name in PUBLISHED]
            solved = sum(run[-1] <= 5 for run in runs)
            print(f"| {weighting} | {step} | {solved} of 8 | {sum(map(len, runs))} |")


if __name__ == "__main__":
    main()
