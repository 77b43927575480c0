"""What the filter promises on linear systems, whichever options are chosen."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_systems import (
    System,
    examples,
    filters,
    furthest,
    gain_of,
    linear_model,
    random_shape,
    randoms,
)

from skf_ros.core import Estimate, Filter, Model, box, ellipsoid

pytestmark = pytest.mark.filterwarnings("error")

sizes = st.integers(1, 5)
channel_counts = st.sampled_from([1, 2, 3, 17])


def gains_and_end(skf, system, steps):
    """The gains of a linear system do not depend on its readings, so zeros will do."""
    estimate, motion, sensor, gains = system.start, system.motion, system.sensor, []
    channels = len(system.observation)
    for _ in range(steps):
        estimate = skf.predict(estimate, motion)
        gains.append(gain_of(skf, estimate, sensor, channels))
        estimate = skf.correct(estimate, sensor, np.zeros(channels))
    return gains, estimate


def most_harmful_errors(system, gains, direction):
    """The start's error and each step's two that push the last error furthest along `direction`."""
    errors = []
    for gain in reversed(gains):
        sensing = furthest(system.bounds[2], -gain.T @ direction)
        direction = direction - system.observation.T @ gain.T @ direction
        errors.insert(0, (furthest(system.bounds[1], direction), sensing))
        direction = system.transition.T @ direction
    return furthest(system.bounds[0], direction), errors


def truth_and_estimate(skf, system, truth, errors):
    estimate, motion, sensor = system.start, system.motion, system.sensor
    for moving, sensing in errors:
        truth = system.transition @ truth + moving
        reading = system.observation @ truth + sensing
        estimate = skf.correct(skf.predict(estimate, motion), sensor, reading)
    return truth, estimate


@examples(150)
@given(randoms, sizes, channel_counts, filters)
def test_covariance_and_set_stay_symmetric_and_positive_semidefinite(random, size, channels, skf):
    system = System.any(random, size, channels)
    estimate, motion, sensor, scale = system.start, system.motion, system.sensor, 0.0
    for _ in range(5):
        prior = skf.predict(estimate, motion)
        estimate = skf.correct(prior, sensor, random.normal(size=channels))
        assert np.isfinite(estimate.centre).all()
        assert len(estimate.terms) <= max(skf.max_terms, size)
        for shape in (prior.region(), prior.covariance, estimate.covariance, estimate.shape):
            scale = max(scale, np.trace(shape))
            assert np.array_equal(shape, shape.T)
            assert np.linalg.eigvalsh(shape)[0] >= -1e-8 * scale


@examples(40)
@given(randoms, sizes, channel_counts, st.sampled_from([1, 32]))
def test_eta_zero_has_the_centre_and_covariance_of_filterpys_ekf(random, size, channels, terms):
    kalman = pytest.importorskip("filterpy.kalman")
    system = System.any(random, size, channels)
    matrix = system.observation

    def measure(state):
        return np.sin(matrix @ state)

    def slope(state):
        return np.cos(matrix @ state)[:, None] * matrix

    ekf = kalman.ExtendedKalmanFilter(size, channels)
    ekf.x, ekf.F = random.normal(size=size), system.transition
    ekf.P, ekf.Q, ekf.R = (random_shape(random, n) for n in (size, size, channels))
    skf, estimate = Filter(eta=0, max_terms=terms), Estimate(ekf.x, ekf.P, system.bounds[0])
    motion = linear_model(ekf.F, ekf.Q, system.bounds[1])
    sensor = Model(measure, ekf.R, system.bounds[2], jacobian=slope)
    for reading in random.uniform(-1, 1, (4, channels)):
        ekf.predict()
        ekf.update(reading, slope, measure)
        estimate = skf.correct(skf.predict(estimate, motion), sensor, reading)
        assert estimate.centre == pytest.approx(ekf.x, abs=1e-6)
        assert estimate.covariance == pytest.approx(ekf.P, abs=1e-6)


@examples(120)
@given(randoms, sizes, channel_counts, filters)
def test_the_most_harmful_bounded_errors_never_leave_the_set(random, size, channels, skf):
    system, direction = System.any(random, size, channels, gaussian=False), random.normal(size=size)
    gains, _ = gains_and_end(skf, system, steps=3)
    start, errors = most_harmful_errors(system, gains, direction)
    truth, estimate = truth_and_estimate(skf, system, start, errors)
    error, rounding = truth - estimate.centre, 1e-6 * (1 + np.abs(truth).max())
    assert error @ direction <= estimate.support(direction) + rounding
    padded = estimate.shape + (rounding**2 + 1e-12 * np.trace(estimate.shape)) * np.eye(size)
    assert error @ np.linalg.solve(padded, error) <= 1 + 1e-6


@examples(25)
@given(randoms, sizes, channel_counts)
def test_until_terms_are_merged_the_most_harmful_errors_touch_the_boundary(random, size, channels):
    system, direction = System.any(random, size, channels, gaussian=False), random.normal(size=size)
    skf = Filter(max_terms=1000, max_iterations=2)
    start, errors = most_harmful_errors(system, gains_and_end(skf, system, 3)[0], direction)
    truth, estimate = truth_and_estimate(skf, system, start, errors)
    reached = (truth - estimate.centre) @ direction
    assert reached == pytest.approx(estimate.support(direction), rel=1e-5, abs=1e-4)


@examples(40)
@given(randoms, st.integers(1, 3), filters, st.sampled_from([0.5, 0.9, 0.99]))
def test_with_gaussian_noise_too_the_region_holds_at_its_confidence(random, size, skf, confidence):
    runs, sizes = 4000, (size, size, 2)
    system = System.any(random, size, 2)
    system = system._replace(covariances=[random_shape(random, n) for n in sizes])
    gains, end = gains_and_end(skf, system, steps=4)
    region = end.region(confidence, skf.criterion)
    start, errors = most_harmful_errors(system, gains, np.linalg.eigh(region)[1][:, 0])

    def noise(part):
        return random.multivariate_normal(np.zeros(sizes[part]), system.covariances[part], runs)

    error = start + noise(0)
    for gain, (moving, sensing) in zip(gains, errors):
        error = error @ system.transition.T + moving + noise(1)
        error -= (error @ system.observation.T + sensing + noise(2)) @ gain.T
    held = ((error @ np.linalg.inv(region) * error).sum(axis=1) <= 1).mean()
    assert held >= confidence - 4 * np.sqrt(confidence * (1 - confidence) / runs)


def test_with_no_bounds_the_region_is_the_gaussian_ellipse():
    estimate = Estimate([1, 2], [4, 1])
    k = np.sqrt(-2 * np.log(1 - 0.9))
    assert estimate.region(0.9) == pytest.approx(k**2 * np.diag([4, 1]))
    assert estimate.holds([1 + 1.999 * k, 2], 0.9)
    assert not estimate.holds([1 + 2.001 * k, 2], 0.9)


def test_a_constant_bias_stays_in_the_region_and_escapes_an_ekf():
    def end(skf, bounds):
        estimate, sensor = Estimate(0, 1), linear_model(1, 0.01, bounds)
        for _ in range(200):
            estimate = skf.correct(estimate, sensor, 0.3)
        return estimate

    assert end(Filter(), [box(0.3)]).holds(0)
    assert not end(Filter(eta=0), []).holds(0)


@pytest.mark.parametrize(("size", "channels"), [(1, 1), (1, 40), (30, 1), (25, 25)])
def test_any_dimension_tracks_a_moving_state(size, channels):
    random = np.random.default_rng(size)
    transition = np.linalg.qr(random.normal(size=(size, size)))[0]
    observation = random.normal(size=(channels, size))
    motion = linear_model(transition, [1e-6] * size, [ellipsoid([1e-6] * size)])
    sensor = linear_model(observation, [1e-4] * channels, [box([0.01] * channels)])
    skf, estimate = Filter(max_iterations=2), Estimate(np.zeros(size), np.ones(size))
    truth = random.normal(size=size)
    for _ in range(4 * size):
        truth = transition @ truth
        estimate = skf.correct(skf.predict(estimate, motion), sensor, observation @ truth + 0.01)
    assert estimate.holds(truth)
    assert np.abs(estimate.centre - truth).max() < 0.2
