"""Identify a DC motor from noisy measurements: section 5.2 of Valentin and Pflüger (2016).

Run `python dc_motor.py [figure.png]`. It needs Matplotlib.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, signal

import bspline_sg

Floats = NDArray[np.float64]

STEP = 0.1  # seconds between samples
NAMES = ("tau [s]", "k [rad/(V s)]", "theta0 [rad]", "omega0 [rad/s]")
BOUNDS = [(0.2, 0.6), (0.1, 0.4), (-2.0, 2.0), (-2.0, 0.0)]
TRUTH = np.array([0.496, 0.214, -0.198, -0.411])  # the paper's fit, which generates our data


def simulate(parameters: Floats, voltage: Floats) -> tuple[Floats, Floats]:
    """Solve equation (9) exactly for a voltage that is constant between samples."""
    tau, gain, theta0, omega0 = parameters
    decay = np.exp(-STEP / tau)
    omega = signal.lfilter([0, gain * (1 - decay)], [1, -decay], voltage, zi=[omega0])[0]
    # Integrating (9): theta + tau * omega grows at the rate gain * voltage.
    driven = gain * STEP * (np.cumsum(voltage) - voltage)
    return theta0 + driven - tau * (omega - omega0), omega


@dataclass(frozen=True)
class Experiment:
    """A minute of input voltage, and the angle and speed that were measured."""

    voltage: Floats
    theta: Floats
    omega: Floats

    @classmethod
    def generate(cls, seed: int = 0) -> Experiment:
        """Flip 5 V at random times, and add noise of deviation 0.1 to the response."""
        rng = np.random.default_rng(seed)
        voltage = np.repeat(np.resize([5.0, -5.0], 61), rng.integers(10, 50, 61))[:601]
        theta, omega = simulate(TRUTH, voltage) + rng.normal(0, 0.1, (2, 601))
        return cls(voltage, theta, omega)

    def residuals(self, parameters: Floats) -> Floats:
        """Simulated minus measured speed, in which theta0 plays no part."""
        return simulate(parameters, self.voltage)[1] - self.omega

    def misfit(self, parameters: Floats) -> float:
        """The paper's objective."""
        return float(np.linalg.norm(self.residuals(parameters)))

    def least_misfit(self) -> float:
        """The minimum, from a solver that sees the residuals."""
        found = optimize.least_squares(self.residuals, TRUTH, xtol=1e-15, ftol=1e-15, gtol=1e-15)
        return self.misfit(found.x)


def fit(experiment: Experiment, max_evals: int = 100) -> bspline_sg.Result:
    """Give the default search the residuals. Its result has a standard error for each parameter."""
    return bspline_sg.minimize(experiment.residuals, BOUNDS, residuals=True, max_evals=max_evals)


def paper_misfit(experiment: Experiment, n_points: int, degree: int = 5, power: int = 1) -> float:
    """The misfit that the paper's method reaches, when it models the misfit to some power.

    The norm itself bends sharply near its minimum, where a spline cannot follow it. Its square
    has the same minimiser, and is nearly a parabola.
    """
    options = bspline_sg.Options.paper(n_points=n_points, degree=degree)
    result = bspline_sg.minimize(lambda x: experiment.misfit(x) ** power, BOUNDS, options=options)
    return experiment.misfit(result.x)


def direct_nelder_mead(experiment: Experiment, n_points: int) -> float:
    """The paper's baseline: 10 d random starts that share the evaluations."""
    starts = np.random.default_rng(0).uniform(*np.transpose(BOUNDS), (40, 4))
    options = {"maxfev": n_points // len(starts), "xatol": 0, "fatol": 0}
    runs = (
        optimize.minimize(
            experiment.misfit, x, method="Nelder-Mead", bounds=BOUNDS, options=options
        )
        for x in starts
    )
    return float(min(run.fun for run in runs))


def main() -> None:
    """Print the fit, and draw the paper's figures 7 and 8."""
    import matplotlib.pyplot as plt

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", nargs="?", default="dc_motor.png")
    figure_path = parser.parse_args().figure

    experiment, sizes = Experiment.generate(), [100, 200, 500, 1000]
    least = experiment.least_misfit()
    result = fit(experiment)
    rows = zip(NAMES, result.x, result.stderr, result.stderr_notes, TRUTH, strict=True)
    for name, value, error, note, true in rows:
        print(f"{name:16}{note or f'{value:6.3f} +- {error:.3f}':28}(generated with {true})")
    # The speeds cannot show theta0, which only shifts the angle: read it off the angle's mean.
    best = result.x.copy()
    best[2] += np.mean(experiment.theta - simulate(best, experiment.voltage)[0])

    misfits = {
        "degree 5": [paper_misfit(experiment, n) for n in sizes],
        "degree 5, squared": [paper_misfit(experiment, n, power=2) for n in sizes],
        "degree 1": [paper_misfit(experiment, n, degree=1) for n in sizes],
        "direct Nelder-Mead": [direct_nelder_mead(experiment, n) for n in sizes],
    }
    print(f"misfit above its minimum of {least:.3f}, at N = {sizes}:")

    figure, axes = plt.subplot_mosaic("ac;bc", figsize=(10, 4), layout="constrained")
    times = STEP * np.arange(len(experiment.voltage))
    theta, omega = simulate(best, experiment.voltage)
    axes["a"].plot(times, experiment.theta, "0.6", times, theta, "C0--")
    axes["a"].set(ylabel="angle [rad]", title="Measured (grey) and fitted")
    axes["b"].plot(times, experiment.omega, "0.6", times, omega, "C0--")
    axes["b"].set(xlabel="time [s]", ylabel="speed [rad/s]")
    for label, values in misfits.items():
        errors = np.maximum(np.array(values) - least, 1e-15)
        print(f"{label:20}", *(f"{error:9.1e}" for error in errors))
        axes["c"].loglog(sizes, errors, "o-", label=label)
    errors = np.maximum(np.sqrt(np.minimum.accumulate(result.history.values)) - least, 1e-15)
    axes["c"].loglog(np.arange(1, result.nfev + 1), errors, label="default, with residuals")
    axes["c"].set(xlabel="evaluations", ylabel="misfit above the minimum", xlim=(8, 1200))
    axes["c"].legend(loc="lower right")
    figure.savefig(figure_path, dpi=80)
    print(f"wrote {figure_path}")


if __name__ == "__main__":
    main()
