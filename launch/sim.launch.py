"""The simulator and the localizer. The launch ends when the flight does."""

import atexit
import shutil
import tempfile
from dataclasses import fields
from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch.actions import Shutdown
from launch_ros.actions import Node

from ptctr_vio.configuration.schema import build
from ptctr_vio.configuration.settings import SimulatorSettings, as_ros_values
from ptctr_vio.nodes.launching import ENDING, SETTINGS, described, node, parameters_of, require
from ptctr_vio.simulation.own_map import with_own_map
from ptctr_vio.simulation.scenario import load_scenario

SIMULATOR = {
    each.name: (str(each.default).lower(), each.metadata["doc"])
    for each in fields(SimulatorSettings)
}
ARGUMENTS = SIMULATOR | SETTINGS | {"rviz": ("false", "Show the flight.")}


def generate_launch_description():
    return described(ARGUMENTS, nodes)


def nodes(given):
    simulator = build(SimulatorSettings, {name: given[name] for name in SIMULATOR})
    scenario = load_scenario(simulator.scenario, simulator.duration or None, simulator.noise)
    scratch = Path(tempfile.mkdtemp(prefix="ptctr-vio-"))
    atexit.register(shutil.rmtree, scratch)
    parameters = with_own_map(parameters_of(given), scenario, simulator.seed, scratch)
    settings = parameters.for_simulation(simulator.render or scenario.is_rendered, scratch)
    actions = [node(*each, on_exit=Shutdown()) for each in settings.items()]
    # It ends in time by itself, and must not be killed while it writes its frames.
    values = as_ros_values(simulator)
    actions.append(node("simulator", values, on_exit=Shutdown(), sigterm_timeout="30"))
    if given["rviz"].lower() in ("true", "1"):
        require("rviz2", "rviz:=true")
        layout = get_package_share_path("ptctr_vio") / "config" / "sim.rviz"
        options = {"arguments": ["-d", str(layout)], "parameters": [{"use_sim_time": True}]}
        actions.append(Node(package="rviz2", executable="rviz2", **options, **ENDING))
    return actions
