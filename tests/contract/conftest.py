"""The methods under contract. A new one joins with one line in `PACKAGES`."""

import importlib
import math
from dataclasses import dataclass

import numpy as np
import pytest

PACKAGES = [
    "bspline_sg",
    "dogs_z",
    "nowpac_rbf",
    "sgdf",
    "smolyak_sgo",
]


@dataclass
class Mode:
    """A package with the options of its default or of its paper."""

    package: object
    paper: bool

    @property
    def local(self):
        return self.package.Optimizer._method.local

    @property
    def options(self):
        return self.package.Options.paper() if self.paper else None

    def minimize(self, fun, bounds, **keywords):
        return self.package.minimize(fun, bounds, **{"options": self.options, **keywords})

    def optimizer(self, bounds, **keywords):
        return self.package.Optimizer(bounds, options=self.options, **keywords)


class Spy:
    """A function that keeps its own account of the calls, independent of the driver's."""

    def __init__(self, fun):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.fun(x))
        return self.values[-1]

    def __len__(self):
        return len(self.points)


@pytest.fixture(params=PACKAGES)
def package(request):
    return importlib.import_module(request.param)


@pytest.fixture(params=["default", "paper"])
def mode(package, request):
    return Mode(package, request.param == "paper")


@pytest.fixture
def default(package):
    return Mode(package, paper=False)


@pytest.fixture
def spy():
    return Spy


@pytest.fixture
def bowl():
    """Smooth, not quadratic, and 0 at (0.31, 0.67, ...) alone, which is on no method's grid."""

    def fun(x):
        offset = x - np.resize([0.31, 0.67, 0.43], len(x))
        return float(offset @ offset + 0.5 * offset.sum() ** 2 + math.cosh(offset[0]) - 1)

    return fun
