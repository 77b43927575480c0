"""Shape matrices. The ellipsoid of shape S is E(S) = {S^½ u : |u| ≤ 1}; S may be singular.

Matrices here are tiny, so the cost is the number of NumPy calls. That is why the hot paths of
`core` write `a.dot(b)`, which takes half the time of `a @ b`.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaincinv

from skf_ros.errors import InputError

Array = NDArray[np.float64]

_ROUNDING = 1e-9


def frozen(array: Array) -> Array:
    """The same array, read-only."""
    array.setflags(write=False)
    return array


@lru_cache(maxsize=64)
def identity(size: int) -> Array:
    return frozen(np.eye(size))


@lru_cache(maxsize=64)
def ones(size: int) -> Array:
    return frozen(np.ones(size))


@lru_cache(maxsize=64)
def chi_square(probability: float, dimensions: int) -> float:
    """k², such that a Gaussian of covariance C lies in E(k² C) with this probability."""
    return float(2 * gammaincinv(dimensions / 2, probability))


def wrap(angle: float) -> float:
    """The same angle in [−π, π]."""
    return math.remainder(angle, math.tau)


def wrapped(angles: Array) -> Array:
    """`wrap` for an array. NaN stays NaN, where `%` would warn on old NumPy."""
    return angles - math.tau * np.round(angles / math.tau)


def as_numbers(values: ArrayLike, name: str) -> Array:
    """A copy as an array of at least one number, all of them finite."""
    try:
        numbers = np.array(values, dtype=float, ndmin=1)
        if numbers.size and math.isfinite(sum(numbers.ravel().tolist())):
            return numbers
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be finite numbers, not {' '.join(repr(values).split()):.80}")


def as_shape(values: ArrayLike, name: str) -> Array:
    """A checked shape or covariance, from a matrix, a list of its diagonal, or one number."""
    shape = as_numbers(values, name)
    shape = np.diag(shape) if shape.ndim == 1 else shape
    if shape.ndim != 2 or shape.shape[0] != shape.shape[1]:
        raise InputError(f"{name} must be a square matrix, or a list of its diagonal")
    slack = _ROUNDING * np.abs(shape).max()
    if np.abs(shape - shape.T).max() > slack or np.linalg.eigvalsh(shape)[0] < -slack:
        raise InputError(f"{name} must be symmetric and positive semidefinite")
    return symmetric(shape)


def symmetric(shape: Array) -> Array:
    half = shape * 0.5
    return half.T.copy() + half


def semi_axes(shape: Array) -> Array:
    """The semi-axes as rows G, so that GᵀG = S. A stack of shapes gives a stack."""
    squares, directions = np.linalg.eigh(shape)
    return np.swapaxes(directions, -1, -2) * np.sqrt(squares.clip(min=0))[..., None]


def outer_products(rows: Array) -> Array:
    """g gᵀ for each row g: the shapes of the segments from −g to g."""
    return rows[:, :, None] * rows[:, None, :]


def mapped(shapes: Array, matrix: Array) -> Array:
    """A S Aᵀ for each S of a stack, as two flat products: `@` would make one for each S."""
    count, (outputs, size) = len(shapes), matrix.shape
    half = shapes.reshape(-1, size).dot(matrix.T).reshape(count, size, outputs)
    return half.swapaxes(1, 2).reshape(-1, size).dot(matrix.T).reshape(count, outputs, outputs)


def squared_extents(shapes: Array, directions: Array) -> Array:
    """dᵀ S d, with a row for each shape and a column for each direction."""
    area = shapes.shape[1] ** 2
    return np.abs(shapes.reshape(-1, area).dot(outer_products(directions).reshape(-1, area).T))


def contains(shape: Array, offset: Array) -> bool:
    """Whether `offset` lies in E(shape), to within rounding."""
    squares, directions = np.linalg.eigh(shape)
    padded = np.abs(squares) + (1e-14 * abs(squares[-1]) + 1e-24)
    return bool((offset.dot(directions) ** 2).dot(1 / padded) <= 1 + _ROUNDING)
