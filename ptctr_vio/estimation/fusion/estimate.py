"""A state as the estimate that users get, and as what has been learned."""

from collections.abc import Collection
from math import degrees
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ptctr_vio.estimation.fusion import altimeter, attitude
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.geometry.step import Step
from ptctr_vio.geodesy import Place
from ptctr_vio.measurements import Estimate
from ptctr_vio.rotations import product

LEAST_VARIANCE = 1e-6
_TAUGHT_BY = {  # Without one of these, it would mean nothing.
    "range_scale": {"range"},
    "airspeed_scale": {"airspeed"},
    "wind_mps": {"airspeed"},
    "inertial_bias_mps": {"imu_distance", "velocity", "odometry"},
    "altimeter_drift_m_per_h": {"gps"},
}


def estimate_of(state: State, step: Step | None, solve_s: float, margin_m: float = 0.0) -> Estimate:
    """``margin_m`` is one sigma of an error that the filter does not know of."""
    x, frame = state.x, state.frame
    # The state is of the exposure, and the estimate and its origin are of the pictures' stamps.
    position = state.position - state.velocity_mps * x[at.TIME_OFFSET]
    origin = (state.first_velocity_mps or 0j) * x[at.TIME_OFFSET]
    has_altitude = frame.altitude_m is not None and (state.was_fused("altitude") or not state.dt)
    correction, tilt_variance, heading_variance = attitude.of_body(state)
    beyond = margin_m**2 + LEAST_VARIANCE
    east, north = x.variance(at.EAST) + beyond, x.variance(at.NORTH) + beyond
    return Estimate(
        stamp=frame.stamp,
        status=state.status,
        position=position + origin,
        up_m=frame.altitude_m
        if frame.altitude_m and has_altitude
        else altimeter.predicted_m(state),
        world_from_body=product(correction, frame.orientation.world_from_body),
        velocity_mps=state.velocity_mps,
        climb_mps=x[at.STEP_UP] / state.dt if state.dt else 0.0,
        covariance=(east, north, x.covariance.item(at.EAST, at.NORTH)),
        up_variance=state.settings.altitude_noise**2 + (0.0 if has_altitude else x.variance(at.UP)),
        tilt_variance=tilt_variance,
        heading_variance=heading_variance,
        velocity_variance=state.velocity_variance,
        bias_mps=x[at.BIAS],
        shared=step.shared if step else 0,
        kept=step.kept if step else 0,
        iterations=step.motion.iterations if step and step.motion else 0,
        solve_s=solve_s,
        correction=correction,
        depth_m=x[at.DEPTH] if state.has_depth else 0.0,
        innovations={
            name: (_signed(i.sigmas), i.is_fused) for name, i in state.innovations.items()
        },
        place=_place(state, position, beyond),
    )


def learned(state: State, sources: Collection[str]) -> dict[str, dict[str, Any]]:
    """What the flight has taught, by the name of its setting where it has one."""
    x, settings = state.x, state.settings
    stated = Rotation.from_euler("xyz", settings.camera_mount_deg, degrees=True)
    mount = (Rotation.from_rotvec(x.mean[at.MOUNT]) * stated).as_euler("xyz", degrees=True)
    sigmas = np.sqrt(x.covariance.diagonal().clip(0.0))
    swing, wind = slice(at.COMPASS_EAST, at.COMPASS_NORTH + 1), slice(at.WIND_EAST, at.SIDESLIP)

    misplaced = slice(at.MAP_EAST, at.PATCH_EAST)

    def scale(index: int, setting: float) -> tuple[float, float]:
        return setting * (1.0 + x[index]), setting * sigmas[index]

    values = {
        "camera_mount_deg": (mount, np.degrees(sigmas[at.MOUNT])),
        "camera_time_offset": (
            settings.camera_time_offset + x[at.TIME_OFFSET],
            sigmas[at.TIME_OFFSET],
        ),
        "focal_scale": scale(at.FOCAL, settings.focal_scale),
        "lens_bend": (settings.lens_bend + x[at.BEND], sigmas[at.BEND]),
        "range_scale": scale(at.RANGE_SCALE, settings.range_scale),
        "airspeed_scale": scale(at.AIRSPEED_SCALE, settings.airspeed_scale),
        "heading_error_deg": (degrees(x[at.COMPASS]), degrees(sigmas[at.COMPASS])),
        "heading_swing_deg": (np.degrees(x.mean[swing]), np.degrees(sigmas[swing])),
        "wind_mps": (x.mean[wind], sigmas[wind]),
        "altimeter_drift_m_per_h": (
            3600 * x[at.ALTIMETER_DRIFT],
            3600 * sigmas[at.ALTIMETER_DRIFT],
        ),
        "height_over_ground_m": (x[at.DEPTH], sigmas[at.DEPTH]),
        "terrain_datum_m": (x[at.TERRAIN_DATUM], sigmas[at.TERRAIN_DATUM]),
        "map_error_m": (x.mean[misplaced], sigmas[misplaced]),
        "inertial_bias_mps": (x[at.BIAS], sigmas[at.BIAS]),
    }
    return {
        name: {"value": np.asarray(value).tolist(), "sigma": np.asarray(sigma).tolist()}
        for name, (value, sigma) in values.items()
        if np.any(sigma) and (name not in _TAUGHT_BY or _TAUGHT_BY[name] & set(sources))
    }


def _place(state: State, position: complex, beyond: float) -> Place | None:
    if state.anchor is None:
        return None
    x, p = state.x, state.x.covariance
    own, origin = slice(at.EAST, at.UP), at.ORIGIN
    (east, both), (_, north) = (
        p[own, own] + p[own, origin] + p[origin, own] + p[origin, origin]
    ).tolist()
    anchor, on_earth = state.anchor, position + x.pair(at.ORIGIN_EAST)
    fix = anchor.fix if on_earth == anchor.position else anchor.moved_to(on_earth, x[at.UP]).fix
    return Place(fix, (max(east, 0.0) + beyond, max(north, 0.0) + beyond, both))


def _signed(sigmas: complex) -> float:
    return abs(sigmas) if sigmas.imag else sigmas.real
