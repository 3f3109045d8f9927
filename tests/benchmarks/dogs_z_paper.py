"""Tables 1 and 2, Figures 7, 8 and 11 and the appendix of Beyhaghi and Bewley (2017), and ours.

Each runs both with the settings that the paper prints and with those of a program by its authors.
"""

import argparse

import numpy as np

from dfo_shared.method import Method
from dfo_shared.run.solver import Solver
from dogs_z import Options
from dogs_z.search import Published


def styblinski_tang(x):
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2 + 39.1660 * len(x)


def schwefel(x):
    return 418.9829 * len(x) - x @ np.sin(np.sqrt(x))


# Function, bounds, evaluations of Algorithms 1, 1A, 1B and 2, and support points of 1B and 2.
TABLES = {
    "Styblinski-Tang 2": (styblinski_tang, [(-5, 5)] * 2, (37, 37, 22.25, 20.25), (7.25, 8.25)),
    "Styblinski-Tang 3": (styblinski_tang, [(-5, 5)] * 3, (70, 67, 43.75, 35.25), (31.5, 29.5)),
    "Styblinski-Tang 4": (styblinski_tang, [(-5, 5)] * 4, (149, 149, 80.25, 58), (83.75, 65.75)),
    "Styblinski-Tang 5": (
        styblinski_tang, [(-5, 5)] * 5, (284, 282, 150.25, 114.25), (232.5, 220.75)
    ),
    "Schwefel 2": (schwefel, [(0, 500)] * 2, (30, 30, 25.25, 22.25), (9.25, 9.75)),
    "Schwefel 3": (schwefel, [(0, 500)] * 3, (78, 79, 34.75, 29.25), (60.25, 59.5)),
    "Schwefel 4": (schwefel, [(0, 500)] * 4, (222, 222, 103.25, 83), (211.75, 202.75)),
    "Table 2": (
        styblinski_tang, [(-2.91, 5)] * 2 + [(-5, 5)] * 2, (173, 173, 100.5, 87.75),
        (131.25, 116.25),
    ),
}  # fmt: skip
# Function, bounds, the starts a and b, and the evaluations of 1, 1A, 1B (a, b) and 2 (a, b).
FIGURES = {
    "7": (styblinski_tang, [(-5, 5)] * 2, ([0, 0], [-2, -2]), (37, 37, 22, 24, 16, 5)),
    "8": (schwefel, [(0, 500)] * 2, ([100, 100], [400, 400]), (30, 30, 17, 11, 24, 13)),
    "11": (
        styblinski_tang, [(-2.91, 5), (-5, 5)], ([-1.328, -2], [1.045, 0]),
        (25, None, None, None, 26, 12),
    ),
}  # fmt: skip
# Each panel's algorithm, and which start it takes. Algorithms 1 and 1A start from the corners.
PANELS = (("1", None), ("1A", None), ("1B", 0), ("1B", 1), ("2", 0), ("2", 1))


def printed(algorithm):
    return Options.paper(algorithm=algorithm)


def authors(algorithm):
    """Grids of 20, 40 and 80 cells, first points 0.2 apart, and their trust restriction."""
    if algorithm in ("1", "1A"):
        return printed(algorithm)
    trust = "support" if algorithm == "2" else "nearest"
    return Options.paper(
        algorithm=algorithm, cells=5, level=2, tol=1 / 80, first_step=0.2, trust=trust
    )


def run(fun, bounds, options, **keywords):
    """The result, and the data set as the run left it."""
    loops = []

    def search(space, options):
        loops.append(Published(space, options))
        return loops[0].run()

    solver = Solver(Method(name="dogs-z", options=Options, search=search))
    return solver.minimize(fun, bounds, options=options, **keywords), loops[0].data


def means(fun, bounds, options, starts, **keywords):
    """Evaluations, support points left (corners included) and best value, over random starts."""
    rows = []
    for seed in range(starts):
        result, data = run(fun, bounds, options, seed=seed, **keywords)
        corners_left = 2 ** len(bounds) - (data.evaluated % 1 == 0).all(axis=1).sum()
        rows.append((result.nfev, len(data.support) + corners_left, result.fun))
    return np.mean(rows, axis=0)


def print_tables(names, starts):
    """Algorithms 1 and 1A start from the corners, so they have one run each."""
    print("| Problem | 1 | 1A | 1, projected | 1B, printed | 1B, authors' | 2, printed ", end="")
    print("| 2, authors' | Support points of 2 | Best value of 2 |\n|---|" + "--:|" * 9)
    for name in names:
        fun, bounds, evaluations, supports = TABLES[name]
        settings = [
            (printed("1"), 1, evaluations[0]),
            (printed("1A"), 1, evaluations[1]),
            (Options.paper(algorithm="1", projection=0.5), 1, evaluations[0]),
            (printed("1B"), starts, evaluations[2]),
            (authors("1B"), starts, evaluations[2]),
            (printed("2"), starts, evaluations[3]),
            (authors("2"), starts, evaluations[3]),
        ]
        ours = [means(fun, bounds, options, count, target=0) for options, count, _ in settings]
        cells = [f"{row[0]:.0f} ({s[2]:.0f})" for row, s in zip(ours, settings, strict=True)]
        cells.append(f"{ours[-2][1]:.0f}, {ours[-1][1]:.0f} ({supports[1]:.0f})")
        cells.append(f"{ours[-2][2]:.2f}, {ours[-1][2]:.2f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def print_figures():
    print("\n| Figure | Settings | 1 | 1A | 1B from a | 1B from b | 2 from a | 2 from b |")
    print("|---|---|" + "--:|" * 6)
    for number, (fun, bounds, starts, counts) in FIGURES.items():
        print(f"| {number} | the paper's counts |", *(f"{count or '–'} |" for count in counts))
        for settings in (printed, authors):
            ours = (panel(fun, bounds, starts, settings, *which)[0].nfev for which in PANELS)
            print(f"| | {settings.__name__} |", *(f"{count} |" for count in ours), flush=True)


def panel(fun, bounds, starts, settings, algorithm, start):
    """One run of the paper's figures."""
    x0 = None if start is None else starts[start]
    return run(fun, bounds, settings(algorithm), x0=x0, target=0)


def print_appendix(starts):
    """The paper's K₀ = 50 and L₀ = 5 are read for a box of side 1. Runs stop at 50 d calls."""
    print("\n| Variables | K₀, L₀ | From 0.5: evaluations, value | Random starts: the same |")
    print("|--:|---|--:|--:|")
    for dim in (2, 3, 4):
        for curvature, slope in ((50, 5), (None, None)):
            options = Options.paper(curvature=curvature, slope=slope)
            problem = styblinski_tang, [(-5, 5)] * dim, options
            given = means(*problem, 1, x0=[0.5] * dim, max_evals=50 * dim)
            random = means(*problem, starts, max_evals=50 * dim)
            print(
                f"| {dim} | {f'{curvature}, {slope}' if slope else 'unset'} "
                f"| {given[0]:.0f}, {given[2]:.2f} | {random[0]:.0f}, {random[2]:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of: {', '.join(TABLES)}, figures, appendix")
    parser.add_argument("--starts", type=int, default=10)
    arguments = parser.parse_args()
    chosen = arguments.rows or [*TABLES, "figures", "appendix"]
    print(f"Means over {arguments.starts} starts; the paper's figure is in brackets.\n")
    print_tables([name for name in chosen if name in TABLES], arguments.starts)
    if "figures" in chosen:
        print_figures()
    if "appendix" in chosen:
        print_appendix(arguments.starts)
