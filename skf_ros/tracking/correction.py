"""One epoch's correction: the gate, and the allowance for linearising."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from skf_ros.core import Bound, Estimate, Filter
from skf_ros.core.linearisation import curvature_bound
from skf_ros.core.model import difference
from skf_ros.core.shapes import Array, semi_axes, squared_extents
from skf_ros.models.stations import ANGLES, StationModel
from skf_ros.tracking import states
from skf_ros.tracking.assembly import Assembly
from skf_ros.tracking.belief import State
from skf_ros.tracking.fix import Residual
from skf_ros.tracking.readings import Reading

_RELINEARISATIONS = 5


def corrected(
    parts: Assembly, state: State, readings: Sequence[Reading], model: StationModel
) -> tuple[State, tuple[Residual, ...]]:
    """The state after the readings that pass the gate, which are `model`'s first channels.

    A reading passes if |innovation| ≤ Σ √(h S_i hᵀ) + its bound + k √(h C hᵀ + σ²).
    """
    prior, layout = state
    skf = parts.filter(layout)
    spare = len(model.channels) - len(readings)
    values = np.array([reading.value for reading in readings] + [parts.height] * spare)
    expected, jacobian, noise = skf._linearise(prior, model)
    innovation = difference(values, expected, model.angles)

    curved = parts.settings.allow_for_curvature
    radius = states.reach(prior, layout.position, parts.sigmas) if curved else 0.0
    bends = _bends(model, prior.centre, radius)
    allowances = _allowances(model, prior.centre, parts.gate_sigmas)
    squares = squared_extents(prior._stack, jacobian)
    tolerances = [
        bound + bend + extent + parts.gate_sigmas * math.sqrt(variance + channel.sigma**2)
        for channel, bound, bend, variance, extent in zip(
            model.channels,
            model.geometry(prior.centre).bounds,
            bends,
            squares[0].tolist(),
            np.sqrt(squares[1:]).sum(axis=0).tolist(),
        )
    ]
    residuals = tuple(
        Residual(reading.station, reading.channel, miss, allowance, limit, not abs(miss) > limit)
        for reading, miss, allowance, limit in zip(
            readings, innovation.tolist(), allowances, tolerances
        )
    )
    passed = [index for index, residual in enumerate(residuals) if residual.accepted]
    passed += range(len(readings), len(values))
    if not passed:
        return state, residuals
    if any(bends[index] > allowances[index] for index in passed):
        model = model.of([model.channels[index] for index in passed])
        return State(_curved_update(parts, skf, prior, model, values[passed]), layout), residuals
    if len(passed) < len(values):
        model = model.of([model.channels[index] for index in passed])
        return State(skf.correct(prior, model, values[passed]), layout), residuals
    return State(skf._update(prior, innovation, jacobian, noise), layout), residuals


def _allowances(model: StationModel, point: Array, sigmas: float) -> list[float]:
    bounds = model.geometry(point).bounds
    return [bound + sigmas * channel.sigma for channel, bound in zip(model.channels, bounds)]


def _bends(model: StationModel, point: Array, radius: float) -> list[float]:
    """The most that each channel's tangent misses within ρ of a point at distance r.

    That is ρ²/(2(r − ρ)) for a range, but never over 2ρ, and ρ²/(2(r − ρ)²) for an angle.
    """
    bends = []
    for channel, distance in zip(model.channels, model.geometry(point).distances):
        ratio = radius / (distance - radius) if distance > radius else math.inf
        is_angle = channel.kind in ANGLES
        bends.append(min(ratio**2 / 2, math.pi) if is_angle else radius * min(ratio / 2, 2.0))
    return bends


def _curved_update(
    parts: Assembly, skf: Filter, prior: Estimate, model: StationModel, values: Array
) -> Estimate:
    """Linearise at the result instead of the prior, and bound what the tangent misses there.

    The truth is within the result's region of that point, which is far less than the prior's.
    Only the part beyond the readings' own errors is added, so the region cannot feed on itself.
    """

    def update(point: Array, bounds: Sequence[Bound] = ()) -> Estimate:
        expected, jacobian, noise = model.linearise(point)
        innovation = difference(values, expected, model.angles) + jacobian.dot(point - prior.centre)
        return skf._update(prior, innovation, jacobian, noise.plus(bounds) if bounds else noise)

    position, point = model.rig.layout.position, prior.centre
    result = update(point)
    for _ in range(_RELINEARISATIONS):
        radius = states.reach(result, position, parts.sigmas)
        if math.dist(result.centre[position], point[position]) < radius / 10:
            break
        point = result.centre
        result = update(point)

    axes = np.zeros((position.stop, len(point)))
    axes[:, position] = semi_axes(result.project(position).region(parts.settings.confidence))
    missed = curvature_bound(model, point, axes).generators
    allowed = np.array(_allowances(model, point, parts.sigmas))
    excess = (np.abs(missed).sum(axis=0) / allowed.clip(min=1e-12)).max()
    if excess <= 1:
        return result
    return update(point, [Bound(missed * (1 - 1 / excess), round=False)])
