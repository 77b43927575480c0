"""Models: what the filter needs of one, and a ready one made of a user's functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from skf_ros.core.noise import Bound, Noise, additive_noise, checked_bounds
from skf_ros.core.shapes import Array, as_numbers, as_shape, semi_axes, wrap
from skf_ros.errors import InputError


class Linear(NamedTuple):
    """A model near a point x₀: value + jacobian (x − x₀) + noise."""

    value: Array
    jacobian: Array
    noise: Noise


class Linearisable(Protocol):
    """A motion or a measurement. `angles` lists the outputs whose differences wrap at ±π."""

    @property
    def angles(self) -> Sequence[int]: ...

    def value(self, state: Array) -> Array: ...

    def linearise(self, state: Array) -> Linear: ...


def difference(value: Array, other: Array, angles: Sequence[int]) -> Array:
    change = value - other
    for index in angles:
        change[index] = wrap(change[index])
    return change


def numerical_jacobian(
    function: Callable[[Array], Array], point: Array, angles: Sequence[int] = ()
) -> Array:
    """Central differences. The step grows slowly with |x|, which may be a map coordinate."""
    columns = []
    for index, step in enumerate(np.diag(1e-5 * np.cbrt(1 + np.abs(point)))):
        ahead, behind = point + step, point - step
        change = difference(function(ahead), function(behind), angles)
        columns.append(change / (ahead[index] - behind[index]))
    return np.column_stack(columns)


class Model:
    """A motion f or a measurement h, with a Gaussian error w and bounded errors a_i.

    If `additive`, the output is `function(x, *inputs)` + w + Σ a_i. Otherwise it is
    `function(x, *inputs, w, a_1, …)`, and each error may have a size of its own.

    `jacobian(x, *inputs)` gives ∂/∂x, and `error_jacobians(x, *inputs)` the list of ∂/∂w,
    ∂/∂a_1, …, all at zero error. Either is found numerically if it is left out. `angles` lists
    the outputs that wrap at ±π.
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        covariance: ArrayLike,
        bounds: Sequence[Bound] = (),
        *,
        jacobian: Callable[..., ArrayLike] | None = None,
        additive: bool = True,
        error_jacobians: Callable[..., Sequence[ArrayLike]] | None = None,
        angles: Sequence[int] = (),
    ) -> None:
        if additive and error_jacobians:
            raise InputError("error_jacobians belong to a model with additive=False")
        self._function, self._jacobian, self._error_jacobians = function, jacobian, error_jacobians
        self._gaussian = semi_axes(as_shape(covariance, "the covariance"))
        self._bounds = checked_bounds(bounds)
        sizes = [len(self._gaussian), *(bound.generators.shape[1] for bound in bounds)]
        if additive and len(set(sizes)) > 1:
            raise InputError(f"additive errors must all have one size, but these have {sizes}")
        self._additive_noise = additive_noise(self._gaussian, bounds) if additive else None
        self._zero_errors = [] if additive else [np.zeros(size) for size in sizes]
        self._inputs: tuple[Any, ...] = ()
        self.angles = tuple(angles)

    def given(self, *inputs: Any) -> Model:
        """This model with known inputs, such as a control or a time step."""
        model = object.__new__(Model)
        model.__dict__.update(self.__dict__, _inputs=inputs)
        return model

    def value(self, state: Array) -> Array:
        """The output at zero error."""
        return self._output(state, self._zero_errors)

    def linearise(self, state: Array) -> Linear:
        value = self.value(state)
        if value.ndim != 1 or (self.angles and max(self.angles) >= len(value)):
            raise InputError(
                f"the model's output has shape {value.shape}: it must be a flat list, with a "
                f"place for each of angles={self.angles}"
            )
        if self._jacobian is None:
            jacobian = numerical_jacobian(self.value, state, self.angles)
        else:
            jacobian = _matrix(self._jacobian(state, *self._inputs))
        noise = self._additive_noise or self._noise_at(state, len(value))
        if jacobian.shape != (len(value), len(state)) or noise.generators.shape[1] != len(value):
            raise InputError(
                f"the model has {len(value)} outputs and {len(state)} states, but its Jacobian "
                f"is {jacobian.shape} and its errors have size {noise.generators.shape[1]}"
            )
        return Linear(value, jacobian, noise)

    def _output(self, state: Array, errors: Sequence[Array]) -> Array:
        return as_numbers(self._function(state, *self._inputs, *errors), "the model's output")

    def _noise_at(self, state: Array, outputs: int) -> Noise:
        if self._error_jacobians is None:
            maps = [self._error_jacobian(state, i) for i in range(len(self._zero_errors))]
        else:
            maps = [_matrix(matrix) for matrix in self._error_jacobians(state, *self._inputs)]
            shapes = [(outputs, len(error)) for error in self._zero_errors]
            if [matrix.shape for matrix in maps] != shapes:
                raise InputError(f"error_jacobians must give a matrix for each error: {shapes}")
        bounds = [
            bound.mapped(matrix) for bound, matrix in zip(self._bounds, maps[1:], strict=True)
        ]
        return Noise.of(self._gaussian.dot(maps[0].T), bounds)

    def _error_jacobian(self, state: Array, index: int) -> Array:
        zeros = self._zero_errors

        def output(error: Array) -> Array:
            return self._output(state, [*zeros[:index], error, *zeros[index + 1 :]])

        return numerical_jacobian(output, zeros[index], self.angles)


def _matrix(values: ArrayLike) -> Array:
    numbers = as_numbers(values, "the model's Jacobian")
    return numbers[None] if numbers.ndim == 1 else numbers
