"""Both launch files under the real `launch`, as `colcon test` runs them."""

import math
import os
import tempfile
import time
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_testing", reason="launch is not installed")
pytest.importorskip("launch_ros", reason="launch is not installed")

import launch_testing
import rclpy
from ament_index_python.packages import get_package_share_path, get_packages_with_prefixes
from geometry_msgs.msg import PoseWithCovarianceStamped
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.time import Time
from tf2_ros import Buffer, TransformListener

if "skf_ros" not in get_packages_with_prefixes():
    pytest.skip("launch finds skf_ros only after `colcon build`", allow_module_level=True)

DEMO, SCENE, ROBOT = (f"/launch_{os.getpid()}/{name}" for name in ("demo", "scene", "robot"))
# The robot's estimator listens to the scene's simulator, which is far from the demo's.
PARAMETERS = f"""
/**:
  ros__parameters:
    stations:
      north: {{position: [100.0, 8.0]}}
      south: {{position: [100.0, -8.0]}}
/**/simulator:
  ros__parameters:
    trajectory: circle
{ROBOT}/skf:
  ros__parameters:
    stations:
      north: {{range_topic: {SCENE}/north/range, bearing_topic: {SCENE}/north/bearing}}
      south: {{range_topic: {SCENE}/south/range, bearing_topic: {SCENE}/south/bearing}}
"""


def include(name, namespace, **arguments):
    source = PythonLaunchDescriptionSource(str(get_package_share_path("skf_ros") / "launch" / name))
    arguments |= {"namespace": namespace, "frame_prefix": f"{namespace[1:]}/"}
    return GroupAction([IncludeLaunchDescription(source, launch_arguments=arguments.items())])


@pytest.mark.launch_test
def generate_test_description():
    folder = tempfile.TemporaryDirectory(prefix="skf-launch-")
    file = Path(folder.name) / "parameters.yaml"
    file.write_text(PARAMETERS)
    actions = [
        include("sim.launch.py", DEMO, rviz="false"),
        include("sim.launch.py", SCENE, rviz="false", params_file=str(file)),
        include("skf.launch.py", ROBOT, params_file=str(file)),
    ]
    return LaunchDescription([*actions, ReadyToTest()]), {"folder": folder}


class TestRunning(unittest.TestCase):
    def setUp(self):
        context = rclpy.Context()
        context.init(args=[])
        self.addCleanup(context.try_shutdown)
        self.node = rclpy.create_node("probe", context=context)
        self.addCleanup(self.node.destroy_node)
        self.executor = SingleThreadedExecutor(context=context)
        self.addCleanup(self.executor.shutdown)
        self.executor.add_node(self.node)

    def listen(self, message_type, topic):
        """Positions by stamp."""
        heard = {}

        def note(message):
            stamp, place = Time.from_msg(message.header.stamp), message.pose.pose.position
            heard[stamp.nanoseconds] = place.x, place.y

        self.node.create_subscription(message_type, topic, note, 100)
        return heard

    def follow(self, vehicle, simulator):
        """A position at which a vehicle's region, its transform and the truth agree."""
        regions = self.listen(PoseWithCovarianceStamped, f"{vehicle}/skf/region")
        truth = self.listen(Odometry, f"{simulator}/ground_truth")
        buffer, frames = Buffer(), ("map", f"{vehicle[1:]}/base_link")
        self.listener = TransformListener(buffer, self.node)
        deadline, stamps = time.monotonic() + 60, []
        while len(stamps) < 5:
            self.assertLess(time.monotonic(), deadline, f"{vehicle} is not tracking")
            self.executor.spin_once(0.1)
            times = (Time(nanoseconds=stamp) for stamp in regions.keys() & truth.keys())
            stamps = [when for when in times if buffer.can_transform(*frames, when)]
        when = max(stamps)
        centre = regions[when.nanoseconds]
        shift = buffer.lookup_transform(*frames, when).transform.translation
        self.assertLess(math.dist(centre, (shift.x, shift.y)), 1e-6)
        self.assertLess(math.dist(centre, truth[when.nanoseconds]), 1.0)
        return centre

    def test_the_shipped_scene_is_tracked(self):
        self.assertLess(math.hypot(*self.follow(DEMO, DEMO)), 8)

    def test_a_parameter_file_gives_the_stations_and_the_path(self):
        self.assertAlmostEqual(math.dist(self.follow(SCENE, SCENE), (100, 0)), 5.6, delta=1)

    def test_the_estimator_alone_tracks_with_its_parameter_file(self):
        self.assertAlmostEqual(math.dist(self.follow(ROBOT, SCENE), (100, 0)), 5.6, delta=1)


@launch_testing.post_shutdown_test()
class TestAfterShutdown(unittest.TestCase):
    def test_every_node_ends_cleanly(self, proc_info, proc_output, folder):
        folder.cleanup()
        self.assertEqual([process.returncode for process in proc_info], [0] * 5)
        self.assertNotIn(b"Traceback", b"".join(event.text for event in proc_output))
