"""Bounds, the state's set, and the ellipsoids and boxes that enclose it."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_systems import (
    CRITERIA,
    SIZE_BY,
    any_bounds,
    examples,
    filters,
    furthest,
    linear_model,
    random_shape,
    randoms,
)
from scipy.optimize import minimize
from scipy.spatial import ConvexHull
from scipy.special import softmax

from skf_ros.core import Estimate, Filter, box, ellipsoid, zonotope

pytestmark = pytest.mark.filterwarnings("error")


def set_of(size, *bounds):
    return Estimate(np.zeros(size), np.zeros(size), bounds)


def corners(generators):
    return np.array(list(itertools.product((-1, 1), repeat=generators.shape[1]))) @ generators.T


@pytest.mark.parametrize("criterion", CRITERIA)
@examples(25)
@given(randoms, st.integers(2, 4), st.integers(2, 5))
def test_no_shares_from_brute_force_give_a_smaller_enclosure(criterion, random, size, count):
    ranks = [size, *random.integers(1, size + 1, count - 1)]
    shapes = np.array([random_shape(random, size, rank) for rank in ranks])

    def cost(logs):
        return SIZE_BY[criterion](np.tensordot(1 / softmax(logs.clip(-15, 15)), shapes, 1))

    ours = SIZE_BY[criterion](set_of(size, *map(ellipsoid, shapes)).region(criterion=criterion))
    assert ours <= 1.002 * minimize(cost, np.zeros(count), options={"maxiter": 60}).fun


@pytest.mark.parametrize(
    ("criterion", "squared_axes"),
    [("trace", [12, 4]), ("determinant", [18, 2]), ("max_eigenvalue", [10, 10])],
)
def test_the_ellipse_around_a_box_is_the_known_one(criterion, squared_axes):
    region = set_of(2, box([3, 1])).region(criterion=criterion)
    assert region == pytest.approx(np.diag(squared_axes), rel=1e-4)


@examples(60)
@given(randoms, st.integers(1, 4), st.sampled_from(CRITERIA))
def test_every_enclosure_reaches_as_far_as_the_set(random, size, criterion):
    bounds = any_bounds(random, size)
    estimate = set_of(size, *bounds)
    region = estimate.region(criterion=criterion)
    for direction in random.normal(size=(10, size)):
        reach = furthest(bounds, direction) @ direction
        assert estimate.support(direction) == pytest.approx(reach, abs=1e-6)
        assert direction @ region @ direction >= reach**2 * (1 - 1e-9)


@examples(60)
@given(randoms, st.integers(1, 4), filters)
def test_merging_terms_loses_no_point_of_the_set(random, size, skf):
    whole = set_of(size, *any_bounds(random, size), zonotope(random.normal(size=(size, 35))))
    merged = skf.predict(whole, linear_model(np.eye(size), np.zeros(size)))
    assert len(merged.terms) <= max(skf.max_terms, size)
    for direction in random.normal(size=(10, size)):
        assert merged.support(direction) >= whole.support(direction) * (1 - 1e-9)


def test_the_terms_that_weigh_least_are_the_ones_merged():
    whole = set_of(2, box([1, 5]), box([0, 7]))
    merged = Filter(max_terms=2, weight=[1, 0.01]).predict(whole, linear_model(np.eye(2), [0, 0]))
    assert merged.terms == pytest.approx(np.array([np.diag([1, 0]), np.diag([0, 144])]))


def test_a_box_holds_its_corners_and_an_ellipsoid_of_the_same_widths_does_not():
    assert set_of(2, box([3, 1])).holds([3, -1])
    assert not set_of(2, ellipsoid([9, 1])).holds([3, -1])


def test_a_flat_set_holds_nothing_beside_it():
    for angle in np.linspace(0.1, 3, 20):
        along = np.array([np.cos(angle), np.sin(angle)])
        segment = set_of(2, zonotope(along[:, None]))
        assert segment.holds(0.999 * along)
        assert not segment.holds(1.001 * along)
        assert not segment.holds(1e-4 * along[::-1] * [1, -1])


def test_projecting_first_gives_a_smaller_ellipse():
    estimate = set_of(4, box([1, 1, 10, 10]))
    assert estimate.project([0, 1]).shape == pytest.approx(2 * np.eye(2))
    assert estimate.shape[:2, :2] == pytest.approx(22 * np.eye(2))


def test_a_projection_has_the_components_in_the_order_asked_for():
    part = Estimate([1, 2, 3], [4, 5, 6], [box([7, 8, 9])]).project([2, 0])
    assert part.centre.tolist() == [3, 1]
    assert part.covariance.tolist() == [[6, 0], [0, 4]]
    assert part.widened(box([1, 0])).support([1, 0]) == pytest.approx(10)


@examples(30)
@given(randoms, st.integers(2, 4), st.sampled_from([1, 6, 32]))
def test_a_zonotope_state_stays_a_sum_of_segments(random, size, max_terms):
    skf = Filter(set_shape="zonotope", max_terms=max_terms, max_iterations=2)
    round_bound = ellipsoid(random_shape(random, size))
    model = linear_model(random.normal(size=(size, size)), np.ones(size), [round_bound])
    estimate = set_of(size, round_bound)
    for _ in range(4):
        estimate = skf.correct(skf.predict(estimate, model), model, np.zeros(size))
        squares = np.linalg.eigvalsh(estimate.terms)
        assert np.abs(squares[:, :-1]).max() <= 1e-8 * squares.max()


@examples(30)
@given(randoms)
def test_a_predicted_zonotope_reaches_exactly_as_far_as_its_corners(random):
    transition, own, added = random.normal(size=(3, 3, 3))
    motion = linear_model(transition, [1, 1, 1], [zonotope(added)])
    estimate = Filter(set_shape="zonotope").predict(set_of(3, zonotope(own)), motion)
    points = corners(np.hstack((transition @ own, added)))
    for direction in random.normal(size=(5, 3)):
        assert estimate.support(direction) == pytest.approx((points @ direction).max())


@examples(30)
@given(randoms, st.integers(2, 7))
def test_a_zonotopes_outline_has_every_vertex_and_no_other_point(random, count):
    generators = random.normal(size=(2, count)) * [[1], [10 ** random.uniform(-2, 0)]]
    outline = Estimate([5, -3], [1, 1], [zonotope(generators)]).outline() - [5, -3]
    hull = ConvexHull(corners(generators))
    distances = np.linalg.norm(outline[:, None] - hull.points[hull.vertices], axis=2)
    assert distances.min(axis=0).max() < 1e-6
    assert distances.min(axis=1).max() < 1e-6
    (x, y), (next_x, next_y) = outline.T, np.roll(outline, -1, axis=0).T
    assert (x * next_y - y * next_x).sum() / 2 == pytest.approx(hull.volume)


def test_a_flat_ellipses_outline_has_its_full_width():
    x, y = set_of(2, ellipsoid([1e4, 1])).outline(64).T
    assert ConvexHull(np.column_stack((x, y))).volume == pytest.approx(100 * np.pi, rel=0.01)


def test_a_segments_outline_is_its_two_ends():
    outline = set_of(2, zonotope([[3], [4]])).outline()
    assert np.unique(outline.round(3), axis=0).tolist() == [[-3, -4], [3, 4]]


def test_an_ellipses_outline_lies_on_it_and_a_points_is_the_point():
    x, y = set_of(3, ellipsoid([4, 1, 9])).outline(16).T
    assert x**2 / 4 + y**2 == pytest.approx(np.ones(16))
    assert Estimate([1, 2], [1, 1]).outline(4).tolist() == [[1, 2]] * 4
