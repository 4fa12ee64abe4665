"""Every setting, once. ROS parameters, their checks and the reference table come from here."""

from dataclasses import asdict, dataclass
from typing import Any

from ptctr_vio.configuration.schema import AUTO, setting
from ptctr_vio.core.errors import InputError

_RELIABLE = "Subscribe reliably: nothing is lost on the way, but best-effort publishers go unheard."


@dataclass(frozen=True)
class EstimatorSettings:
    period: float = setting(0.5, "Seconds between frames.", 0.02, 60)
    initial_position: tuple[float, float] = setting(
        (0.0, 0.0), "East and north of the first frame, in metres."
    )
    max_delay: float = setting(
        0.3, "Seconds that a frame waits for an input beyond its usual interval.", 0, 2
    )
    require_imu: bool = setting(
        False, "Wait for imu, and never take the body to be level and pointing north."
    )
    calibration_file: str = setting(
        "", "A ROS, OpenCV or Kalibr calibration, used in place of camera_info."
    )
    fov_deg: float = setting(
        0.0, "The field of view along the picture's longer side, if nothing calibrates it.", 0, 150
    )
    camera_mount_deg: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0),
        "Roll, pitch and yaw about the body's axes that turn the camera away from looking "
        "straight down with the top of the image toward the nose.",
        -360,
        360,
    )
    camera_time_offset: float = setting(
        0.0, "Seconds added to the camera's stamps to put them on the other inputs' clock."
    )
    camera_position_m: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0), "The camera from the raw IMU: forward, left and up.", -50, 50
    )
    use_raw_imu: bool = setting(True, "False ignores the gyro's and accelerometer's samples.")
    gyro_noise: float | None = setting(
        None, "Its noise density in rad/s/√Hz, vibration included; auto learns it.", 1e-7, 1
    )
    accelerometer_noise: float | None = setting(
        None, "Its noise density in m/s²/√Hz, vibration included; auto learns it.", 1e-6, 10
    )
    focal_scale: float = setting(1.0, "Multiplies the calibration's focal length.", 0.5, 2)
    lens_bend: float = setting(
        0.0, "Barrel distortion that the calibration leaves, as -k1.", -0.15, 0.8
    )
    readout_time: float | None = setting(
        None, "Seconds from the first row of a picture to its last; auto learns it.", -0.2, 0.2
    )
    range_scale: float = setting(1.0, "Multiplies range.", 1e-4, 1e4)
    airspeed_scale: float = setting(1.0, "Multiplies airspeed.", 1e-3, 1e3)
    altitude_noise: float = setting(1.0, "Altimeter noise in metres, one sigma.", 0, 1e3)
    distance_noise: float = setting(
        2.1, "Random walk of the inertial distance, in metres per root second.", 0, 1e3
    )
    distance_bias: float = setting(
        0.5, "Bias of the inertial speed at the start, in m/s, one sigma.", 0, 1e3
    )
    distance_drift: float = setting(
        5.14, "Growth of that bias, in m/s per hour, one sigma.", 0, 1e4
    )
    range_noise: float = setting(
        1.0, "Range noise in metres, one sigma, where the message gives no variance.", 0, 1e3
    )
    gps_noise: float = setting(
        3.0, "GPS error in metres, one sigma, where the message gives no covariance.", 0.01, 1e3
    )
    range_scale_error: float | None = setting(
        None, "Relative error of the range and the focal length together, one sigma.", 0, 1
    )
    attitude_sigma_deg: float | None = setting(
        None, "Attitude error, one sigma, where imu gives no covariance or a placeholder.", 0, 45
    )
    attitude_correlation_time: float | None = setting(
        None, "Seconds over which the heading error stays alike.", 0.01, 1e6
    )
    heading_bias_deg: float | None = setting(
        None, "Constant error of the heading and the camera's mount, one sigma.", 0, 45
    )
    initial_fix: tuple[float, float] = setting(
        (0.0, 0.0),
        "Latitude and longitude of a first start, or of any at rest; both zero for unknown.",
        -180,
        180,
    )

    initial_fix_error: float | None = setting(
        None, "Its error in metres, one sigma; auto is 350 with a map or known ground.", 0, 1e4
    )
    map: str = setting("", "A georeferenced picture of the ground, as a local file.")
    terrain: str = setting("", "A georeferenced height model, as a local file.")
    map_error: float | None = setting(
        None, "Metres by which the whole map may be misplaced, one sigma.", 0, 1e3
    )
    remember_ground: bool = setting(
        True, "Recognise ground that this flight has seen. It needs the pictures."
    )
    known_ground: str = setting("", "A ground.db of earlier flights. It is only read.")

    def __post_init__(self) -> None:
        if abs(self.initial_fix[0]) > 89.0:
            raise InputError("initial_fix must start with a latitude from -89 to 89")
        if 0.0 < self.fov_deg < 5.0:
            raise InputError("fov_deg must be from 5 to 150 degrees, or 0 for none")

    @property
    def has_rasters(self) -> bool:
        return bool(self.map or self.terrain)

    @property
    def finds_itself(self) -> bool:
        return self.has_rasters or bool(self.known_ground)

    @property
    def uses_ground(self) -> bool:
        return self.remember_ground or bool(self.known_ground)


@dataclass(frozen=True)
class LocalizerSettings(EstimatorSettings):
    """The estimator's settings, and those that only the live node uses."""

    odom_rate: float = setting(30.0, "Messages a second on odom and /tf; 0 for none.", 0, 200)
    output_timeout: float = setting(
        3.0, "Seconds after the last measured frame at which odom stops.", 0.1, 600
    )
    uncertainty_limit: float = setting(
        1000.0, "Metres of position error, one sigma, past which the health is ERROR.", 0.01
    )
    path_length: int = setting(
        600, "Poses kept in path. Thousands, while heard, delay odom.", 1, 10_000
    )
    state_file: str = setting("", "Where the position is saved for a restart; empty for nowhere.")
    state_max_age: float = setting(
        60.0, "Seconds after which a saved position is too old to resume from.", 0, 3600
    )
    save_ground: str = setting("", "A ground.db that this flight's ground is added to as it goes.")
    world_frame: str = setting("odom", "Name of the east-north-up frame; map follows REP 105.")
    body_frame: str = setting("base_link", "Name of the forward-left-up frame.")
    publish_tf: bool = setting(True, "Publish the transform between them, if tf2_msgs exists.")
    reliable_inputs: bool = setting(False, _RELIABLE)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.save_ground and not self.remember_ground:
            raise InputError("save_ground has nothing to save while remember_ground is false")

    @property
    def has_map_frame(self) -> bool:
        return self.world_frame == "map"


@dataclass(frozen=True)
class TrackerSettings:
    max_landmarks: int = setting(200, "Landmarks to keep in view.", 20, 2000)
    max_width: int = setting(
        1000, "Pixels along the longer side; larger images are shrunk for tracking.", 200, 8000
    )
    cloud_period: float | None = setting(
        None,
        "Seconds between clouds; 0 for one a picture. Auto is the localizer's period in a launch "
        "or a replay, and 0 where the tracker is started alone.",
        0,
        60,
    )
    mask: str = setting("", "A picture that is black where the camera's view is to be ignored.")
    reliable_inputs: bool = setting(False, _RELIABLE)


@dataclass(frozen=True)
class AutopilotSettings:
    connection: str = setting(
        "udpin:127.0.0.1:14550",
        "A serial device, or udpin:, udpout:, tcp: or tcpin: and HOST:PORT.",
    )
    baud: int = setting(
        921_600, "Of a serial device, unless a comma and a rate follow it.", 300, 1e8
    )
    system_id: int = setting(0, "The vehicle to follow; 0 for the first that is heard.", 0, 255)
    send_position: bool = setting(False, "Send the position to the autopilot, as a second GPS.")
    handover: bool = setting(
        False, "Move the autopilot to our position while we refuse its GPS. It needs send_position."
    )
    trial_channel: int = setting(
        0, "The transmitter's channel that flies on our position while it is high; 0: none.", 0, 18
    )
    px4_message: str = setting(
        "hil_gps", "How PX4 is sent it.", choices=("hil_gps", "global_position_sensor")
    )
    signing_key_file: str = setting(
        "", "A file with MAVLink's signing passphrase or key; empty for no signing."
    )

    def __post_init__(self) -> None:
        if self.may_outrank and not self.send_position:
            name = "handover" if self.handover else "trial_channel"
            raise InputError(f"{name} has no position to hand over while send_position is false")

    @property
    def may_outrank(self) -> bool:
        return self.handover or self.trial_channel > 0


@dataclass(frozen=True)
class SimulatorSettings:
    scenario: str = setting("trj1", "A built-in scenario's name, or a YAML file.")
    seed: int = setting(0, "Seed of the noise and the terrain.", 0, 1e9)
    noise: bool = setting(True, "False for perfect sensors.")
    speed: float = setting(1.0, "Times real time, or max.", 0, 1e6, words={"max": 0.0})
    duration: float = setting(0.0, "Seconds to fly; 0 for the scenario's own length.", 0, 86_400)
    render: bool = setting(False, "Publish images for the tracker, and no landmarks.")
    out: str = setting("", "Folder for the results; empty for a new one under runs/.")
    overwrite: bool = setting(False, "Replace earlier results in that folder.")
    params_file: str = setting("", "The other nodes' settings, which learned.yaml repeats.")


def as_ros_values(settings: Any) -> dict[str, Any]:
    """The settings as ROS parameters and files hold them."""
    return {
        name: list(each) if isinstance(each, tuple) else AUTO if each is None else each
        for name, each in asdict(settings).items()
    }
