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
from functools import lru_cache

import numpy as np

from skf_ros.core.correction import AnyCorrection
from skf_ros.core.minkowski import SMALLEST_SHARE, TINY, Refinement, inverse_shares, weighted_sum
from skf_ros.core.shapes import Array, frozen

_LARGEST_BALANCE = -math.log(SMALLEST_SHARE)


def alternate(
    correction: AnyCorrection,
    eta: float | None,
    k_squared: float,
    weight: Array,
    refine: Refinement | None,
    iterations: int,
    tolerance: float,
) -> None:
    """Descend by turns in K and in α. An `eta` of None is automatic.

    At the optimum no share wants to grow, which also tells a share that belongs at 0 from one
    that is merely small.
    """
    weights, metric = _first_weights(correction.count, eta), weight
    correction.take_gain(weights)
    if eta == 0 or correction.count == 1:
        return
    if refine:
        tolerance *= tolerance  # The shares may pause while the metric is still turning.
    for iteration in range(iterations - 1):
        if refine:
            metric = refine(metric, weighted_sum(correction.posterior(), weights), weight)
        squares = correction.squares(metric)
        squares[0] *= k_squared if eta is None else 0.0
        before, weights = weights, inverse_shares(np.sqrt(np.abs(squares)))
        if eta is None:
            weights[0] *= k_squared
        else:
            weights *= eta
            weights[0] = 1 - eta
        if iteration and (before / (weights + TINY)).max() < 1 + tolerance:
            break
        correction.take_gain(weights)


@lru_cache(maxsize=256)
def _first_weights(count: int, eta: float | None) -> Array:
    """With automatic η, those of least mean squared error if every term is uniform."""
    weights = np.full(count, 1 / 3 if eta is None else eta, dtype=float)
    weights[0] = 1.0 if eta is None else 1 - eta
    return frozen(weights)


def balance_two_terms(
    correction: AnyCorrection,
    eta: float,
    weight: Array,
    balance: float,
    iterations: int,
    tolerance: float,
) -> float:
    """The same descent for one S and one B, the paper's case. Returns log β.

    The shares are then β/(1+β) and 1/(1+β), and the optimum is the root of
    ½ log(M/N) − log β, where M and N are the two squares. From the last step's β, one plain
    turn and then a secant find it far sooner. With no root, it runs on to β = 0 or ∞.
    """
    low, high = -math.inf, math.inf
    slope, last_balance, last_excess = -1.0, math.nan, math.nan
    for iteration in range(iterations):
        beta = math.exp(balance)
        correction.take_gain(np.array((1 - eta, eta + eta / beta, eta + eta * beta)))
        _, kept, passed = correction.squares(weight).tolist()
        excess = math.log((abs(kept) + TINY) / (abs(passed) + TINY)) / 2 - balance
        low, high = (balance, high) if excess > 0 else (low, balance)
        if iteration:
            slope = min((excess - last_excess) / (balance - last_balance), -1e-6)
        guess = min(max(balance - excess / slope, -_LARGEST_BALANCE), _LARGEST_BALANCE)
        if abs(guess - balance) < tolerance or high - low < tolerance:
            break
        last_balance, last_excess = balance, excess
        balance = guess if low < guess < high else (low + high) / 2
    return balance
