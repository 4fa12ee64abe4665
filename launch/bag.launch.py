"""Plays a bag into the live localizer, on the bag's time."""

from launch.actions import ExecuteProcess, Shutdown

from ptctr_vio.configuration.settings import as_ros_values
from ptctr_vio.nodes.launching import (
    ENDING,
    SETTINGS,
    described,
    node,
    once_listening,
    parameters_of,
    require,
)

ARGUMENTS = {
    "bag": (None, "The bag to play."),
    "rate": ("1.0", "Times real time."),
    "track": ("false", "Start the tracker, for a bag with images and no landmarks."),
    "namespace": ("", "The namespace of the bag's topics."),
    **SETTINGS,
}


def generate_launch_description():
    return described(ARGUMENTS, processes)


def processes(given):
    require("ros2bag", "bag.launch.py")
    settings = parameters_of(given)
    # A replayed position must never replace the one that a real flight saved.
    nodes = {"localizer": as_ros_values(settings.localizer) | {"state_file": ""}}
    if given["track"].lower() == "true":
        nodes["tracker"] = as_ros_values(settings.paced_tracker)
    started = [
        node(name, values | {"use_sim_time": True}, given["namespace"], on_exit=Shutdown())
        for name, values in nodes.items()
    ]
    # The delay is for DDS, to match the player's new publishers with the nodes.
    play = "ros2", "bag", "play", given["bag"], "--clock", "100", "--delay", "3"
    player = ExecuteProcess(
        cmd=[*play, "--rate", given["rate"]], output="screen", on_exit=Shutdown(), **ENDING
    )
    return [once_listening(started, player), *started]
