"""The search for the gain K.

With A = I − KH, the prior's terms S_i and the measurement's terms B_j, the cost is

    J(K) = (1−η) tr(W C⁺) + η ( Σ √tr(W A S_i Aᵀ) + Σ √tr(W K B_j Kᵀ) )²

For fixed shares α the best K is the Kalman gain for the prior (1−η) C + η Σ S_i/α_i and the
noise (1−η) Cᶻ + η Σ B_j/α_j. For a fixed K the best α is proportional to the roots. Every K
gives a valid bound, so stopping early costs only tightness.

Automatic η treats k² C⁺ as one more term under the square, which makes J the region's size.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dposv

from skf_ros.core.minkowski import (
    SMALLEST_SHARE,
    TINY,
    Refinement,
    inverse_shares,
    weighted_sum,
)
from skf_ros.core.noise import Noise
from skf_ros.core.shapes import Array, identity, mapped, ones

_LARGEST_BALANCE = -math.log(SMALLEST_SHARE)


class Correction:
    """One correction, on which gains are tried. The last one tried is kept.

    Weights and squares run over C, the S_i, Cᶻ and the B_j, in that order.
    """

    def __init__(self, prior: Array, jacobian: Array, noise: Noise) -> None:
        self._prior, self._jacobian, self._noise = prior, jacobian, noise
        self._flat = prior.reshape(len(prior), -1)
        self.noise_index = len(prior)
        self.count = len(prior) + len(noise.membership)

    def take_gain(self, weights: Array) -> None:
        """Take the Kalman gain for the weighted sums of the prior's and the noise's shapes."""
        jacobian, generators, split = self._jacobian, self._noise.generators, self.noise_index
        size = jacobian.shape[1]
        cross = jacobian.dot(weights[:split].dot(self._flat).reshape(size, size))
        spread = (generators.T * weights[split:].dot(self._noise.membership)).dot(generators)
        spread += cross.dot(jacobian.T)
        _, transposed, singular = dposv(spread, cross)
        if singular:
            transposed = np.linalg.lstsq(spread, cross, rcond=None)[0]
        self.gain: Array = transposed.T
        self._kept: Array = identity(size) - self.gain.dot(jacobian)
        self._passed: Array = generators.dot(transposed)

    def squares(self, metric: Array) -> tuple[Array, Array]:
        """tr(W ·) of what the gain makes of each of the prior's and of the noise's shapes."""
        kept, passed = self._kept, self._passed
        return (
            self._flat.dot(kept.T.dot(metric).dot(kept).ravel()),
            self._noise.membership.dot(passed.dot(metric) * passed).dot(ones(len(metric))),
        )

    def posterior(self) -> Array:
        """C⁺ in Joseph's form, followed by the terms A S_i Aᵀ and K B_j Kᵀ."""
        kept, passed = mapped(self._prior, self._kept), self._noise.shapes_of(self._passed)
        kept[0] += passed[0]
        return np.concatenate((kept, passed[1:]))


def alternate(
    correction: Correction,
    eta: float | None,
    k_squared: float,
    weight: Array,
    refine: Refinement | None,
    iterations: int,
    tolerance: float,
) -> None:
    """Descend by turns in K and in α. An `eta` of None is automatic.

    The first gain is the one of least mean squared error if every term is uniform. At the
    optimum no share wants to grow, which also tells a share that belongs at 0 from one that is
    merely small.
    """
    split, metric = correction.noise_index, weight
    weights = np.full(correction.count, 1 / 3 if eta is None else eta)
    weights[0] = weights[split] = 1.0 if eta is None else 1 - eta
    correction.take_gain(weights)
    if eta == 0 or correction.count == 2:
        return
    for iteration in range(iterations - 1):
        if refine:
            shape = weighted_sum(correction.posterior(), np.delete(weights, split))
            metric = refine(metric, shape, weight)
        squares = np.abs(np.concatenate(correction.squares(metric)))
        squares[0] = k_squared * (squares[0] + squares[split]) if eta is None else 0.0
        squares[split] = 0.0
        before, weights = weights, inverse_shares(np.sqrt(squares))
        if eta is None:
            weights[0] = weights[split] = k_squared * weights[0]
        else:
            weights *= eta
            weights[0] = weights[split] = 1 - eta
        if iteration and (before / (weights + TINY)).max() < 1 + tolerance:
            break
        correction.take_gain(weights)


def balance_two_terms(
    correction: Correction,
    eta: float,
    weight: Array,
    balance: float,
    iterations: int,
    tolerance: float,
) -> float:
    """The same descent for one S and one B, the paper's case. Returns log β.

    The shares are then β/(1+β) and 1/(1+β), and the optimum is the root of
    ½ log(M/N) − log β, where M and N are the two squares. A secant from the last step's β finds
    it in far fewer turns. Where there is no root, it runs on to β = 0 or ∞.
    """
    low, high = -_LARGEST_BALANCE, _LARGEST_BALANCE
    slope, last_balance, last_excess = -0.7, math.nan, math.nan
    for _ in range(iterations):
        beta = math.exp(balance)
        correction.take_gain(np.array((1 - eta, eta + eta / beta, 1 - eta, eta + eta * beta)))
        kept, passed = correction.squares(weight)
        excess = math.log((abs(kept.item(1)) + TINY) / (abs(passed.item(1)) + TINY)) / 2 - balance
        if excess > 0:
            low = balance
        else:
            high = balance
        if not math.isnan(last_balance):
            slope = min((excess - last_excess) / (balance - last_balance), -1e-6)
        step = -excess / slope
        if abs(step) < tolerance or high - low < tolerance:
            break
        last_balance, last_excess = balance, excess
        balance = balance + step if low < balance + step < high else (low + high) / 2
    return balance
