"""Random problems that mix every feature, and the promises that any run on one must keep."""

import hashlib
import importlib
import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

PACKAGES = ["bspline_sg", "dogs_z", "nowpac_rbf", "sgdf", "smolyak_sgo"]
EQUALITY_TOL = 1e-6


@dataclass
class Generated:
    """A convex problem in scaled variables z, whose unconstrained minimum is at `centre`."""

    seed: int
    calls: list = field(default_factory=list)

    def __post_init__(self):
        rng = self.rng = np.random.default_rng(self.seed)
        dim = self.dim = int(rng.choice([1, 2, 2, 3, 3, 4, 6]))
        self.whole = (rng.random(dim) < 0.5) & (rng.random() < 0.3)
        self.width = np.where(self.whole, rng.integers(1, 30, dim), 10.0 ** rng.uniform(-9, 9, dim))
        self.lower = np.where(
            self.whole, rng.integers(-9, 9, dim), self.width * rng.uniform(-2, 2, dim)
        )
        self.size = 10.0 ** rng.uniform(-12, 12)
        self.centre, self.inside = rng.uniform(-0.1, 1.1, dim), rng.uniform(0.2, 0.8, dim)
        self.inside = np.where(
            self.whole, np.round(self.inside * self.width) / self.width, self.inside
        )
        self.matrix = np.eye(dim + 2, dim) + 0.3 * rng.normal(size=(dim + 2, dim))
        self.normal = rng.normal(size=dim)
        self.is_fit, self.is_noisy = rng.random(2) < (0.3, 0.15)
        self.sign = -1 if not self.is_fit and rng.random() < 0.15 else 1
        self.failure = rng.choice(["none", "none", "chance", "region", "penalty"])
        self.limits = rng.choice(["none", "none", "ball", "kept", "equality", "both"])
        if self.limits in ("equality", "both") and (self.whole.any() or dim == 1):
            self.limits = "ball"
        self.package = PACKAGES[self.seed % len(PACKAGES)]
        self.budget = int(rng.choice([1, 7, 25, 40, 60]))
        self.budget *= 4 if self.package == "nowpac_rbf" and not self.is_noisy else 1  # To its end.
        self.batch_size = int(rng.choice([1, 1, 1, 3, 8]))
        self.start = rng.random(dim) if rng.random() < 0.4 else None

    def scaled(self, x):
        return (x - self.lower) / self.width

    def exact(self, x):
        return self.size**0.5 * self.matrix @ np.sinh(self.scaled(x) - self.centre)

    def __call__(self, x):
        residuals = self.exact(x)
        if self.is_noisy:
            residuals = residuals + 0.01 * self.size**0.5 * self.rng.normal(size=len(residuals))
        by_chance = self.failure == "chance" and hashlib.sha256(x.tobytes()).digest()[0] < 30
        in_region = self.scaled(x)[0] > 0.85
        if by_chance or (in_region and self.failure == "region"):
            residuals = np.nan * residuals
        elif in_region and self.failure == "penalty":
            residuals = np.full(len(residuals), 1e15 * max(1, self.size**0.5))
        self.calls.append((x.copy(), self.sign * residuals @ residuals))
        return residuals if self.is_fit else self.calls[-1][1]

    def ball(self, x):
        return np.sum((self.scaled(x) - self.inside) ** 2) - 0.1

    def plane(self, x):
        return self.normal @ (self.scaled(x) - self.inside)

    def constraints(self):
        row = self.normal / self.width
        level = row @ (self.lower + self.width * self.inside)
        ball, plane = (
            NonlinearConstraint(self.ball, -np.inf, 0),
            NonlinearConstraint(self.plane, 0, 0),
        )
        kept = LinearConstraint(row, -np.inf, level + 0.05, keep_feasible=True)
        forms = {"ball": [ball], "kept": [kept], "equality": [plane], "both": [ball, plane]}
        return forms.get(self.limits, [])

    def is_feasible(self, x):
        in_ball = self.limits not in ("ball", "both") or self.ball(x) <= 0
        on_plane = self.limits not in ("equality", "both") or abs(self.plane(x)) <= EQUALITY_TOL
        return in_ball and on_plane

    def solve(self):
        start = None if self.start is None else self.lower + self.width * self.start
        with warnings.catch_warnings(action="error"):
            return importlib.import_module(self.package).minimize(
                self,
                np.column_stack([self.lower, self.lower + self.width]),
                None if start is None else np.where(self.whole, np.round(start), start),
                constraints=self.constraints(),
                integrality=self.whole,
                residuals=self.is_fit,
                maximize=self.sign < 0,
                max_evals=self.budget,
                seed=self.seed,
                options={"noisy": bool(self.is_noisy), "batch_size": self.batch_size},
            )


def broken_promise(seed):
    """What a run on this seed's problem got wrong, or None."""
    problem = Generated(seed)
    result = problem.solve()
    points, values = map(np.array, zip(*problem.calls, strict=True))
    feasible = np.array([problem.is_feasible(x) for x in points]) & ~np.isnan(values)
    kept = {
        "1: the budget": result.nfev == len(points) <= problem.budget,
        "2: the bounds": (
            (problem.lower <= points) & (points <= problem.lower + problem.width)
        ).all(),
        "2: no repeats": problem.is_noisy or len(np.unique(points, axis=0)) == len(points),
        "4: failures are counted": result.nfail == np.isnan(values).sum(),
        "13: integers": (points[:, problem.whole] % 1 == 0).all(),
        "13: keep_feasible": problem.limits != "kept"
        or max(map(problem.plane, points)) <= 0.05 + 1e-9,
        "no success without a feasible point": problem.is_noisy
        or feasible.any()
        or not result.success,
    }
    if feasible.any() and not problem.is_noisy:
        least = (problem.sign * values[feasible]).min()
        kept["3: the best feasible point"] = np.isclose(problem.sign * result.fun, least, 1e-12, 0)
        if result.success and problem.package == "nowpac_rbf":
            kept["12: success is a local minimum"] = not _has_better_neighbour(problem, result.x)
    return next((promise for promise, holds in kept.items() if not holds), None)


def _has_better_neighbour(problem, x):
    """Whether a short feasible step in the continuous variables gains far more than rounding."""
    steps = 1e-3 * problem.rng.normal(size=(300, problem.dim)) * ~problem.whole
    if problem.limits in ("equality", "both"):
        steps -= np.outer(steps @ problem.normal, problem.normal) / (
            problem.normal @ problem.normal
        )
    for z in np.clip(problem.scaled(x) + steps, 0, 1):
        y = problem.lower + problem.width * z
        hidden = problem.failure in ("region", "penalty") and z[0] > 0.85
        if (
            not hidden
            and problem.is_feasible(y)
            and (problem.limits != "kept" or problem.plane(y) <= 0.05)
        ):
            gain = np.sum(problem.exact(x) ** 2) - np.sum(problem.exact(y) ** 2)
            if gain > 1e-5 * problem.size:
                return True
    return False
