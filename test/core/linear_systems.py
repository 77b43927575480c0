"""Random linear systems, and the settings that the properties of the core share."""

from typing import NamedTuple

import numpy as np
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

from skf_ros.core import Estimate, Filter, Model, box, ellipsoid, zonotope

CRITERIA = ("trace", "determinant", "max_eigenvalue")
SIZE_BY = {
    "trace": np.trace,
    "determinant": lambda shape: abs(np.linalg.det(shape)) ** (1 / len(shape)),
    "max_eigenvalue": lambda shape: np.linalg.eigvalsh(shape)[-1],
}

randoms = st.integers(0, 2**32).map(np.random.default_rng)
etas = st.sampled_from(["auto", 0.0, 0.1, 0.5, 0.9, 1.0])
filters = st.builds(
    Filter,
    eta=etas,
    criterion=st.sampled_from(CRITERIA),
    set_shape=st.sampled_from(["ellipsoids", "zonotope"]),
    max_terms=st.sampled_from([1, 3, 32]),
    max_iterations=st.sampled_from([1, 2, 20]),
)


def examples(count):
    """The same `count` examples on every run, however loaded the machine is."""
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],  # A smaller seed is no simpler, so shrinking only takes time.
        suppress_health_check=list(HealthCheck),
    )


def random_shape(random, size, rank=None):
    factor = random.normal(size=(size, size + 1 if rank is None else rank))
    return factor @ factor.T


def any_shape(random, size):
    """Of any rank from zero to full, and of any scale over six decades."""
    return random_shape(random, size, random.integers(size + 1)) * 10 ** random.uniform(-3, 3)


def any_bounds(random, size):
    """Up to three ellipsoids, boxes and zonotopes, which may be flat or a point."""
    makers = (
        lambda: ellipsoid(any_shape(random, size)),
        lambda: box(random.random(size) * random.integers(2, size=size)),
        lambda: zonotope(random.normal(size=(size, random.integers(1, 4)))),
    )
    return [makers[kind]() for kind in random.integers(3, size=random.integers(4))]


def linear_model(matrix, covariance, bounds=()):
    matrix = np.array(matrix, dtype=float, ndmin=2)
    return Model(matrix.dot, covariance, bounds, jacobian=lambda _: matrix)


def gain_of(skf, prior, sensor, channels):
    """K, read off from how far a unit reading moves a centre at zero."""
    return np.column_stack([skf.correct(prior, sensor, unit).centre for unit in np.eye(channels)])


def furthest(bounds, direction):
    """The point of a sum of bounds that reaches furthest along a direction."""
    point = np.zeros(len(direction))
    for bound in bounds:
        along = bound.generators @ direction
        mix = along / (np.linalg.norm(along) or 1) if bound.round else np.sign(along)
        point += mix @ bound.generators
    return point


class System(NamedTuple):
    transition: np.ndarray
    observation: np.ndarray
    covariances: tuple  # These two: of the start, the motion and the sensor.
    bounds: tuple

    @staticmethod
    def any(random, size, channels, gaussian=True):
        sizes = size, size, channels
        return System(
            np.linalg.qr(random.normal(size=(size, size)))[0] * random.uniform(0.5, 1.2, size),
            random.normal(size=(channels, size)),
            tuple(any_shape(random, n) * gaussian for n in sizes),
            tuple(any_bounds(random, n) for n in sizes),
        )

    @property
    def start(self):
        return Estimate(np.zeros(len(self.transition)), self.covariances[0], self.bounds[0])

    @property
    def motion(self):
        return linear_model(self.transition, self.covariances[1], self.bounds[1])

    @property
    def sensor(self):
        return linear_model(self.observation, self.covariances[2], self.bounds[2])
