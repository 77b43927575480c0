"""Between plain values and ROS messages."""

from __future__ import annotations

import importlib
import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped, Quaternion
from nav_msgs.msg import Odometry

from skf_ros.core.shapes import Array
from skf_ros.errors import InputError
from skf_ros.tracking.fix import Fix
from skf_ros.tracking.readings import SECOND
from skf_ros.tracking.schema import LARGEST_NUMBER

# For what is not estimated: large, so that a filter downstream gives it no weight.
UNKNOWN_VARIANCE = 1e6


def to_time(stamp: int) -> Time:
    """A Time message from nanoseconds."""
    seconds, nanoseconds = divmod(stamp, SECOND)
    return Time(sec=seconds, nanosec=nanoseconds)


def to_quaternion(yaw: float) -> Quaternion:
    return Quaternion(x=0.0, y=0.0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def yaw_of(q: Quaternion) -> float:
    """The heading of a quaternion of any length."""
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)


def message_type(name: str) -> Any:
    """The class of a type such as `sensor_msgs/msg/Range`."""
    package, _, short = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), short)
    except (ImportError, AttributeError):
        raise InputError(
            f"message type '{name}' is not installed: correct the 'type' parameter, or source the "
            f"workspace that has '{package}'"
        ) from None


def read_pose(
    message: PoseWithCovarianceStamped, map_frame: str
) -> tuple[tuple[float, float], float | None, Array, float]:
    """Position, yaw, and their covariance and variance. A quaternion of zeros gives no yaw."""
    frame, pose, covariance = message.header.frame_id, message.pose.pose, _matrix(message.pose)
    if frame.lstrip("/") not in ("", map_frame):
        raise InputError(f"it is in frame {frame!r:.80}: give it in '{map_frame}'")
    position, q = (pose.position.x, pose.position.y), pose.orientation
    (xx, xy), (yx, yy) = covariance[:2, :2].tolist()
    yaw_variance, cross = float(covariance[5, 5]), (xy + yx) / 2
    numbers = *position, q.x, q.y, q.z, q.w, xx, cross, yy, yaw_variance
    if not all(abs(number) <= LARGEST_NUMBER for number in numbers):
        raise InputError(f"it has a number that is not finite, or is over {LARGEST_NUMBER:g}")
    if min(xx, yy, yaw_variance) < 0 or cross * cross > xx * yy:
        raise InputError("its covariance has a negative variance: leave it zero if it is unknown")
    yaw = yaw_of(q) if q.x or q.y or q.z or q.w else None
    return position, yaw, np.array(((xx, cross), (cross, yy))), yaw_variance


class FixMessages:
    """One Odometry and one region message, refilled for each fix: building them costs far more."""

    def __init__(self, map_frame: str, base_link_frame: str) -> None:
        self._odometry = Odometry(child_frame_id=base_link_frame)
        self._region = PoseWithCovarianceStamped()
        self._odometry.header.frame_id = self._region.header.frame_id = map_frame
        self._region.pose.pose = self._odometry.pose.pose
        self._region.header.stamp = self._odometry.header.stamp
        self._pose_covariance = _matrix(self._odometry.pose)
        self._twist_covariance = _matrix(self._odometry.twist)
        self._region_shape = _matrix(self._region.pose)
        self._twist_covariance[2:, 2:] = UNKNOWN_VARIANCE * np.eye(4)

    def odometry(self, fix: Fix) -> Odometry:
        """The centre with the covariance C + S, and the twist in the vehicle's frame."""
        size = self._place(fix)
        self._pose_covariance[:size, :size] = fix.covariance + fix.set_shape
        self._pose_covariance[5, 5] = fix.yaw_variance
        cos, sin = math.cos(fix.yaw), math.sin(fix.yaw)
        turn = np.array(((cos, sin, 0.0), (-sin, cos, 0.0), (0.0, 0.0, 1.0)))[:size, :size]
        twist = self._odometry.twist.twist
        twist.linear.x, twist.linear.y, twist.linear.z = (*turn.dot(fix.velocity).tolist(), 0.0)[:3]
        twist.angular.z = float(fix.yaw_rate)
        self._twist_covariance[:size, :size] = turn.dot(fix.velocity_covariance).dot(turn.T)
        return self._odometry

    def region(self, fix: Fix) -> PoseWithCovarianceStamped:
        """The centre, with the region's shape matrix in the position block."""
        size = self._place(fix)
        self._region_shape[:size, :size] = fix.region
        return self._region

    def _place(self, fix: Fix) -> int:
        """Fill the stamp and pose that both messages share. Returns the number of dimensions."""
        stamp, pose = self._odometry.header.stamp, self._odometry.pose.pose
        stamp.sec, stamp.nanosec = divmod(fix.stamp, SECOND)
        centre = fix.centre.tolist()
        pose.position.x, pose.position.y, pose.position.z = (*centre, 0.0)[:3]
        pose.orientation.z, pose.orientation.w = math.sin(fix.yaw / 2), math.cos(fix.yaw / 2)
        return len(centre)


def _matrix(part: Any) -> Array:
    """A 6 × 6 view, through which a message's covariance is written."""
    view: Array = part.covariance.reshape(6, 6)
    return view
