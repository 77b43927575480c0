"""Start the estimator alone."""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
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
    # launch_ros would pass over a missing file with a warning. The node says what is wrong.
    arguments = ["--params-file", given["params_file"]]
    for name in ("frame_prefix", "use_sim_time"):
        arguments += ["--param", f"skf:{name}:={given[name]}"] if given[name] else []
    return [
        Node(
            package="skf_ros",
            executable="skf_node",
            namespace=given["namespace"] or None,
            ros_arguments=arguments,
            output="screen",
        )
    ]
