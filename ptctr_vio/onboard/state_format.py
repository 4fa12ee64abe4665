"""An earlier run as the text of a state file, and back from every version of that text."""

import json
import zlib
from math import inf, radians
from typing import Any

import numpy as np

from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core.geodesy import Anchor, Fix
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.checkpoint import LASTING, Checkpoint
from ptctr_vio.estimation.fusion.priors import NAVIGATION
from ptctr_vio.estimation.integrity.doubts import Doubts, Verdict
from ptctr_vio.estimation.integrity.trust import Lapse
from ptctr_vio.estimation.restart import EarlierRun

FORMAT_VERSION = 4
_SINCE_VERSION_4 = "unaided_m", "lost_way_m", "is_placed_by_sight", "is_height_from_gps"
# Where each of version 2's entries now stands. The nine after its first seven were the attitude.
_SINCE_VERSION_2 = {
    **{index: index for index in range(7)},
    **dict(enumerate(range(at.COMPASS, at.RANGE_SCALE), 16)),
    23: at.FOCAL,
    24: at.BARREL,
    **dict(enumerate(range(at.RANGE_SCALE, at.SLOPE_EAST), 25)),
}


def to_text(run: EarlierRun) -> str:
    saved, doubts = run.checkpoint, run.doubts
    assert saved is not None
    anchor = saved.anchor
    state = {
        "stamp_ns": saved.stamp,
        "velocity_mps": [saved.velocity_mps.real, saved.velocity_mps.imag],
        "velocity_variance": saved.velocity_variance,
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
    motion = state["stamp_ns"], complex(*state["velocity_mps"]), state["velocity_variance"]
    if version == 1:
        return Checkpoint(*motion, *_from_version_1(state, settings))
    if version not in (2, 3, FORMAT_VERSION):
        raise ValueError("the format is unknown")
    mean = np.array(state["mean"], float)
    covariance = np.zeros((len(mean),) * 2)
    covariance[np.triu_indices(len(mean))] = state["covariance"]
    covariance += np.triu(covariance, 1).T
    places = _SINCE_VERSION_2 if version == 2 else dict(enumerate(state["entries"]))
    if max(places) != len(mean) - 1 or not set(places.values()) <= set(LASTING):
        raise ValueError("the entries are unknown")
    anchor = state["anchor"]
    return Checkpoint(
        *motion,
        list(places.values()),
        mean[list(places)],
        covariance[np.ix_(list(places), list(places))],
        anchor and Anchor(complex(*anchor[:2]), Fix(*anchor[2:])),
        state["last_fix"] and tuple(state["last_fix"]),
        state["first_up_m"],
        int(state.get("steadiness", 0)),
        **{name: state[name] for name in _SINCE_VERSION_4 if name in state},
    )


def _from_version_1(state: dict[str, Any], settings: EstimatorSettings) -> tuple[Any, ...]:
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
    return list(was), mean, errors * np.outer(units, units), anchor
