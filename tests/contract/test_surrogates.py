"""What `result.surrogate` promises, in each package that has one."""

import pickle

import numpy as np
import pytest

from dfo_shared.problems import goldstein_price
from dfo_shared.run import modelling

SQUARE = [(0, 1)] * 2
PROBES = np.random.default_rng(0).uniform(size=(2000, 2))


@pytest.fixture(params=["bspline_sg", "dogs_z", "nowpac_rbf", "smolyak_sgo"])
def package(request):
    return __import__(request.param)


@pytest.mark.parametrize("sign", [1, -1])
def test_it_agrees_with_the_best_point_and_invents_no_better_one(mode, sign):
    """The function is at least 3, and its walls reach a million."""
    result = mode.minimize(
        lambda x: sign * goldstein_price(x), [(-2, 2)] * 2, max_evals=50, maximize=sign < 0
    )
    assert result.surrogate(result.x) == pytest.approx(result.fun, rel=1e-6)
    assert (sign * result.surrogate(4 * PROBES - 2)).min() > 0.89 * sign * result.fun


def test_its_gradient_is_that_of_its_values_on_a_logarithmic_scale_too(default):
    result = default.minimize(lambda x: -goldstein_price(x), SQUARE, max_evals=40, maximize=True)
    surrogate, step = result.surrogate, np.array([1e-5, 0])
    slopes = (surrogate(PROBES + step) - surrogate(PROBES - step)) / 2e-5
    errors = np.abs(surrogate.gradient(PROBES)[:, 0] - slopes) / (1 + np.abs(slopes))
    assert np.quantile(errors, 0.99) < 1e-3


def test_it_is_fitted_once_and_only_when_used(default, bowl, monkeypatch):
    fits, validated = [], modelling.validated
    monkeypatch.setattr(modelling, "validated", lambda *given: fits.append(1) or validated(*given))
    result = default.minimize(bowl, SQUARE, max_evals=20)
    assert "Surrogate" in repr(result)
    assert result["surrogate"] is result.surrogate
    assert not fits
    copy = pickle.loads(pickle.dumps(result)).surrogate
    np.testing.assert_equal(copy(PROBES), result.surrogate(PROBES))
    np.testing.assert_equal(copy.error, result.surrogate.error)
    assert len(fits) == 1


def test_one_from_a_running_optimizer_does_not_change_as_the_run_goes_on(mode, bowl):
    def advance(count):
        while not optimizer.done and optimizer.result().nfev < count:
            for x in optimizer.ask():
                optimizer.tell(x, bowl(x))

    optimizer = mode.optimizer(SQUARE, max_evals=60)
    advance(7)
    used_at_once, used_later = optimizer.result().surrogate, optimizer.result().surrogate
    before = used_at_once(PROBES)
    advance(30)
    np.testing.assert_equal(used_later(PROBES), before)
    assert not np.array_equal(optimizer.result().surrogate(PROBES), before)
