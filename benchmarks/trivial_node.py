"""The rival of `skf_node`: the same topics, and no work. It answers each full set of readings."""

from collections import Counter

import rclpy
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Range


def main():
    rclpy.init()
    node, counts = rclpy.create_node("trivial"), Counter()
    publisher = node.create_publisher(Odometry, "odometry/filtered", 1000)

    def on_reading(message):
        stamp = message.header.stamp.sec, message.header.stamp.nanosec
        counts[stamp] += 1
        if counts[stamp] == 4:
            del counts[stamp]
            publisher.publish(Odometry(header=message.header))

    qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    for station in ("station_1", "station_2"):
        node.create_subscription(Range, f"{station}/range", on_reading, qos)
        node.create_subscription(Vector3Stamped, f"{station}/bearing", on_reading, qos)
    try:
        rclpy.spin(node)
    except (KeyboardInterrupt, ExternalShutdownException, RuntimeError):
        # A signal shuts ROS down under the executor's feet.
        if rclpy.ok():
            raise
    node.destroy_node()


if __name__ == "__main__":
    main()
