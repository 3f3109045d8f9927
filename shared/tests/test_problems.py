"""The test problems against their published minima, and the integrator against SciPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from dfo_shared.kernels.predator_prey import log_populations
from dfo_shared.problems import PROBLEMS

MINIMISERS = {
    "branin": [np.pi, 2.275],
    "camel": [0.0898, -0.7126],
    "goldstein": [0, -1],
    "hartman3": [0.114614, 0.555649, 0.852547],
    "hartman6": [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
    "shekel5": [4.00004, 4.00013, 4.00004, 4.00013],
    "shekel7": [4.00057, 4.00069, 3.99949, 3.99961],
    "shekel10": [4.00075, 4.00059, 3.99966, 3.99951],
    "lynx-hare": [0.4375, 0.02232, 1.031, 0.03431],
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_published_minimiser_has_the_published_value(name):
    problem = PROBLEMS[name]
    assert problem.fun(np.array(MINIMISERS[name])) == pytest.approx(problem.minimum, rel=1e-5)


@pytest.mark.parametrize(("x", "value"), [((-0.6, -0.4), 30), ((1.8, 0.2), 84), ((1.2, 0.8), 840)])
def test_goldstein_price_has_its_published_local_minima(x, value):
    assert PROBLEMS["goldstein"].fun(np.array(x)) == pytest.approx(value)


@settings(max_examples=15)
@given(st.tuples(*(st.floats(low, high) for low, high, _ in PROBLEMS["lynx-hare"].bounds)))
def test_the_populations_match_scipys_integrator(rates):
    a, b, c, d = rates
    start, years = np.log([30.0, 4.0]), np.arange(21.0)

    def growth(_, logs):
        return a - b * np.exp(logs[1]), d * np.exp(logs[0]) - c

    expected = solve_ivp(growth, (0, 20), start, "DOP853", years, rtol=1e-11, atol=1e-11).y.T
    np.testing.assert_allclose(log_populations(np.array(rates), start, years), expected, atol=1e-6)
