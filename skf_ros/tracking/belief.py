"""All that the estimator remembers, as one immutable value. Rewinding is keeping an old one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from skf_ros.core import Estimate
from skf_ros.models.state import Layout
from skf_ros.tracking.fix import Status
from skf_ros.tracking.readings import Reading
from skf_ros.tracking.travel import Wheels


class State(NamedTuple):
    """An estimate, and what its components mean."""

    estimate: Estimate
    layout: Layout


class Heard(NamedTuple):
    """A channel's latest reading, and how many in a row the gate has rejected."""

    reading: Reading
    rejections: int


class Belief(NamedTuple):
    """`state` holds at `stamp`. With no stamp it is a given start, which holds at the next epoch.

    `discord` is the share of recent readings that were rejected. `searched` is when the position
    was last sought from the readings alone, and `waiting_since` when the first of them came.
    """

    status: Status = Status.WAITING
    state: State | None = None
    stamp: int | None = None
    wheels: Wheels = Wheels()
    heard: Mapping[tuple[str, str], Heard] = {}
    discord: float = 0.0
    searched: int | None = None
    waiting_since: int | None = None
