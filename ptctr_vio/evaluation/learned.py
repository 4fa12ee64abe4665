"""What a flight taught, as a parameter file for the next one and as rows for the report."""

import json
from typing import Any

import numpy as np

from ptctr_vio.settings import LocalizerSettings, as_ros_values

# These describe one flight or one way of running it, and not the aircraft.
_OF_ONE_FLIGHT = (
    "initial_position",
    "initial_fix",
    "initial_fix_error",
    "map",
    "terrain",
    "map_error",
    "state_file",
    "reliable_inputs",
)
_LABELS = {
    "camera_mount_deg": "Camera's mount: roll, pitch, yaw (°)",
    "camera_time_offset": "Camera's time offset (s)",
    "focal_scale": "Focal length, over the calibration's",
    "lens_bend": "Radial distortion that the calibration leaves",
    "readout_time": "Rolling shutter, from the first row to the last (s)",
    "range_scale": "True range, over the reading",
    "airspeed_scale": "True airspeed, over the reading",
    "heading_error_deg": "Correction to the heading, anticlockwise (°)",
    "heading_swing_deg": "Its change with the nose east, and north (°)",
    "wind_mps": "Wind, toward east and north (m/s)",
    "altimeter_drift_m_per_h": "Altimeter's drift (m an hour)",
    "height_over_ground_m": "Height over the ground at the end (m)",
    "terrain_datum_m": "Height above the terrain's datum, less the altimeter's (m)",
    "map_error_m": "The map's error, east and north (m)",
    "inertial_bias_mps": "Bias of the inertial speed (m/s)",
}


def parameter_file(summary: dict[str, Any]) -> str:
    defaults, given = as_ros_values(LocalizerSettings()), summary.get("settings", {})
    lines = [
        "# For the next flight of this aircraft: give it as --params, or as params_file.",
        "/**/localizer:",
        "  ros__parameters:",
    ]
    for name, default in defaults.items():
        if learned := summary.get("learned", {}).get(name):
            value, sigma = (np.round(learned[key], 5).tolist() for key in ("value", "sigma"))
            lines.append(f"    {name}: {_yaml(value)}  # Learned, with a sigma of {_yaml(sigma)}.")
        elif name not in _OF_ONE_FLIGHT and (
            name in _LABELS or given.get(name, default) != default
        ):
            lines.append(f"    {name}: {_yaml(given.get(name, default))}")
    return "\n".join(lines) + "\n"


def rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        (
            _LABELS[name],
            ", ".join(map(_with_sigma, np.ravel(each["value"]), np.ravel(each["sigma"]))),
        )
        for name, each in summary.get("learned", {}).items()
    ]


def _with_sigma(value: float, sigma: float) -> str:
    decimals = int(np.clip(1 - np.floor(np.log10(sigma + 1e-9)), 0, 5))
    return f"{value:.{decimals}f} ± {sigma:.{decimals}f}"


def _yaml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
