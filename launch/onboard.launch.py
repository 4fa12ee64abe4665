"""The tracker and the localizer, on a link of their own or beside MAVROS. All are respawned."""

import os
from pathlib import Path

from launch.actions import LogInfo

from ptctr_vio.configuration.schema import build
from ptctr_vio.configuration.settings import AutopilotSettings, as_ros_values
from ptctr_vio.core import libraries
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.nodes.launching import SETTINGS, described, node, parameters_of
from ptctr_vio.places.finder import Places
from ptctr_vio.vision.tracker import Tracker

# Each topic's name beside MAVROS, and its meaning. With the autopilot node it keeps its own name.
WIRING = {
    "imu": ("mavros/imu/data", "The attitude."),
    "pressure": ("mavros/imu/static_pressure", "The altimeter."),
    "velocity": ("mavros/local_position/velocity_local", "A source of distance."),
    "range": ("mavros/rangefinder/rangefinder", "The range along the optical axis."),
    "gps": ("mavros/global_position/raw/fix", "The receiver's own fix."),
    "airspeed": ("airspeed", "The speed through the air."),
    "gimbal": ("gimbal", "The attitude of a gimbal that carries the camera."),
    "odom": ("mavros/odometry/out", "Where the estimate goes."),
}
ARGUMENTS = {
    "connection": ("", "The autopilot's serial device or socket. Without one, MAVROS is used."),
    "send_position": ("", "true sends the position over that connection."),
    "handover": ("", "true moves the autopilot to that position while its GPS lies."),
    "namespace": ("", "The aircraft's namespace. The topics below are relative to it."),
    **SETTINGS,
    "save_ground": ("", "A ground.db that this flight's ground is added to as it goes."),
    "image": ("camera/image_raw", "The camera's images; <image>/compressed is read too."),
    "camera_info": ("camera/camera_info", "Its calibration."),
    "raw_imu": ("", "Uncorrected gyro and accelerometer samples. Beside MAVROS: none are used."),
    **{name: ("", f"{text} Beside MAVROS: {topic}") for name, (topic, text) in WIRING.items()},
}
LINK = "connection", "send_position", "handover"
BESIDE_MAVROS = (
    "Beside MAVROS, odom is not the autopilot's local frame, and velocity may be our own output "
    "coming back. connection:= has neither problem; see docs/onboard.md."
)


def generate_launch_description():
    return described(ARGUMENTS, nodes)


def nodes(given):
    namespace, settings = given["namespace"].strip("/"), parameters_of(given)
    link = {name: given[name] for name in LINK if given[name]}
    autopilot = build(AutopilotSettings, link, base=settings.autopilot)
    has_link = "connection" in link or autopilot != AutopilotSettings()
    check(settings, autopilot if has_link else None)

    home = Path(os.environ.get("ROS_HOME", "~/.ros")).expanduser()
    state_file = settings.localizer.state_file or str(home / "ptctr_vio" / namespace / "state.json")
    topics = {name: given[name] or (name if has_link else WIRING[name][0]) for name in WIRING}
    # Every aircraft calls its frames odom and base_link, so each has its own tf topic.
    topics |= {"image": given["image"], "camera_info": given["camera_info"], "/tf": "tf"}
    topics["imu/data_raw"] = given["raw_imu"] or "imu/data_raw"
    localizer = as_ros_values(settings.localizer) | {"state_file": state_file, "require_imu": True}
    # MAVROS's own may have been corrected by a filter that fuses our odom.
    localizer["use_raw_imu"] &= has_link or bool(given["raw_imu"])
    tracker = as_ros_values(settings.paced_tracker)
    options = {"respawn": True, "respawn_delay": 0.2}
    # The camera's stream goes to the tracker alone, which passes on the frames' pictures.
    passed_on = topics | {"image": "tracker/image"}
    return [
        node("tracker", tracker, namespace, remappings=list(topics.items()), **options),
        node("localizer", localizer, namespace, remappings=list(passed_on.items()), **options),
        node("autopilot", as_ros_values(autopilot), namespace, **options)
        if has_link
        else LogInfo(msg=BESIDE_MAVROS),
    ]


def check(settings, autopilot):
    """What cannot be used must stop the launch, and not respawn its node for ever."""
    Localizer(settings.localizer)
    Tracker(settings.tracker)
    Places(settings.localizer, settings.localizer.save_ground).close()
    if autopilot is not None:
        libraries.require("the link", "pymavlink", "pyserial")
        from ptctr_vio.autopilot.link import Link

        Link(autopilot, print)
