"""NIST's nonlinear regression problems: the models, and the reader of the files in nist/."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from numpy.polynomial.polynomial import polyval

from dfo_shared.arrays import Array

FOLDER = Path(__file__).parent / "nist"


def _saturation(b: Array, x: Array) -> Array:
    return b[0] * (1 - exp(-b[1] * x))


def _damped_ratio(b: Array, x: Array) -> Array:
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _two_peaks(b: Array, x: Array) -> Array:
    peaks = (height * exp(-(((x - at) / width) ** 2)) for height, at, width in (b[2:5], b[5:]))
    return b[0] * exp(-b[1] * x) + sum(peaks)


def _decays(b: Array, x: Array) -> Array:
    return exp(-np.outer(x, b[1::2])) @ b[::2]


def _rational(b: Array, x: Array) -> Array:
    above = len(b) // 2 + 1
    return polyval(x, b[:above]) / polyval(x, [1, *b[above:]])


def _three_cycles(b: Array, x: Array) -> Array:
    cycles = ((12, *b[1:3]), b[3:6], b[6:])
    return b[0] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in cycles)


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _saturation,
    "Chwirut1": _damped_ratio,
    "Chwirut2": _damped_ratio,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _three_cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Gauss1": _two_peaks,
    "Gauss2": _two_peaks,
    "Gauss3": _two_peaks,
    "Hahn1": _rational,
    "Kirby2": _rational,
    "Lanczos1": _decays,
    "Lanczos2": _decays,
    "Lanczos3": _decays,
    "MGH09": lambda b, x: b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-b[3] * x) + b[2] * exp(-b[4] * x),
    "Misra1a": _saturation,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, time, heat: b[0] - b[1] * time * exp(-b[2] * heat),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _rational,
}


@dataclass(frozen=True)
class Regression:
    """One of NIST's problems, with its certified fit."""

    name: str
    observed: Array
    predictors: Array
    """Shape (predictors, observations)."""
    starts: Array
    """Shape (2, parameters)."""
    certified: Array
    stderr: Array
    """The certified standard errors."""
    misfit: float
    """The certified sum of squared residuals."""

    def residuals(self, parameters: Array) -> Array:
        return MODELS[self.name](parameters, *self.predictors) - self.observed


def read(name: str) -> Regression:
    header, _, rows = (FOLDER / f"{name}.dat").read_text(encoding="ascii").rpartition("Data:")
    columns = np.loadtxt(rows.splitlines()[1:]).T
    parameters = np.loadtxt(re.findall(r"^\s*b\d+ =(.*)", header, re.MULTILINE)).T
    misfit = float(header.partition("Residual Sum of Squares:")[2].split()[0])
    observed = np.log(columns[0]) if "log[y]" in header else columns[0]
    return Regression(name, observed, columns[1:], parameters[:2], *parameters[2:], misfit)
