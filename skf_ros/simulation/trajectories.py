"""Smooth closed paths, driven at a steady speed. Points in the plane are complex numbers here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline

Array = NDArray[np.float64]

_KNOTS = 1024

# Each maps a phase from 0 to 2π to a curve, of any size.
TRAJECTORIES: dict[str, Callable[[Array], ArrayLike]] = {
    "circle": lambda u: np.exp(1j * u),
    "oval": lambda u: np.cos(u) + 0.5j * np.sin(u),
    "figure_eight": lambda u: np.cos(u) + 0.5j * np.sin(2 * u),
    "square": lambda u: np.tanh(1.5 * np.cos(u)) + 1j * np.tanh(1.5 * np.sin(u)),
    "triangle": lambda u: np.exp(1j * u) + 0.22 * np.exp(-2j * u),
    "slalom": lambda u: np.exp(1j * u) * (1 + 0.12 * np.cos(7 * u)),
    "clover": lambda u: np.exp(1j * u) + 1.5 * np.exp(-2j * u),
    "spiral": lambda u: np.exp(4j * u) * (1 + 0.5 * np.cos(u)),
    "weave": lambda u: np.cos(u) + 0.35j * np.sin(3 * u),
}


class Poses(NamedTuple):
    """One row for each time. Yaws are the direction of travel, from −π to π."""

    positions: Array
    velocities: Array
    yaws: Array


class Trajectory:
    """One of `TRAJECTORIES`, turned by `rotation` and reaching `size` metres from `centre`."""

    def __init__(
        self,
        name: str,
        size: float,
        speed: float,
        centre: Sequence[float] = (0.0, 0.0),
        rotation: float = 0.0,
    ) -> None:
        points = np.asarray(TRAJECTORIES[name](np.linspace(0, 2 * np.pi, _KNOTS + 1)))
        points[-1] = points[0]
        points = points * size / np.abs(points).max() * np.exp(1j * rotation)
        distances = np.concatenate([[0.0], np.cumsum(np.abs(np.diff(points)))])
        self._curve = CubicSpline(
            distances, np.column_stack([points.real, points.imag]), bc_type="periodic"
        )
        self._centre = np.asarray(centre, dtype=float)
        self.speed = speed
        self.length = float(distances[-1])
        self.max_curvature = float(np.linalg.norm(self._curve(distances, 2), axis=1).max())

    def at(self, times: ArrayLike) -> Poses:
        """The vehicle at any times in seconds. It drives lap after lap."""
        distances = self.speed * np.asarray(times, dtype=float)
        ahead = self._curve(distances, 1)
        yaws = np.arctan2(ahead[:, 1], ahead[:, 0])
        return Poses(self._centre + self._curve(distances), self.speed * ahead, yaws)
