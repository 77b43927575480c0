"""Run both nodes as processes of their own, and listen to the estimator as any subscriber would."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from skf_ros.core import Estimate
from skf_ros.errors import InputError
from skf_ros.offline.parameters import format_parameters
from skf_ros.offline.recording import Recording
from skf_ros.offline.scene import Scene
from skf_ros.offline.timetable import clock_origin
from skf_ros.tracking.fields import as_stamp
from skf_ros.tracking.fix import Fix, Status
from skf_ros.tracking.readings import retimed
from skf_ros.tracking.schema import flatten

_DISCOVERY_TIMEOUT = 60.0
_LAST_WORDS = 0.3


def stay_on_this_machine() -> None:
    """Keep the DDS traffic of this process and its children off the network."""
    os.environ.pop("ROS_STATIC_PEERS", None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def through_nodes(scene: Scene, recording: Recording) -> Generator[Fix, None, None]:
    """The centres and regions that arrive on `skf/region`, stamped in the scene's own time."""
    stay_on_this_machine()
    origin = clock_origin(scene, recording)
    end = max(retimed(reading, scene).stamp for reading in recording.readings)
    # An estimator that waits for a lifecycle manager would wait for ever here.
    estimator = scene.estimator_parameters | {"use_sim_time": True, "autostart": True}
    playback = flatten(scene) | {"publish_clock": True, "wait_for_estimator": True, "loop": False}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="skf-")))
        nodes = {
            name: stack.enter_context(_running(name, parameters, folder))
            for name, parameters in (("skf_node", estimator), ("simulator_node", playback))
        }
        for message in stack.enter_context(_listening(nodes)):
            yield (fix := _as_fix(message, origin, scene.dimensions))
            if fix.stamp >= end:
                break
        # First, or it would complain that its topics have no publisher.
        nodes["skf_node"].terminate()


@contextmanager
def _running(
    name: str, parameters: Mapping[str, object], folder: Path
) -> Iterator[subprocess.Popen[bytes]]:
    """A node's process. What it says is passed on once it ends, clear of the status line."""
    file, log = folder / f"{name}.yaml", folder / f"{name}.log"
    file.write_text(format_parameters(parameters), encoding="utf-8")
    command = [sys.executable, "-m", f"skf_ros.ros.{name}", "--ros-args"]
    command += ["--params-file", str(file), "--log-level", "warn", "--disable-external-lib-logs"]
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        sys.stderr.write(log.read_text(errors="replace"))


@contextmanager
def _listening(
    nodes: Mapping[str, subprocess.Popen[bytes]],
) -> Iterator[Iterator[PoseWithCovarianceStamped]]:
    context = rclpy.Context()
    inbox: list[PoseWithCovarianceStamped] = []
    try:
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        node = rclpy.create_node("skf_sim", context=context)
    except RuntimeError as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"ROS cannot start ({cause}): check ROS_DOMAIN_ID, or pass --no-ros"
        ) from None
    node.create_subscription(PoseWithCovarianceStamped, "skf/region", inbox.append, 1000)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)

    def messages() -> Iterator[PoseWithCovarianceStamped]:
        deadline, last = time.monotonic() + _DISCOVERY_TIMEOUT, time.monotonic()
        while nodes["simulator_node"].poll() is None or time.monotonic() < last + _LAST_WORDS:
            executor.spin_once(0.1)
            while inbox:
                last, deadline = time.monotonic(), math.inf
                yield inbox.pop(0)
            if nodes["skf_node"].poll() is not None or nodes["simulator_node"].poll():
                raise InputError("a node stopped early: see its message above, or pass --no-ros")
            if time.monotonic() > deadline and not node.count_publishers("/skf/region"):
                raise InputError("DDS finds no node: check the firewall, or pass --no-ros")

    try:
        yield messages()
    finally:
        executor.shutdown()
        node.destroy_node()
        context.try_shutdown()


def _as_fix(message: PoseWithCovarianceStamped, origin: int, size: int) -> Fix:
    """A fix with only a stamp, a centre and a region, which is what scores need."""
    position, zeros = message.pose.pose.position, np.zeros((size, size))
    return Fix(
        stamp=(as_stamp(message.header.stamp) or 0) - origin,
        estimate=Estimate([position.x, position.y, position.z][:size], zeros),
        region=message.pose.covariance.reshape(6, 6)[:size, :size].copy(),
        velocity=zeros[0],
        velocity_covariance=zeros,
        yaw=0.0,
        yaw_variance=math.pi**2,
        yaw_rate=0.0,
        status=Status.TRACKING,
    )
