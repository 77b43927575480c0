"""Start the estimator alone."""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def generate_launch_description() -> LaunchDescription:
    example = PathJoinSubstitution([FindPackageShare("skf_ros"), "config", "skf.yaml"])
    arguments = {
        "params_file": (example, "The stations and their errors."),
        "namespace": ("", "Namespace of the node and its topics."),
        "frame_prefix": ("", "Put before the odom and base_link frames. Empty: as in the file."),
        "use_sim_time": ("", "true or false. Empty: as in the file."),
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_estimator)])


def _estimator(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    changes: dict[str, object] = {}
    if given["frame_prefix"]:
        changes["frame_prefix"] = given["frame_prefix"]
    if given["use_sim_time"]:
        changes["use_sim_time"] = IfCondition(given["use_sim_time"]).evaluate(context)
    return [
        Node(
            package="skf_ros",
            executable="skf_node",
            namespace=given["namespace"] or None,
            # Among `parameters`, a missing file would get no more than a warning.
            ros_arguments=["--params-file", given["params_file"]],
            parameters=[changes] if changes else None,
            output="screen",
        )
    ]
