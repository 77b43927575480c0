"""Values cannot be changed, and a bad argument gets one line that names it."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from linear_systems import System, examples, filters, linear_model, randoms

from skf_ros.core import Estimate, Filter, Model, box, ellipsoid, zonotope
from skf_ros.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

PLANAR = Estimate([0, 0], [1, 1], [box([1, 1])])
DIRECT = linear_model(np.eye(2), [1, 1])


@examples(30)
@given(randoms, filters)
def test_a_step_leaves_its_inputs_alone_so_it_can_be_replayed(random, skf):
    system = System.any(random, 3, 2)
    start, motion, sensor, reading = system.start, system.motion, system.sensor, np.ones(2)
    before = pickle.dumps(start)
    first, again = (skf.correct(skf.predict(start, motion), sensor, reading) for _ in range(2))
    assert pickle.dumps(start) == before
    assert reading.tolist() == [1, 1]
    assert pickle.dumps(first) == pickle.dumps(again)


def test_the_callers_arrays_are_copied():
    values = np.ones(2)
    estimate = Estimate(values, values, [box(values), ellipsoid(values)])
    values *= 5
    assert estimate.centre.tolist() == [1, 1]
    assert estimate.covariance.tolist() == [[1, 0], [0, 1]]
    assert estimate.support([1, 0]) == 2


def test_estimates_bounds_and_filters_cannot_be_changed():
    skf = Filter(weight=[1, 2])
    estimates = PLANAR, skf.predict(PLANAR, DIRECT), skf.correct(PLANAR, DIRECT, [1, 1])
    arrays = [array for e in (*estimates, PLANAR.project([0])) for array in (e.centre, e.terms)]
    arrays += [bound.generators for bound in (box(1), ellipsoid(1), zonotope([[1]]))]
    for array in (*arrays, skf.weight):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 9
    with pytest.raises(AttributeError):
        PLANAR.centre = np.ones(2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        skf.eta = 0


def test_a_model_may_reuse_its_output_array():
    output = np.zeros(2)
    motion = Model(lambda state: np.add(state, 1, out=output), [0, 0])
    first = Filter().predict(PLANAR, motion)
    assert Filter().predict(first, motion).centre.tolist() == [2, 2]
    assert first.centre.tolist() == [1, 1]


def predict_with(function, covariance=(1, 1), **options):
    return Filter().predict(PLANAR, Model(function, covariance, **options))


BAD_CALLS = [
    ("eta", lambda: Filter(eta=1.5)),
    ("eta", lambda: Filter(eta="best")),
    ("eta", lambda: Filter(eta=None)),
    ("eta", lambda: Filter(eta=math.nan)),
    ("confidence", lambda: Filter(confidence=99)),
    ("tolerance", lambda: Filter(tolerance=0)),
    ("max_terms", lambda: Filter(max_terms=0)),
    ("max_iterations", lambda: Filter(max_iterations=2.5)),
    ("trace, determinant, max_eigenvalue", lambda: Filter(criterion="volume")),
    ("sigma_point", lambda: Filter(linearisation="unscented")),
    ("set_shape", lambda: Filter(set_shape="box")),
    ("weight", lambda: Filter(weight=[1, -1])),
    ("weight", lambda: Filter(weight=[0, 0])),
    ("weight must have the state's size", lambda: Filter(weight=1).correct(PLANAR, DIRECT, [0, 0])),
    ("centre", lambda: Estimate([0, math.nan], [1, 1])),
    ("centre", lambda: Estimate([[0], [0]], [1, 1])),
    ("centre", lambda: Estimate([], [])),
    ("centre", lambda: Estimate("here", 1)),
    ("centre's size, 2", lambda: Estimate([0, 0], 1)),
    ("centre's size, 2", lambda: Estimate([0, 0], [1, 1], [box(1)])),
    ("covariance must be symmetric", lambda: Estimate([0, 0], [[1, 1], [0, 1]])),
    ("positive semidefinite", lambda: Estimate([0, 0], [[1, 2], [2, 1]])),
    ("covariance", lambda: Estimate([0, 0], [[1, 0], [0]])),
    ("covariance", lambda: Estimate([0, 0], np.full((2, 2), math.inf))),
    ("list of ellipsoid", lambda: Estimate([0, 0], [1, 1], np.eye(2))),
    ("list of ellipsoid", lambda: Estimate(0, 1, box(1))),
    ("list of ellipsoid", lambda: Model(abs, 1, [[1]])),
    ("half-widths", lambda: box([1, -1])),
    ("half-widths", lambda: box([math.inf])),
    ("ellipsoid's shape", lambda: ellipsoid(np.ones((2, 3)))),
    ("column", lambda: zonotope([1, 2])),
    ("confidence", lambda: PLANAR.region(1)),
    ("criterion", lambda: PLANAR.region(criterion="area")),
    ("point must have the centre's size", lambda: PLANAR.holds([0])),
    ("direction", lambda: PLANAR.support([1, 0, 0])),
    ("bound must have the centre's size", lambda: PLANAR.widened(box(1))),
    ("two components", lambda: Estimate(0, 1).outline()),
    ("reading", lambda: Filter().correct(PLANAR, DIRECT, [1])),
    ("reading", lambda: Filter().correct(PLANAR, DIRECT, [1, math.nan])),
    ("one size", lambda: Model(abs, [1, 1], [box(1)])),
    ("additive=False", lambda: Model(abs, 1, error_jacobians=abs)),
    ("output must be finite", lambda: predict_with(lambda _: [0, math.nan])),
    ("flat list", lambda: predict_with(lambda state: state[:, None])),
    ("angles", lambda: predict_with(abs, angles=[2])),
    ("errors have size 3", lambda: predict_with(abs, [1, 1, 1])),
    ("Jacobian is", lambda: predict_with(abs, jacobian=lambda _: np.eye(3))),
    ("Jacobian must be finite", lambda: predict_with(abs, jacobian=lambda _: [[math.inf] * 2] * 2)),
    ("each error", lambda: predict_with(np.add, additive=False, error_jacobians=lambda _: [1])),
]


@pytest.mark.parametrize(("words", "call"), BAD_CALLS, ids=[words for words, _ in BAD_CALLS])
def test_a_bad_argument_is_named_in_one_line(words, call):
    with pytest.raises(InputError, match=words) as caught:
        call()
    assert "\n" not in str(caught.value)
