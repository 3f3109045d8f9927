"""The robust measures of Augustin and Marzouk (2017), estimated from the draws at one point."""

import math

import numpy as np

from dfo_shared.arrays import Array
from nowpac_rbf.options import Options


def least_samples(options: Options) -> int:
    """How many draws a point needs for both risks to mean something."""
    needs = {
        "mean": 1,
        "mean-deviation": 10,
        "cvar": math.ceil(3 / (1 - options.confidence) - 1e-9),
    }
    return options.samples or max(needs[options.risk], needs[options.constraint_risk])


def estimate(draws: Array, risk: str, options: Options) -> tuple[Array, Array]:
    """The risk of each column, and the sum of squares of the draws' influence on it.

    That sum over count * (count - 1) is the estimate's variance, by the delta method.
    """
    count = len(draws)
    # Measured from the first draw, a column without noise stays exact.
    value = draws[0] + (draws - draws[0]).mean(axis=0)
    influence = draws - value
    if risk == "mean-deviation" and count > 1:
        squares = influence**2
        deviation = np.sqrt(squares.sum(axis=0) / (count - 1))
        influence += options.deviations * squares / (2 * deviation + 1e-300)
        value = value + options.deviations * deviation
    elif risk == "cvar":
        # The quantile minimises t + E[(draw - t)+] / (1 - confidence), whose minimum is the CVaR.
        quantile = np.sort(draws, axis=0)[math.ceil(options.confidence * count) - 1]
        excess = np.maximum(draws - quantile, 0) / (1 - options.confidence)
        value = quantile + excess.mean(axis=0)
        # With no draw above the quantile, the spread of the draws is all there is to go on.
        influence = np.where(excess.any(axis=0), excess, influence)
    return value, ((influence - influence.mean(axis=0)) ** 2).sum(axis=0)
