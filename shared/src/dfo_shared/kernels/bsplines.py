"""One-dimensional splines as polynomial pieces, the form that is fastest to evaluate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfo_shared.arrays import Array


class Pieces(NamedTuple):
    """Piecewise polynomials on [0, 1], one to a row, each zero outside its breaks.

    Attributes
    ----------
    breaks : ndarray of shape (n, pieces + 1)
        Increasing. Piece ``j`` covers ``breaks[j] <= x < breaks[j + 1]``.
    coefficients : ndarray of shape (n, pieces, degree + 1)
        Lowest power first, in a variable that runs from 0 to 1 over the piece.
    """

    breaks: Array
    coefficients: Array


def spline_pieces(knots: Array, weights: Array, degree: int) -> Pieces:
    """Convert sums of B-splines to pieces, by de Boor's algorithm on polynomials.

    Parameters
    ----------
    knots : ndarray of shape (n, m + degree + 1)
        Strictly increasing along each row.
    weights : ndarray of shape (n, m)
        The weight of each of the ``m`` B-splines on a row's knots.
    degree : int
        The degree of the B-splines.

    Returns
    -------
    Pieces
        The ``m - degree`` pieces on which ``degree + 1`` of the B-splines overlap.
    """
    count, splines = weights.shape
    if knots.shape != (count, splines + degree + 1):
        raise ValueError(f"{splines} B-splines of degree {degree} do not fit knots {knots.shape}")
    breaks = knots[:, degree : splines + 1]
    origin, width = breaks[:, :-1, None], np.diff(breaks)[:, :, None]
    window = np.arange(splines - degree)[:, None] + np.arange(degree + 1)
    control = np.zeros((count, *window.shape, degree + 1))
    control[..., 0] = weights[:, window]
    for step in range(1, degree + 1):
        left = knots[:, window[:, step:]]
        span = knots[:, window[:, step:] + degree + 1 - step] - left
        # Blend neighbours by (x - left) / span, with x = origin + width * u.
        rise = np.diff(control, axis=2)
        control = control[:, :, :-1] + ((origin - left) / span)[..., None] * rise
        control[..., 1:] += (width / span)[..., None] * rise[..., :-1]
    return Pieces(breaks, control[:, :, 0])


def stacked(groups: Sequence[Pieces]) -> Pieces:
    """Join groups of rows, padding with pieces of no width and with zero coefficients."""
    count = sum(len(group.breaks) for group in groups)
    pieces, powers = np.max([group.coefficients.shape[1:] for group in groups], axis=0)
    joined = Pieces(np.empty((count, pieces + 1)), np.zeros((count, pieces, powers)))
    start = 0
    for breaks, coefficients in groups:
        rows = slice(start, start + len(breaks))
        joined.breaks[rows] = breaks[:, -1:]
        joined.breaks[rows, : breaks.shape[1]] = breaks
        joined.coefficients[rows, : coefficients.shape[1], : coefficients.shape[2]] = coefficients
        start = rows.stop
    return joined
