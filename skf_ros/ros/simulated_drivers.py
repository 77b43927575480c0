"""The publishers of a simulated rig: the stations, the wheels and the ground truth."""

from __future__ import annotations

import cmath
import math
from typing import Any

from geometry_msgs.msg import Point, PointStamped, Twist, TwistStamped, Vector3, Vector3Stamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from sensor_msgs.msg import Range
from std_msgs.msg import Header

from skf_ros.offline.timetable import Moment, TrueState
from skf_ros.ros.messages import message_type, to_quaternion, to_time
from skf_ros.tracking.inputs import sources
from skf_ros.tracking.readings import MAX_RANGE, SECOND, Odometry, Reading
from skf_ros.tracking.settings import Settings

_QUEUE = 1000


class SimulatedDrivers:
    """`sensors` are the publishers of exactly the topics that an estimator listens to."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._settings = settings
        self._stations: dict[tuple[str, Any], Any] = {}
        self.sensors = []
        for source in sources(settings):
            kind = message_type(source.type)
            self.sensors.append(node.create_publisher(kind, source.topic, _QUEUE))
            if source.stations:
                self._stations[source.stations[0], kind] = self.sensors[-1]
            else:
                self._wheels = self.sensors[-1]
        self.truth = node.create_publisher(OdometryMessage, "ground_truth", _QUEUE)
        self._base_link = settings.frame_prefix + settings.base_link_frame
        self._odom = settings.frame_prefix + settings.odom_frame
        self._held: Odometry | None = None
        self._place, self._yaw = 0j, 0.0

    def publish(self, moment: Moment, origin: int) -> None:
        """Send everything of one instant, with `origin` added to the stamps."""
        for odometry in moment.odometry:
            self._publish_odometry(odometry, origin)
        if moment.truth:
            self._publish_truth(moment.truth, moment.stamp + origin)
        seen = {(r.station, r.channel): r.value for r in reversed(moment.readings)}
        for reading in moment.readings:
            for message in self._messages(reading, seen):
                if publisher := self._stations.get((reading.station, type(message))):
                    on_board = self._settings.stations[reading.station].bearing_from == "vehicle"
                    frame = self._base_link if on_board else reading.station
                    message.header = Header(stamp=to_time(reading.stamp + origin), frame_id=frame)
                    publisher.publish(message)

    def _messages(self, reading: Reading, seen: dict[tuple[str, str], float]) -> list[Any]:
        """Each way to send a reading. A bearing takes the station's other channels with it."""
        _, name, channel, value = reading
        if channel == "range":
            return [Range(range=value, max_range=MAX_RANGE)]
        if channel != "bearing":
            return []
        elevation = seen.get((name, "elevation"), 0.0 if self._settings.dimensions == 2 else None)
        if elevation is None:
            return []
        elevation *= self._settings.dimensions == 3
        level = cmath.rect(math.cos(elevation), value)
        x, y, z = level.real, level.imag, math.sin(elevation)
        messages = [Vector3Stamped(vector=Vector3(x=x, y=y, z=z))]
        if (name, PointStamped) in self._stations and (name, "range") in seen:
            length = seen[name, "range"] / (
                x if self._settings.stations[name].range_is_depth else 1
            )
            messages.append(PointStamped(point=Point(x=x * length, y=y * length, z=z * length)))
        return messages

    def _publish_odometry(self, odometry: Odometry, origin: int) -> None:
        """The twist, and the pose that a driver would reckon from it."""
        if held := self._held:
            step = (odometry.stamp - held.stamp) / SECOND
            self._place += cmath.rect(held.speed * step, self._yaw + held.yaw_rate * step / 2)
            self._yaw += held.yaw_rate * step
        self._held = odometry
        stamp, twist = to_time(odometry.stamp + origin), Twist()
        twist.linear.x, twist.angular.z = odometry.speed, odometry.yaw_rate
        if self._wheels.msg_type is TwistStamped:
            header = Header(stamp=stamp, frame_id=self._base_link)
            self._wheels.publish(TwistStamped(header=header, twist=twist))
        else:
            place = [self._place.real, self._place.imag, 0.0]
            header = Header(stamp=stamp, frame_id=self._odom)
            self._wheels.publish(self._pose_message(header, place, self._yaw, twist))

    def _publish_truth(self, truth: TrueState, stamp: int) -> None:
        twist, ahead = Twist(), complex(*truth.velocity[:2]) * cmath.rect(1, -truth.yaw)
        twist.linear = Vector3(x=ahead.real, y=ahead.imag, z=truth.velocity[2])
        header = Header(stamp=to_time(stamp), frame_id=self._settings.map_frame)
        self.truth.publish(self._pose_message(header, truth.position, truth.yaw, twist))

    def _pose_message(
        self, header: Header, position: list[float], yaw: float, twist: Twist
    ) -> OdometryMessage:
        message = OdometryMessage(header=header, child_frame_id=self._base_link)
        pose, message.twist.twist = message.pose.pose, twist
        pose.position.x, pose.position.y, pose.position.z = position
        pose.orientation = to_quaternion(yaw)
        return message
