"""What the launch files share."""

from dataclasses import replace
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch import Action, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnProcessIO
from launch.events.process import ProcessIO
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ptctr_vio.configuration.parameters import Parameters, read_parameters
from ptctr_vio.core.errors import InputError
from ptctr_vio.nodes import LISTENING

SETTINGS = {
    "params_file": ("", "Settings."),
    "map": ("", "A georeferenced picture of the ground."),
    "terrain": ("", "A georeferenced height model."),
    "known_ground": ("", "A ground.db of earlier flights."),
}
# Seconds after Ctrl-C. What these nodes save survives their being killed.
ENDING = {"sigterm_timeout": "2.5", "sigkill_timeout": "0.5"}


def parameters_of(given: dict[str, str]) -> Parameters:
    namespace = given["namespace"].strip("/") if "namespace" in given else None
    parameters = read_parameters(given["params_file"], namespace)
    names = "map", "terrain", "known_ground", "save_ground"
    files: dict[str, Any] = {name: given[name] for name in names if given.get(name)}
    return replace(parameters, localizer=replace(parameters.localizer, **files))


def described(arguments: dict[str, tuple[str | None, str]], actions: Any) -> LaunchDescription:
    """Declare each argument's default and help, and pass their values to ``actions``."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    later = OpaqueFunction(function=lambda context: actions(context.launch_configurations))
    return LaunchDescription([*declared, later])


def require(package: str, reason: str) -> None:
    """Call it before anything starts: a launch that fails halfway leaves processes behind."""
    try:
        get_package_prefix(package)
    except PackageNotFoundError as error:
        raise InputError(f"{reason} needs the package {package}, which is not installed") from error


def node(name: str, values: dict[str, Any], namespace: str = "", **options: Any) -> Node:
    typed = {
        key: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for key, value in values.items()
    }
    return Node(
        package="ptctr_vio",
        executable=name,
        name=name,
        namespace=namespace or None,
        parameters=[typed],
        output="screen",
        **(ENDING | options),
    )


def once_listening(nodes: list[Node], action: Action) -> Action:
    """A handler that begins ``action`` when the last of the nodes has subscribed."""
    waiting = set(nodes)

    def hear(event: ProcessIO) -> Action | None:
        if event.action not in waiting or LISTENING.encode() not in event.text:
            return None
        waiting.remove(event.action)
        return None if waiting else action

    return RegisterEventHandler(OnProcessIO(on_stdout=hear, on_stderr=hear))
