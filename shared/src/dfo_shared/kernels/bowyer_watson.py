"""Bowyer-Watson insertion into a Delaunay triangulation of a box, with an exact in-sphere test.

A new point removes the simplices whose open circumball holds it. A point on a sphere leaves that
simplex alone, which amounts to lifting each point a little higher than all before it: a consistent
perturbation, provided that "on" is decided exactly. Floating point decides when its error bound
allows, and otherwise the determinant is computed modulo enough primes to recover it.

Row `s` of the arrays describes one positively oriented simplex:

- `vertices[s, j]` is a row of `points`;
- `neighbours[s, j]` lies across the facet opposite vertex `j`, and is -1 on the box's surface;
- `spheres[s]` is the circumcentre less vertex 0, then a bound on the error of each coordinate.
"""

import heapq
import math
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dfo_shared.arrays import Array
from dfo_shared.kernels.jit import kernel

Rows: TypeAlias = NDArray[np.int32]
Integers: TypeAlias = NDArray[np.int64]

_EPSILON = 2.0**-52
_UNDERFLOW = 1e-300
# A centre that elimination cannot promise to this relative accuracy is computed exactly.
_CENTRE_ACCURACY = 1e-7


@cache
def moduli() -> Integers:
    """Primes of 31 bits, enough for a determinant of any doubles in up to 9 dimensions."""
    odd = np.arange(2**31 - 20_001, 2**31, 2)
    is_prime = np.ones(len(odd), dtype=bool)
    for factor in range(3, math.isqrt(2**31) + 1, 2):
        is_prime[(factor - odd[0]) // 2 % factor :: factor] = False
    return odd[is_prime].astype(np.int64)


@kernel
def _power_modulo(base: int, exponent: int, prime: int) -> int:
    result = 1
    while exponent:
        if exponent & 1:
            result = result * base % prime
        base = base * base % prime
        exponent >>= 1
    return result


@kernel
def _determinant_modulo(matrix: Integers, size: int, prime: int) -> tuple[int, int]:
    """Numerator and denominator of the determinant, by elimination without division."""
    numerator, denominator = 1, 1
    for k in range(size):
        pivot = k
        while pivot < size and matrix[pivot, k] == 0:
            pivot += 1
        if pivot == size:
            return 0, 1
        if pivot != k:
            numerator = prime - numerator
            for j in range(k, size):
                matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        numerator = numerator * matrix[k, k] % prime
        for i in range(k + 1, size):
            if matrix[i, k]:
                denominator = denominator * matrix[k, k] % prime
                factor = prime - matrix[i, k]
                for j in range(k + 1, size):
                    matrix[i, j] = (matrix[k, k] * matrix[i, j] + factor * matrix[k, j]) % prime
    return numerator, denominator


@kernel
def exact_determinant(
    points: Array, rows: Rows, lifted: int, primes: Integers
) -> tuple[float, int]:
    """The determinant of the edges from `points[rows[0]]` to the other rows, as `m, e` in m·2^e.

    Column `lifted` holds the edges' squared lengths, unless it is -1. The sign of `m` is exact.
    """
    size, dim = len(rows) - 1, points.shape[1]
    # Each coordinate is an odd integer times a power of two.
    odd = np.zeros((size + 1, dim), np.int64)
    shift = np.zeros((size + 1, dim), np.int64)
    lowest, highest = 2000, -2000
    for i in range(size + 1):
        for k in range(dim):
            fraction, exponent = math.frexp(points[rows[i], k])
            if fraction != 0.0:
                whole = int(fraction * 2.0**53)
                zeros = math.frexp(float(whole & -whole))[1] - 1
                odd[i, k], shift[i, k] = whole >> zeros, exponent - 53 + zeros
                lowest, highest = min(lowest, shift[i, k]), max(highest, exponent)
    degree = size + (lifted >= 0)
    # Hadamard's bound on the bits of the result, with one more for its sign.
    bits = degree * (highest - lowest + 1) + 0.5 * size * math.log2(size) + math.log2(dim) + 1
    count = int(max(bits, 0.0) / 30.99) + 1

    digits = np.zeros(count, np.int64)
    matrix = np.empty((size + 1, dim + 1), np.int64)
    for m in range(count):
        prime = primes[m]
        for i in range(size + 1):
            # The origin of the edges goes to the last row, out of the determinant's way.
            row = matrix[i - 1]
            square = 0
            for k in range(dim):
                row[k] = odd[i, k] % prime
                if odd[i, k]:
                    row[k] = row[k] * _power_modulo(2, shift[i, k] - lowest, prime) % prime
                if i:
                    row[k] = (row[k] + prime - matrix[size, k]) % prime
                    square = (square + row[k] * row[k]) % prime
            if i and lifted >= 0:
                row[lifted] = square
        numerator, denominator = _determinant_modulo(matrix, size, prime)
        # Garner's algorithm, with balanced digits so that the leading one carries the sign.
        known, radix = 0, 1
        for j in range(m):
            known = (known + digits[j] * radix) % prime
            radix = radix * primes[j] % prime
        rest = (numerator - known * denominator) % prime
        if rest:
            digit = rest * _power_modulo(denominator * radix % prime, prime - 2, prime) % prime
            digits[m] = digit - prime if 2 * digit > prime else digit

    mantissa, exponent = 0.0, 0
    for m in range(count - 1, -1, -1):
        mantissa, gained = math.frexp(mantissa * primes[m] + math.ldexp(digits[m], -exponent))
        exponent += gained
    return mantissa, exponent + degree * lowest


@kernel
def _eliminate(work: Array, sphere: Array) -> bool:
    """Solve the system in `work` into `sphere`; true if its error bound is small.

    The bound is Wilkinson's for partial pivoting, with the comparison matrix for the inverse of U.
    """
    dim = len(work)
    largest_right = norm = 0.0
    for i in range(dim):
        largest_right = max(largest_right, work[i, dim])
    for k in range(dim):
        pivot = k
        for i in range(k + 1, dim):
            if abs(work[i, k]) > abs(work[pivot, k]):
                pivot = i
        for j in range(k, dim + 1):
            work[k, j], work[pivot, j] = work[pivot, j], work[k, j]
        if work[k, k] == 0.0:
            return False
        for i in range(k + 1, dim):
            factor = work[i, k] / work[k, k]
            for j in range(k + 1, dim + 1):
                work[i, j] -= factor * work[k, j]
    inverse_norm = largest = 0.0
    for i in range(dim - 1, -1, -1):
        right, bound, row_norm = work[i, dim], 2.0**i, abs(work[i, i])
        for j in range(i + 1, dim):
            right -= work[i, j] * sphere[j]
            bound += abs(work[i, j]) * work[j, dim]
            row_norm += abs(work[i, j])
        sphere[i], work[i, dim] = right / work[i, i], bound / abs(work[i, i])
        inverse_norm = max(inverse_norm, work[i, dim])
        largest, norm = max(largest, abs(sphere[i])), max(norm, row_norm)
    rounding = (3 * dim + 4) * _EPSILON
    backward = rounding * (dim * norm * largest + largest_right) + _UNDERFLOW
    sphere[dim] = inverse_norm * backward
    return sphere[dim] < _CENTRE_ACCURACY * largest


@kernel
def circumscribe(
    points: Array, vertices: Rows, spheres: Array, start: int, stop: int, primes: Integers
) -> None:
    """Fill rows `start` to `stop` of `spheres`, from 2 edge·offset = |edge|² for each edge."""
    dim = points.shape[1]
    work = np.empty((dim, dim + 1))
    for s in range(start, stop):
        for i in range(dim):
            square = 0.0
            for k in range(dim):
                work[i, k] = points[vertices[s, i + 1], k] - points[vertices[s, 0], k]
                square += work[i, k] * work[i, k]
            work[i, dim] = 0.5 * square
        if _eliminate(work, spheres[s]):
            continue
        # Cramer's rule. Column -1 is none, which gives the denominator.
        below, below_exponent, largest = 1.0, 0, 0.0
        for k in range(-1, dim):
            mantissa, exponent = exact_determinant(points, vertices[s], k, primes)
            if k < 0:
                below, below_exponent = mantissa, exponent + 1
            else:
                spheres[s, k] = math.ldexp(mantissa / below, exponent - below_exponent)
                largest = max(largest, abs(spheres[s, k]))
        spheres[s, dim] = 4 * len(primes) * _EPSILON * largest + _UNDERFLOW


@kernel
def _power(
    points: Array, vertices: Rows, spheres: Array, s: int, point: int, primes: Integers
) -> tuple[float, bool]:
    """About |point - centre|² - radius², and whether that is negative, exactly."""
    dim = points.shape[1]
    power = magnitude = length = 0.0
    for k in range(dim):
        edge = points[point, k] - points[vertices[s, 0], k]
        power += edge * (edge - 2 * spheres[s, k])
        magnitude += abs(edge) * (abs(edge) + 2 * abs(spheres[s, k]))
        length += abs(edge)
    if abs(power) > (dim + 4) * _EPSILON * magnitude + 4 * length * spheres[s, dim] + _UNDERFLOW:
        return power, power < 0
    rows = np.full(dim + 2, point, np.int32)
    for j in range(dim + 1):
        rows[j] = vertices[s, j]
    # That determinant is the power times the orientation, which is positive.
    return 0.0, exact_determinant(points, rows, dim, primes)[0] < 0


@kernel
def find_cavity(
    points: Array,
    vertices: Rows,
    neighbours: Rows,
    spheres: Array,
    marks: Integers,
    stamp: int,
    start: int,
    point: int,
    primes: Integers,
) -> tuple[Integers, Integers]:
    """The simplices in conflict with a new point, and the (simplex, vertex) pairs it replaces.

    It only marks: tested simplices with `stamp`, and those in conflict with `stamp + 1`.
    """
    dim = points.shape[1]
    # The power falls across every facet that the point lies beyond, so a best-first search is a
    # walk towards it, and one that cannot cycle among cospherical simplices.
    cavity = [start]
    queue = [(0.0, start)]
    found = _power(points, vertices, spheres, start, point, primes)[1]
    marks[start] = stamp
    while not found:
        s = heapq.heappop(queue)[1]
        for j in range(dim + 1):
            other = int(np.int64(neighbours[s, j]))
            if not found and other >= 0 and marks[other] < stamp:
                marks[other], cavity[0] = stamp, other
                power, found = _power(points, vertices, spheres, other, point, primes)
                heapq.heappush(queue, (power, other))

    marks[cavity[0]] = stamp + 1
    facets = [0][:0]
    done = 0
    while done < len(cavity):
        s = cavity[done]
        done += 1
        for j in range(dim + 1):
            other = int(np.int64(neighbours[s, j]))
            if other >= 0:
                if marks[other] < stamp:
                    inside = _power(points, vertices, spheres, other, point, primes)[1]
                    marks[other] = stamp + inside
                    if inside:
                        cavity.append(other)
                skip = marks[other] > stamp
            else:
                # A facet in the same face of the box as the point would give a flat simplex.
                skip = False
                for k in range(dim):
                    same = True
                    for i in range(dim + 1):
                        same = same and (i == j or points[vertices[s, i], k] == points[point, k])
                    skip = skip or same
            if not skip:
                facets.append(s)
                facets.append(j)
    return np.array(cavity), np.array(facets).reshape(-1, 2)


@kernel
def _redirect(neighbours: Rows, s: int, old: int, new: int) -> None:
    if s >= 0:
        for j in range(neighbours.shape[1]):
            if neighbours[s, j] == old:
                neighbours[s, j] = new


@kernel
def fill_cavity(vertices: Rows, neighbours: Rows, count: int, facets: Integers, point: int) -> None:
    """Join the point to each facet of the cavity, in new rows from `count` on."""
    width = vertices.shape[1]
    for new in range(count, count + len(facets)):
        s, j = facets[new - count]
        for i in range(width):
            vertices[new, i], neighbours[new, i] = vertices[s, i], -1
        vertices[new, j], neighbours[new, j] = point, neighbours[s, j]
        _redirect(neighbours, int(np.int64(neighbours[s, j])), s, new)
        neighbours[s, j] = new
    for new in range(count, count + len(facets)):
        s, j = facets[new - count]
        for i in range(width):
            if i == j or neighbours[new, i] >= 0:
                continue
            # Turn about the ridge that lacks vertices i and j until the cavity ends. Each simplex
            # on the way has two vertices off the ridge: we leave opposite one, and keep the other.
            here, leave, keep = s, i, j
            while 0 <= neighbours[here, leave] < count:
                behind, kept = here, vertices[here, keep]
                here = neighbours[here, leave]
                for k in range(width):
                    if vertices[here, k] == kept:
                        leave = k
                    elif neighbours[here, k] == behind:
                        keep = k
            other = neighbours[here, leave]
            if other >= 0:
                neighbours[new, i], neighbours[other, keep] = other, new


@kernel
def close_gaps(
    vertices: Rows, neighbours: Rows, spheres: Array, count: int, sorted_gaps: Integers
) -> None:
    """Move the last of `count` rows into the gaps."""
    for gap in sorted_gaps[::-1]:
        count -= 1
        if gap != count:
            for j in range(vertices.shape[1]):
                vertices[gap, j], neighbours[gap, j] = vertices[count, j], neighbours[count, j]
                spheres[gap, j] = spheres[count, j]
                _redirect(neighbours, int(np.int64(neighbours[gap, j])), count, gap)
