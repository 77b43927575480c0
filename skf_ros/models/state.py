"""Where each quantity stands in the state vector."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

# Beyond this much doubt, in radians, a heading says nothing about the direction of travel.
HEADING_LIMIT = 2.0


@dataclass(frozen=True)
class Layout:
    """The position, then the velocity and the yaw if they are estimated."""

    dimensions: int
    has_velocity: bool
    has_yaw: bool

    @cached_property
    def size(self) -> int:
        return self.dimensions * (1 + self.has_velocity) + self.has_yaw

    @cached_property
    def position(self) -> slice:
        return slice(self.dimensions)

    @cached_property
    def velocity(self) -> slice:
        return slice(self.dimensions, 2 * self.dimensions)

    def per_component(self, position: float, velocity: float, yaw: float) -> list[float]:
        """A state-sized list, with one value for each kind of component."""
        velocities = [velocity] * self.dimensions * self.has_velocity
        return [position] * self.dimensions + velocities + [yaw] * self.has_yaw
