"""A recording in memory, wherever it was read from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skf_ros.errors import InputError
from skf_ros.tracking.readings import SECOND, Item, Odometry, Reading
from skf_ros.tracking.schema import updated
from skf_ros.tracking.settings import Settings

# Truth is not interpolated across a step this many times its median step.
_GAP_FACTOR = 5.0


@dataclass(frozen=True)
class Place:
    """Where a recording says that a station stands."""

    position: tuple[float, ...]
    yaw: float | None = None


@dataclass(frozen=True)
class Truth:
    """The true path at increasing stamps, with 2 or 3 columns of position."""

    stamps: NDArray[np.int64]
    positions: NDArray[np.float64]
    yaws: NDArray[np.float64] | None = None

    def at(self, stamps: ArrayLike) -> NDArray[np.float64]:
        """Positions, interpolated. They are NaN outside the truth and inside its gaps."""
        return self._interpolate(stamps, self.positions)

    def yaw_at(self, stamps: ArrayLike) -> NDArray[np.float64]:
        """Yaws likewise, unwrapped. They are all NaN if the truth has none."""
        yaws = np.full(len(self.stamps), np.nan) if self.yaws is None else np.unwrap(self.yaws)
        return self._interpolate(stamps, yaws[:, None])[:, 0]

    def _interpolate(self, stamps: ArrayLike, columns: NDArray[np.float64]) -> NDArray[np.float64]:
        known = (self.stamps - self.stamps[0]) / SECOND
        wanted = (np.asarray(stamps, dtype=np.int64) - self.stamps[0]) / SECOND
        values = np.column_stack([np.interp(wanted, known, c, np.nan, np.nan) for c in columns.T])
        if len(known) > 1:
            after = np.searchsorted(known, wanted).clip(max=len(known) - 1)
            before = (np.searchsorted(known, wanted, "right") - 1).clip(min=0)
            values[known[after] - known[before] > _GAP_FACTOR * np.median(np.diff(known))] = np.nan
        return values


@dataclass(frozen=True)
class Recording:
    """Readings and odometry, each in order of stamp."""

    readings: Sequence[Reading]
    stations: Mapping[str, Place] = field(default_factory=dict)
    odometry: Sequence[Odometry] = ()
    truth: Truth | None = None

    @property
    def items(self) -> list[Item]:
        """What the tracker is given. It never sees the truth."""
        return [*self.odometry, *self.readings]

    def between(self, start: int, end: int) -> Recording:
        """The part from one stamp to another, with the odometry that holds at its start."""
        holding = [row for row in self.odometry if row.stamp < start][-1:]
        return Recording(
            [row for row in self.readings if start <= row.stamp <= end],
            self.stations,
            holding + [row for row in self.odometry if start <= row.stamp <= end],
            self.truth,
        )

    def configure(self, settings: Settings) -> Settings:
        """`settings` with this recording's stations, and with its odometry if it has any."""
        changes: dict[str, object] = {}
        for name, place in self.stations.items():
            changes[f"stations.{name}.position"] = place.position
            if place.yaw is not None:
                changes[f"stations.{name}.yaw"] = place.yaw
        if self.odometry:
            changes["odometry.topic"] = settings.odometry.topic or "odom"
        elif settings.motion.model == "odometry":
            raise InputError(
                "parameter 'motion.model' is 'odometry', but the recording has none: "
                "add odometry.csv, or set it to 'auto'"
            )
        else:
            changes["odometry.topic"] = ""
        return updated(settings, changes)
