"""The errors that enter a model: one Gaussian, and any number of bounded terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from skf_ros.core.shapes import Array, as_shape, frozen, outer_products, semi_axes
from skf_ros.errors import InputError


@dataclass(frozen=True, eq=False)
class Bound:
    """A set that holds an unknown error. Make one with `ellipsoid`, `box` or `zonotope`.

    It is {Gᵀu}, with a generator in each row of G: |u| ≤ 1 if round, else each |u_i| ≤ 1.
    """

    generators: Array
    round: bool

    def mapped(self, matrix: Array) -> Bound:
        return Bound(self.generators.dot(matrix.T), self.round)

    @property
    def terms(self) -> Array:
        """The shapes whose Minkowski sum this is."""
        segments = outer_products(self.generators)
        return segments.sum(axis=0)[None] if self.round else segments


def ellipsoid(shape: ArrayLike) -> Bound:
    """The errors e with eᵀS⁻¹e ≤ 1. S is a matrix or a list of its diagonal; it may be singular."""
    return Bound(semi_axes(as_shape(shape, "an ellipsoid's shape")), round=True)


def box(half_widths: ArrayLike) -> Bound:
    """The errors with each |e_i| ≤ its half-width, as data sheets give them."""
    widths = np.array(half_widths, dtype=float, ndmin=1)
    if widths.ndim != 1 or not (np.isfinite(widths) & (widths >= 0)).all():
        raise InputError("a box needs a list of finite half-widths, none of them negative")
    return Bound(np.diag(widths), round=False)


def zonotope(generators: ArrayLike) -> Bound:
    """The errors G u with each |u_i| ≤ 1. G has a generator in each column."""
    columns = np.array(generators, dtype=float)
    if columns.ndim != 2 or not np.isfinite(columns).all():
        raise InputError("a zonotope needs a finite matrix with a generator in each column")
    return Bound(columns.T, round=False)


class Noise:
    """Additive errors, as generators in rows and a 0/1 matrix of the term that each belongs to.

    Term 0 is the Gaussian. Unlike shapes, generators stay small when there are many channels.
    """

    def __init__(self, generators: Array, membership: Array) -> None:
        self.generators = generators
        self.membership = membership

    @staticmethod
    def of(gaussian: Array, bounds: Sequence[Bound] = ()) -> Noise:
        """From the Gaussian's generators G, whose covariance is GᵀG, and the bounds."""
        return Noise(gaussian, np.ones((1, len(gaussian)))).plus(bounds)

    def plus(self, bounds: Sequence[Bound] = (), gaussian: Array | None = None) -> Noise:
        """These errors and some more."""
        blocks, labels = [self.generators], self.membership.argmax(axis=0).tolist()
        count = len(self.membership)
        if gaussian is not None:
            blocks.append(gaussian)
            labels += [0] * len(gaussian)
        for bound in bounds:
            rows = len(bound.generators)
            blocks.append(bound.generators)
            labels += [count] * rows if bound.round else range(count, count + rows)
            count += 1 if bound.round else rows
        return Noise(np.concatenate(blocks), np.eye(count)[:, labels])

    def shapes_of(self, generators: Array) -> Array:
        """The covariance and the terms, given the generators after some linear map."""
        count, size = generators.shape
        flat = outer_products(generators).reshape(count, size * size)
        return self.membership.dot(flat).reshape(-1, size, size)

    @cached_property
    def shapes(self) -> Array:
        return self.shapes_of(self.generators)


@lru_cache(maxsize=256)
def paired_membership(count: int, round: bool = False) -> Array:
    """For `count` Gaussian generators followed by those of one box, or of one ellipsoid."""
    rows = np.zeros((count, 1))
    return frozen(Noise.of(rows, [Bound(rows, round)]).membership)
