"""An earlier run as the text of a state file, and back from every version of that text."""

import json
import zlib
from dataclasses import replace
from math import inf, radians
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core.geodesy import Anchor, Fix
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.attitude.priors import NAVIGATION
from ptctr_vio.estimation.fusion.checkpoint import LASTING, Checkpoint
from ptctr_vio.estimation.integrity.doubts import Doubts, Verdict
from ptctr_vio.estimation.integrity.trust import Lapse
from ptctr_vio.estimation.restart import EarlierRun

FORMAT_VERSION = 4
_SINCE_VERSION_4 = "unaided_m", "lost_way_m", "is_placed_by_sight", "is_height_from_gps"
# Where version 3's entries now stand, and version 2's. The attitude and the airspeed are left out.
_OF_VERSION_3 = {
    **dict(enumerate([*range(at.VELOCITY.start), at.DEPTH])),
    **dict(enumerate(range(at.COMPASS, at.WIND_EAST), 13)),
    **dict(enumerate(range(at.WIND_EAST, at.INERTIAL.start), 27)),
    **dict(enumerate(range(at.FOCAL, at.SIZE), 47)),
}
_OF_VERSION_2 = {
    **dict(enumerate([*range(at.VELOCITY.start), at.DEPTH])),
    **dict(enumerate([*range(at.COMPASS, at.RANGE_SCALE), at.FOCAL, at.BARREL], 16)),
    **dict(enumerate(range(at.RANGE_SCALE, at.WIND_EAST), 25)),
    **dict(enumerate(range(at.WIND_EAST, at.INERTIAL.start), 32)),
}


def to_text(run: EarlierRun) -> str:
    saved, doubts = run.checkpoint, run.doubts
    assert saved is not None
    anchor = saved.anchor
    state = {
        "stamp_ns": saved.stamp,
        "entries": saved.entries,
        "steadiness": saved.steadiness,
        "mean": saved.mean.tolist(),
        "covariance": saved.covariance[np.triu_indices(len(saved.mean))].tolist(),
        "anchor": anchor and [anchor.position.real, anchor.position.imag, *anchor.fix],
        "last_fix": saved.last_fix,
        "first_up_m": saved.first_up_m,
        **{name: getattr(saved, name) for name in _SINCE_VERSION_4},
        "aloft_above_m": None if run.aloft_above_m == inf else run.aloft_above_m,
        "booted_ns": run.booted,
        "doubts": doubts._asdict()
        | {"verdicts": {name: each._asdict() for name, each in doubts.verdicts.items()}},
    }
    body = json.dumps(state, sort_keys=True, default=_plain)
    checksum = zlib.crc32(body.encode())
    return f'{{"format_version": {FORMAT_VERSION}, "crc32": {checksum}, "state": {body}}}'


def from_text(text: str, settings: EstimatorSettings) -> EarlierRun:
    """Raise ValueError, KeyError or TypeError where the text is no state file."""
    document = json.loads(text)
    state, version = document["state"], document["format_version"]
    if document["crc32"] != zlib.crc32(json.dumps(state, sort_keys=True).encode()):
        raise ValueError("the checksum is wrong")
    doubts = _doubts(state["doubts"]) if version == FORMAT_VERSION else Doubts()
    aloft_above_m = inf if state.get("aloft_above_m") is None else float(state["aloft_above_m"])
    checkpoint = _checkpoint(state, version, settings)
    return EarlierRun(checkpoint, doubts, aloft_above_m, booted=state.get("booted_ns"))


def _plain(value: Any) -> Any:
    return [value.real, value.imag] if isinstance(value, complex) else value.item()


def _doubts(saved: dict[str, Any]) -> Doubts:
    verdicts = {
        name: Verdict(**each | {"offset": complex(*each["offset"])})
        for name, each in saved["verdicts"].items()
    }
    if not {each.lapse for each in verdicts.values()} <= {None, *Lapse.__members__}:
        raise ValueError("a lapse is unknown")
    return Doubts(**saved)._replace(verdicts=verdicts, map_offset_m=complex(*saved["map_offset_m"]))


def _checkpoint(state: dict[str, Any], version: int, settings: EstimatorSettings) -> Checkpoint:
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError("the format is unknown")
    saved = _from_version_1(state, settings) if version == 1 else _with_entries(state, version)
    if version == FORMAT_VERSION:
        return saved
    return replace(  # The velocity stood beside the state.
        saved,
        entries=[*saved.entries, at.VELOCITY_EAST, at.VELOCITY_NORTH],
        mean=np.array([*saved.mean, *state["velocity_mps"]], float),
        covariance=block_diag(saved.covariance, 0.5 * state["velocity_variance"] * np.eye(2)),
    )


def _with_entries(state: dict[str, Any], version: int) -> Checkpoint:
    mean = np.array(state["mean"], float)
    covariance = np.zeros((len(mean),) * 2)
    covariance[np.triu_indices(len(mean))] = state["covariance"]
    covariance += np.triu(covariance, 1).T
    places = _OF_VERSION_2 if version == 2 else dict(enumerate(state["entries"]))
    if version == 3:
        places = {row: _OF_VERSION_3[old] for row, old in places.items() if old in _OF_VERSION_3}
    if max(places) != len(mean) - 1 or not set(places.values()) <= set(LASTING):
        raise ValueError("the entries are unknown")
    anchor = state["anchor"]
    return Checkpoint(
        state["stamp_ns"],
        list(places.values()),
        mean[list(places)],
        covariance[np.ix_(list(places), list(places))],
        anchor and Anchor(complex(*anchor[:2]), Fix(*anchor[2:])),
        state["last_fix"] and tuple(state["last_fix"]),
        state["first_up_m"],
        int(state.get("steadiness", 0)),
        **{name: state[name] for name in _SINCE_VERSION_4 if name in state},
    )


def _from_version_1(state: dict[str, Any], settings: EstimatorSettings) -> Checkpoint:
    """Its twelve errors held the bias with the other sign, and the constant ones in sigmas."""
    heading_deg, scale = settings.heading_bias_deg, settings.range_scale_error
    was = {  # Each entry's place among those errors, and its unit there.
        at.EAST: (0, 1.0),
        at.NORTH: (1, 1.0),
        at.BIAS: (2, -1.0),
        at.BIAS_DRIFT: (3, -1.0),
        at.COMPASS: (5, NAVIGATION.compass if heading_deg is None else radians(heading_deg)),
        at.RANGE_SCALE: (6, NAVIGATION.range_scale if scale is None else scale),
    }
    places, units = zip(*was.values(), strict=True)
    errors = np.reshape(state["errors"], (12, 12))[np.ix_(places, places)]
    mean = np.array([*state["position_m"], state["bias_mps"], state["drift_mps2"], 0.0, 0.0])
    anchor = state["fix_deg"] and Anchor(complex(*state["position_m"]), Fix(*state["fix_deg"]))
    return Checkpoint(state["stamp_ns"], list(was), mean, errors * np.outer(units, units), anchor)
