"""Start the simulator, the estimator and RViz."""

import yaml
from ament_index_python.packages import get_packages_with_prefixes
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch_ros.actions import Node

from skf_ros.errors import InputError
from skf_ros.offline.scene import Scene, load_scene, scene_parameters, shipped
from skf_ros.tracking.schema import flatten, reference

# Parameters that are launch arguments too. One that is left empty is as in the file.
_TEXTS = ("recording", "trajectory", "frame_prefix")
_VALUES = ("seed", "speed_factor", "loop")


def generate_launch_description() -> LaunchDescription:
    settings = dict(reference(Scene))
    arguments = {
        "params_file": ("", "The scene. Empty: config/sim.yaml, or the defaults for a recording."),
        "namespace": ("", "Namespace of the nodes and their topics."),
        "rviz": (str(_has_rviz()).lower(), "Start RViz. By default, if it is installed."),
        **{name: ("", settings[name].description) for name in (*_TEXTS, *_VALUES)},
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])


def _has_rviz() -> bool:
    return "rviz2" in get_packages_with_prefixes()


def _nodes(context: LaunchContext) -> list[Node]:
    """The scene is read here, since the estimator needs the stations of a recording too."""
    given = context.launch_configurations
    # launch would find this out too late, and leave the other two nodes running.
    if IfCondition(given["rviz"]).evaluate(context) and not _has_rviz():
        raise InputError("the package rviz2 is not installed: install it, or pass rviz:=false")
    file, namespace = given["params_file"], given["namespace"]
    parameters = scene_parameters(file, namespace) if file else {}
    parameters |= {name: given[name] for name in _TEXTS if given[name]}
    parameters |= {name: yaml.safe_load(given[name]) for name in _VALUES if given[name]}
    off_the_wall_clock = "recording" in parameters or parameters.get("speed_factor", 1) != 1
    clock = parameters.get("publish_clock", off_the_wall_clock)
    defaults = {"loop": True, "publish_clock": clock, "wait_for_estimator": clock}
    scene, _ = load_scene(defaults | parameters)
    time = {"use_sim_time": scene.publish_clock}
    common = {"namespace": namespace or None, "output": "screen"}
    ours = {"package": "skf_ros", "on_exit": Shutdown(), **common}
    return [
        Node(executable="skf_node", parameters=[scene.estimator_parameters | time], **ours),
        Node(executable="simulator_node", parameters=[flatten(scene)], **ours),
        Node(
            package="rviz2",
            executable="rviz2",
            arguments=["--display-config", str(shipped("skf.rviz"))],
            parameters=[time],
            condition=IfCondition(given["rviz"]),
            **common,
        ),
    ]
