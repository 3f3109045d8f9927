"""The lightest coil spring that does its job, first as drawn and then with a sloppy wire."""

import numpy as np

import nowpac_rbf

# The wire's diameter and the coil's, in inches, and the number of turns.
BOUNDS = [(0.05, 0.2), (0.25, 1.3), (2, 15)]
WIRE_TOLERANCE = 0.01
RNG = np.random.default_rng(0)


def spring(x):
    """The weight, then the limits on deflection, shear stress, surge frequency and diameter."""
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def as_made(x):
    return spring(x * [RNG.normal(1, WIRE_TOLERANCE), 1, 1])


def report(name, result):
    sound = np.mean([max(as_made(result.x)[1]) <= 0 for _ in range(2000)])
    print(f"{name}: {result.x.round(4)} weighs {result.fun:.5f}, after {result.nfev} calls;")
    print(f"  {sound:.0%} of such springs meet every limit as made")


def main():
    drawn = nowpac_rbf.minimize(spring, BOUNDS, n_constraints=4)
    report("as drawn", drawn)
    robust = nowpac_rbf.minimize(
        as_made,
        BOUNDS,
        x0=drawn.x,
        n_constraints=4,
        max_evals=2000,
        options={"constraint_risk": "mean-deviation", "deviations": 2.0},
    )
    report("robust", robust)


if __name__ == "__main__":
    main()
