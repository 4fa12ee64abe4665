"""A recording in the EuRoC layout, for peers."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml

from ptctr_vio.bags.classes import deserialize
from ptctr_vio.bags.discovery import Discovery
from ptctr_vio.bags.reader import Bag
from ptctr_vio.camera.calibration import read_calibration
from ptctr_vio.camera.images import from_file_bytes, unpacked
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import BadMessage, InputError
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.evaluation.replay import measurements
from ptctr_vio.files.output import staged
from ptctr_vio.messages import decode, topics
from ptctr_vio.simulation.optics import mount

HEADERS = {
    "cam0": "#timestamp [ns],filename",
    "imu0": "#timestamp [ns],w_x [rad/s],w_y,w_z,a_x [m/s^2],a_y,a_z",
    "state_groundtruth_estimate0": "#timestamp [ns],p_x [m],p_y,p_z,q_w,q_x,q_y,q_z,"
    "v_x [m/s],v_y,v_z,bw_x,bw_y,bw_z,ba_x,ba_y,ba_z",
}
MODELS = {"plumb_bob": "radial-tangential", "equidistant": "equidistant"}


def export(
    bag: Bag,
    folder: Path,
    settings: EstimatorSettings,
    remaps: Sequence[str] = (),
    keeps_jpeg: bool = False,
) -> list[str]:
    """Returns what was left out. The truth's biases are not known, and are written as zero."""
    found = Discovery(bag, ["landmarks:=none", *remaps], not settings.calibration_file)
    calibration = settings.calibration_file and read_calibration(Path(settings.calibration_file))
    log, offset = InputLog(), round(settings.camera_time_offset * m.SECOND)
    pictures: list[list[Any]] = []
    truths: list[m.Truth] = []
    with staged(folder, ["mav0"], overwrite=False) as scratch:
        root = scratch / "mav0"
        (root / "cam0" / "data").mkdir(parents=True)
        for sample in measurements(bag, found, log):
            if isinstance(sample, m.CameraInfo):
                calibration = calibration or sample.calibration
            elif isinstance(sample, m.Truth):
                truths.append(sample)
            elif isinstance(sample, m.Picture):
                try:
                    name = _save(sample, root / "cam0/data", sample.stamp + offset, keeps_jpeg)
                    pictures.append([sample.stamp + offset, name])
                except BadMessage as error:
                    log.fault("image", str(error))
        if not calibration:
            raise InputError("camera_info cannot be read; give calibration_file in --params")
        if pictures:
            _check_size(root / "cam0/data" / pictures[0][1], calibration)
        inertial = [[s.stamp, *s.rates, *s.specific_force] for s in _raw_imu(bag)]
        _write(root / "cam0", pictures, **_camera(calibration, settings))
        _write(root / "imu0", inertial, sensor_type="imu", T_BS=_pose(np.eye(3)))
        _write(root / "state_groundtruth_estimate0", _states(truths), T_BS=_pose(np.eye(3)))
    lacks = [name for name, rows in (("raw IMU", inertial), ("truth", truths)) if not rows]
    faults = ("{count} on {topic}: {cause}".format(**each) for each in log.summary()["faults"])
    return [*(f"the bag has no {name}" for name in lacks), *faults]


def _save(picture: m.Picture, folder: Path, stamp: int, keeps_jpeg: bool) -> str:
    if keeps_jpeg and isinstance(picture, m.Jpeg):
        name, data = f"{stamp}.jpg", bytes(picture.data)
    else:
        name, data = f"{stamp}.png", cv2.imencode(".png", unpacked(picture).grey)[1].tobytes()
    (folder / name).write_bytes(data)
    return name


def _check_size(picture: Path, calibration: m.Calibration) -> None:
    height, width = from_file_bytes(picture.read_bytes()).shape
    if (width, height) != (calibration.width, calibration.height):
        raise InputError(f"the pictures are {width}x{height}; give a calibration of that size")


def _raw_imu(bag: Bag) -> list[m.RawImu]:
    """Of the fastest topic that has both rates and accelerations."""
    for channel, _ in bag.counts.most_common():
        if channel.type == topics.TYPES[m.RawImu.topic]:
            try:
                messages = (
                    deserialize(e.data, channel.type, bag.is_ros1) for e in bag.messages([channel])
                )
                return list(map(decode.DECODERS[m.RawImu.topic], messages))
            except BadMessage:
                continue
    return []


def _states(truths: list[m.Truth]) -> Iterator[list[Any]]:
    truths = sorted({each.stamp: each for each in truths}.values(), key=lambda each: each.stamp)
    if len(truths) > 1:
        places = np.array([(t.position.real, t.position.imag, t.up_m) for t in truths])
        times = [(each.stamp - truths[0].stamp) / m.SECOND for each in truths]
        for truth, place, velocity in zip(
            truths, places, np.gradient(places, times, axis=0), strict=True
        ):
            x, y, z, w = truth.world_from_body
            yield [truth.stamp, *place, w, x, y, z, *velocity, *[0.0] * 6]


def _camera(calibration: m.Calibration, settings: EstimatorSettings) -> dict[str, Any]:
    k, d = calibration.matrix, [*calibration.coefficients, 0.0, 0.0, 0.0, 0.0]
    if settings.lens_bend:
        raise InputError("EuRoC has no place for lens_bend; calibrate the lens, and leave it out")
    if any(d[4:]) or (any(d) and calibration.model not in MODELS):
        raise InputError(
            f"EuRoC has four coefficients of {' or '.join(MODELS)}; this lens has others"
        )
    return {
        "sensor_type": "camera",
        "T_BS": _pose(mount(settings.camera_mount_deg).as_matrix()),
        "resolution": [calibration.width, calibration.height],
        "camera_model": "pinhole",
        "intrinsics": [settings.focal_scale * k[0], settings.focal_scale * k[4], k[2], k[5]],
        "distortion_model": MODELS.get(calibration.model, MODELS["plumb_bob"]),
        "distortion_coefficients": d[:4],
    }


def _pose(rotation: np.ndarray) -> dict[str, Any]:
    matrix = np.eye(4)
    matrix[:3, :3] = rotation.round(12)
    return {"cols": 4, "rows": 4, "data": matrix.ravel().tolist()}


def _write(folder: Path, rows: Any, **sensor: Any) -> None:
    rows = sorted({row[0]: row for row in rows}.values())
    folder.mkdir(exist_ok=True)
    lines = [HEADERS[folder.name], *(",".join(map(str, row)) for row in rows)]
    (folder / "data.csv").write_text("\n".join(lines) + "\n")
    if len(rows) > 1:
        sensor["rate_hz"] = round((len(rows) - 1) * m.SECOND / (rows[-1][0] - rows[0][0]), 3)
    (folder / "sensor.yaml").write_text(yaml.safe_dump(sensor, default_flow_style=None))
