"""The gain against brute force, and where the optimum is at an end or the shapes are singular."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_systems import (
    CRITERIA,
    SIZE_BY,
    examples,
    gain_of,
    linear_model,
    random_shape,
    randoms,
)
from scipy.optimize import minimize, minimize_scalar
from scipy.special import softmax
from scipy.stats import chi2

from skf_ros.core import Estimate, Filter, box, ellipsoid

pytestmark = pytest.mark.filterwarnings("error")

PAPER = Filter(eta=0.5, max_terms=1)
SEARCHES = [
    Filter(eta=eta, criterion=criterion, max_terms=terms)
    for eta, terms in ((0.5, 1), (1, 1), ("auto", 32))
    for criterion in CRITERIA
]


class Problem:
    """One correction, written out with no help from the filter."""

    def __init__(self, random, size, channels, many_terms):
        self.jacobian = random.normal(size=(channels, size))
        self.covariances = [0.1 * random_shape(random, n) for n in (size, channels)]
        own = [ellipsoid(random_shape(random, size)) for _ in range(1 + many_terms)]
        bound = box(random.random(channels)) if many_terms else ellipsoid(np.eye(channels))
        self.prior, self.bound = Estimate(np.zeros(size), self.covariances[0], own), bound
        self.sensor = linear_model(self.jacobian, self.covariances[1], [bound])

    def gain_of(self, skf):
        return gain_of(skf, self.prior, self.sensor, len(self.jacobian))

    def after(self, gain):
        gain = gain.reshape(self.jacobian.T.shape)
        kept = np.eye(len(gain)) - gain @ self.jacobian
        covariance = kept @ self.covariances[0] @ kept.T + gain @ self.covariances[1] @ gain.T
        terms = kept @ self.prior.terms @ kept.T, gain @ self.bound.terms @ gain.T
        return covariance, np.concatenate(terms)


def lowest(cost, starts):
    return min(minimize(cost, start, options={"maxiter": 60}).fun for start in starts)


@examples(40)
@given(
    randoms,
    st.integers(1, 3),
    st.integers(1, 3),
    st.booleans(),
    st.sampled_from(["auto", 0.1, 0.5, 0.9, 1.0]),
)
def test_no_gain_from_brute_force_has_a_lower_cost(random, size, channels, many_terms, eta):
    problem, weight = Problem(random, size, channels, many_terms), random_shape(random, size)

    def cost(gain):
        covariance, terms = problem.after(gain)
        gaussian = np.trace(weight @ covariance)
        bounded = np.sqrt(np.abs(np.trace(weight @ terms, axis1=1, axis2=2))).sum()
        if eta == "auto":
            return (np.sqrt(chi2.ppf(0.99, size) * gaussian) + bounded) ** 2
        return (1 - eta) * gaussian + eta * bounded**2

    gain = problem.gain_of(Filter(eta=eta, weight=weight)).ravel()
    assert cost(gain) <= 1.002 * lowest(cost, [gain, random.normal(size=len(gain))])


@pytest.mark.parametrize("criterion", ["determinant", "max_eigenvalue"])
@examples(15)
@given(randoms, st.integers(2, 3), st.integers(1, 2), st.booleans())
def test_no_gain_from_brute_force_has_a_smaller_region(criterion, random, size, channels, many):
    problem, skf = Problem(random, size, channels, many), Filter(criterion=criterion)
    gain, k_squared = problem.gain_of(skf).ravel(), chi2.ppf(0.99, size)
    end = skf.correct(problem.prior, problem.sensor, np.zeros(channels))

    def cost(unknowns):
        covariance, terms = problem.after(unknowns[: len(gain)])
        shares = softmax(unknowns[len(gain) :].clip(-15, 15))[:, None, None]
        return SIZE_BY[criterion]((np.array([k_squared * covariance, *terms]) / shares).sum(axis=0))

    even = np.zeros(1 + len(end.terms))
    best = lowest(cost, [np.concatenate((start, even)) for start in (gain, 0 * gain)])
    assert SIZE_BY[criterion](end.region(criterion=criterion)) <= 1.003 * best


@pytest.mark.parametrize("criterion", ["determinant", "max_eigenvalue"])
@examples(10)
@given(randoms, st.sampled_from([0.2, 0.8]))
def test_with_a_given_eta_the_criterion_sizes_the_blend_of_both_parts(criterion, random, eta):
    problem = Problem(random, 2, 2, many_terms=False)
    gain = problem.gain_of(Filter(eta=eta, criterion=criterion)).ravel()

    def cost(unknowns):
        covariance, (kept, passed) = problem.after(unknowns[:-1])
        beta = np.exp(np.clip(unknowns[-1], -15, 15))
        shape = (1 + 1 / beta) * kept + (1 + beta) * passed
        return SIZE_BY[criterion]((1 - eta) * covariance + eta * shape)

    ours = minimize_scalar(lambda b: cost(np.append(gain, b)), bounds=(-15, 15), method="bounded")
    assert ours.fun <= 1.003 * lowest(cost, [np.append(gain, ours.x), np.zeros(5)])


@examples(30)
@given(randoms, st.integers(1, 4), st.integers(1, 4), st.floats(0.05, 0.95))
def test_one_term_each_is_the_papers_algorithm(random, size, channels, eta):
    problem = Problem(random, size, channels, many_terms=False)
    jacobian, (prior, noise) = problem.jacobian, problem.covariances

    def papers(log_beta):
        own, other = 1 + np.exp(-log_beta), 1 + np.exp(log_beta)
        blend = (1 - eta) * prior + eta * own * problem.prior.terms[0]
        spread = jacobian @ blend @ jacobian.T + (1 - eta) * noise + eta * other * np.eye(channels)
        gain = np.linalg.solve(spread, jacobian @ blend).T
        covariance, (kept, passed) = problem.after(gain)
        shape = own * kept + other * passed
        return np.trace((1 - eta) * covariance + eta * shape), gain, covariance, shape

    best = minimize_scalar(lambda b: papers(b)[0], bounds=(-14, 14), method="bounded").x
    _, gain, covariance, shape = papers(best)
    reading = random.normal(size=channels)
    skf = Filter(eta=eta, max_terms=1, tolerance=1e-6)
    end = skf.correct(problem.prior, problem.sensor, reading)
    assert end.centre == pytest.approx(gain @ reading, abs=1e-3)
    assert end.covariance == pytest.approx(covariance, abs=1e-3)
    assert end.shape == pytest.approx(shape, abs=2e-3)


def test_the_prediction_is_the_papers_minimal_trace_sum():
    motion = linear_model(np.diag([2, 1]), [1, 1], [ellipsoid([0, 9]), ellipsoid([0.5, 0.5])])
    end = PAPER.predict(Estimate([1, 1], [1, 2], [ellipsoid([1, 0])]), motion)
    assert end.centre == pytest.approx([2, 1])
    assert end.covariance == pytest.approx(np.diag([5, 3]))
    assert end.shape == pytest.approx((2 + 3 + 1) * np.diag([4 / 2 + 0.5, 9 / 3 + 0.5]))


def test_with_eta_zero_the_set_still_takes_the_minimal_trace_beta():
    prior, sensor = Estimate(0, 1, [box(2)]), linear_model(1, 3, [box(4)])
    end = Filter(eta=0, max_terms=1).correct(prior, sensor, 1)
    assert end.shape.item() == pytest.approx((0.75 * 2 + 0.25 * 4) ** 2)


@pytest.mark.parametrize("skf", SEARCHES)
class TestAtTheEnds:
    def test_a_far_better_sensor_replaces_the_prior(self, skf):
        end = skf.correct(Estimate(0, 0, [box(10)]), linear_model(1, 0, [box(1)]), 5)
        assert (end.centre.item(), end.shape.item()) == pytest.approx((5, 1), rel=5e-3)

    def test_a_far_worse_sensor_is_ignored(self, skf):
        end = skf.correct(Estimate(0, 0, [box(1)]), linear_model(1, 0, [box(10)]), 5)
        assert (end.centre.item(), end.shape.item()) == pytest.approx((0, 1), abs=5e-3)

    def test_the_search_comes_back_from_one_end_to_the_other(self, skf):
        estimate = Estimate(0, 0, [box(1)])
        for bound, reading in ((10, 5), (0.1, 0.5), (10, 5)):
            estimate = skf.correct(estimate, linear_model(1, 0, [box(bound)]), reading)
        assert (estimate.centre.item(), estimate.support(1)) == pytest.approx((0.5, 0.1), abs=5e-3)

    def test_with_no_error_anywhere_nothing_changes(self, skf):
        exact = linear_model(np.eye(2), [0, 0], [ellipsoid([0, 0])])
        prior = skf.predict(Estimate([1, 2], [0, 0], [ellipsoid([0, 0])]), exact)
        end = skf.correct(prior, exact, [1, 2])
        assert end.centre.tolist() == [1, 2]
        assert not end.region(criterion=skf.criterion).any()
        assert end.holds([1, 2])
        assert not end.holds([1, 2.000001])

    @pytest.mark.parametrize("copies", [1, 2, 20])
    def test_perfect_readings_fix_their_component_and_leave_the_other(self, skf, copies):
        prior = Estimate([0, 0], [1, 1], [ellipsoid([4, 4])])
        sensor = linear_model([[1, 0]] * copies, [0] * copies, [ellipsoid([0] * copies)])
        end = skf.correct(prior, sensor, [3] * copies)
        assert end.centre == pytest.approx([3, 0], abs=1e-6)
        assert end.covariance == pytest.approx(np.diag([0, 1]), abs=1e-6)
        assert end.shape == pytest.approx(np.diag([0, 4]), abs=1e-6)

    def test_a_sensor_that_sees_nothing_changes_nothing(self, skf):
        prior = Estimate([1, 2], [1, 1], [ellipsoid([4, 0])])
        end = skf.correct(prior, linear_model([[0, 0]], 1, [ellipsoid(1)]), 7)
        assert end.centre == pytest.approx(prior.centre)
        assert end.region() == pytest.approx(prior.region())


@pytest.mark.parametrize("eta", ["auto", 0, 0.5, 0.99, 1])
@pytest.mark.parametrize("bounds", [[], [ellipsoid(0)]])
def test_with_no_bounded_error_every_eta_gives_the_kalman_gain(eta, bounds):
    end = Filter(eta=eta).correct(Estimate(0, 1, bounds), linear_model(1, 3, bounds), 4)
    assert (end.centre.item(), end.covariance.item()) == pytest.approx((1, 0.75), rel=1e-5)


@pytest.mark.parametrize("skf", SEARCHES)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_result_does_not_depend_on_the_unit_of_length(skf, unit):
    def end(scale):
        prior = Estimate([0, 0], [scale**2] * 2, [ellipsoid([scale**2, 4 * scale**2])])
        sensor = linear_model([[1, 1]], scale**2, [ellipsoid(2 * scale**2)])
        return skf.correct(prior, sensor, scale)

    assert end(unit).centre / unit == pytest.approx(end(1).centre, rel=1e-3)
    assert end(unit).region() / unit**2 == pytest.approx(end(1).region(), rel=1e-3)
