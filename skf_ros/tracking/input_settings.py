"""The settings that say where a driver's message keeps its readings."""

from dataclasses import dataclass

from skf_ros.tracking.schema import setting


@dataclass(frozen=True)
class Input:
    """One topic of any message type."""

    topic: str = setting("", "Topic to subscribe to.")
    type: str = setting("", "Message type, such as `sensor_msgs/msg/Range`.")
