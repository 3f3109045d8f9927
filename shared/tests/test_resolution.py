"""The step to which an output is rounded, found from its values."""

import numpy as np
import pytest

from dfo_shared.local.resolution import resolution

EXACT = 1234.5 + np.random.default_rng(0).uniform(0, 0.1, 20)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (EXACT.round(2), 1e-2),
        (EXACT.round(4), 1e-4),
        (EXACT.round(3) * np.pi, np.pi * 1e-3),  # In other units.
        (EXACT.round(3) - 1234.56789, 1e-3),  # Less a limit.
        (EXACT.astype(np.float32), 2.0**-13),
        ([1.0, 1.6, 2.6, 4.0], 0.2),  # No gap is a single step.
        ([1.0, np.nan, 1.1, 1.1, 1.3, np.inf, 1.7], 0.1),
        (EXACT, 0),
        (1 + np.finfo(float).eps * np.arange(9), 0),  # The last digits of a converged run.
        ([3.0, 3.0, 4.0], 0),  # Too few to tell.
        ([], 0),
    ],
)
def test_the_resolution_is_the_common_divisor_of_the_gaps(values, expected):
    values = np.array(values, float)
    found = resolution(values, values[0] if len(values) else 0.0)
    assert found == pytest.approx(expected, rel=1e-6, abs=0)


def test_significant_digits_are_judged_near_the_level():
    values = np.array([float(f"{value:.4g}") for value in np.r_[EXACT - 1233, 5e4 * EXACT]])
    assert resolution(values, 1.5) == pytest.approx(1e-3)
