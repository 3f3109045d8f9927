"""Replace a model of eight inputs by a polynomial, and watch the error fall with the level."""

import numpy as np

from smolyak_sgo import SmolyakGrid

BOUNDS = {
    "well radius": (0.05, 0.15),
    "radius of influence": (100, 50_000),
    "upper transmissivity": (63_070, 115_600),
    "upper head": (990, 1110),
    "lower transmissivity": (63.1, 116),
    "lower head": (700, 820),
    "length": (1120, 1680),
    "conductivity": (9855, 12_045),
}


def borehole_flow(points: np.ndarray) -> np.ndarray:
    """Water flow between two aquifers through a borehole, in cubic metres a year."""
    well, reach, t_upper, h_upper, t_lower, h_lower, length, conductivity = points.T
    log_ratio = np.log(reach / well)
    resistance = log_ratio * (1 + t_upper / t_lower) + 2 * length * t_upper / well**2 / conductivity
    return 2 * np.pi * t_upper * (h_upper - h_lower) / resistance


def main() -> None:
    """Print the largest error on random points, level by level."""
    bounds = np.array(list(BOUNDS.values()))
    trials = np.random.default_rng(0).uniform(*bounds.T, (5000, len(bounds)))
    for level in range(1, 5):
        grid = SmolyakGrid(bounds, level)
        surrogate = grid.fit(borehole_flow(grid.points))
        error = np.abs(surrogate(trials) - borehole_flow(trials)).max()
        print(f"level {level}: {len(grid):5} points, largest error {error:.2g}")


if __name__ == "__main__":
    main()
