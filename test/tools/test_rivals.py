"""The raw IMU, the EuRoC export and the scoring, by which other systems are compared."""

import cv2
import numpy as np
import pytest
import yaml
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from harness.peers.euroc import export
from harness.peers.trajectory import score
from ptctr_vio.bags.discovery import Discovery
from ptctr_vio.bags.reader import open_bag
from ptctr_vio.bags.writer import write_bag
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import InputError
from ptctr_vio.evaluation.tum import write_tum
from ptctr_vio.simulation.flight import START, Flight
from ptctr_vio.simulation.scenario import scenario_from

RAW = {"raw_imu": {"rate_hz": 200}}


def readings(scenario):
    raw = [each for _, each in Flight(scenario, 0) if isinstance(each, m.RawImu)]
    times = np.array([each.stamp - START for each in raw]) / m.SECOND
    return times, np.array([(*each.rates, *each.specific_force) for each in raw])


@pytest.mark.parametrize("base", ["copter", "wing"])
def test_a_perfect_raw_imu_sums_to_the_flight(base):
    scenario = scenario_from({"base": base, "duration_s": 35, **RAW}).without_noise()
    path, (times, read) = Flight(scenario, 0).path, readings(scenario)
    times, read = times[200:], read[200:]
    attitudes = [path.world_from_body(times[0])]
    for turn in Rotation.from_rotvec((read[1:, :3] + read[:-1, :3]) / 400):
        attitudes.append(attitudes[-1] * turn)
    push = Rotation.concatenate(attitudes).apply(read[:, 3:]) - [0, 0, 9.81]
    velocity = path.velocity(times[:1]) + cumulative_trapezoid(push, times, axis=0, initial=0)
    flown = cumulative_trapezoid(velocity, times, axis=0)[-1]
    start, end = path.position(times[[0, -1]])
    assert np.linalg.norm(end - start) > 50
    assert np.linalg.norm(flown - (end - start)) < 0.5


def test_the_raw_imu_has_its_stated_noise_a_bias_and_the_rotors_tone():
    scenario = scenario_from({"base": "copter", "duration_s": 30, **RAW})
    error = readings(scenario)[1] - readings(scenario.without_noise())[1]
    hertz = np.fft.rfftfreq(len(error), 1 / 200)
    density = np.abs(np.fft.rfft(error[:, 3] * np.hanning(len(error)))) ** 2 / (0.375 * len(error))
    assert np.sqrt(density[(hertz > 2) & (hertz < 40)].mean() / 200) == pytest.approx(0.004, 0.1)
    assert 59 < hertz[1 + density[3:].argmax()] < 91
    assert 0.01 < np.linalg.norm(error[:, 3:].mean(axis=0)) < 0.25


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("euroc")
    scenario = scenario_from({"base": "drone", "duration_s": 6, "imu": {"rate_hz": 0}, **RAW})
    write_bag(folder / "bag", flight := Flight(scenario, 0, render=True))
    with open_bag(folder / "bag") as bag:
        assert export(bag, folder, EstimatorSettings()) == []
    return folder, [each for _, each in flight]


def rows(folder, sensor):
    lines = (folder / "mav0" / sensor / "data.csv").read_text().splitlines()
    return [line.split(",") for line in lines[1:]]


def test_the_export_holds_the_recording(recording):
    folder, samples = recording
    last = {type(each): each for each in samples}
    stamp, name = rows(folder, "cam0")[-1]
    sent = cv2.imdecode(np.frombuffer(last[m.Jpeg].data, np.uint8), 0)
    assert int(stamp) == last[m.Jpeg].stamp
    assert np.array_equal(cv2.imread(str(folder / "mav0/cam0/data" / name), 0), sent)
    raw, (stamp, *values) = last[m.RawImu], rows(folder, "imu0")[-1]
    assert (int(stamp), *map(float, values)) == (raw.stamp, *raw.rates, *raw.specific_force)
    camera = yaml.safe_load((folder / "mav0/cam0/sensor.yaml").read_text())
    assert camera["intrinsics"] == [550, 550, 399.5, 299.5]
    assert camera["T_BS"]["data"][2:12:4] == [0, 0, -1]  # It looks down.


def test_the_export_replaces_nothing_and_no_raw_imu_passes_for_an_attitude(recording):
    with open_bag(recording[0] / "bag") as bag:
        assert "imu" not in Discovery(bag, [], needs_camera_info=True).chosen
        with pytest.raises(InputError, match="mav0"):
            export(bag, recording[0], EstimatorSettings())


def test_the_score_forgives_a_shift_and_tells_a_turn_from_a_wrong_scale(recording, tmp_path):
    truths = [each for each in recording[1] if isinstance(each, m.Truth)]
    stamps, track = map(np.array, zip(*((t.stamp, t.position) for t in truths), strict=True))
    rms_m = np.sqrt(np.mean(np.abs(track) ** 2))

    def scored(estimate, count=None):
        poses = [(each.real, each.imag, 0, 0, 0, 0, 1) for each in estimate[:count]]
        write_tum(tmp_path / "peer.tum", stamps[:count], np.array(poses))
        return score(tmp_path / "peer.tum", recording[0])

    turned = scored(track * 1j + 500)
    assert turned[:2] == pytest.approx((2**0.5 * rms_m, 0), abs=1e-3)
    assert np.isnan(turned.within_3_sigma)
    assert scored(1.05 * track).turned_rms_m == pytest.approx(0.05 * rms_m, 1e-3)
    failures = [scored(*each).has_failed for each in ((1.05 * track,), (2 * track,), (track, 5))]
    assert failures == [False, True, True]
    scored(np.r_[track[0], track[1:4] + 50, track[4:]])
    assert score(tmp_path / "peer.tum", recording[0], since_s=3.0).worst_m < 1e-3
    np.savetxt(tmp_path / "peer.cov", np.tile([1, 1, 0], (len(track), 1)))
    assert 0.4 < scored(1.05 * track).within_3_sigma < 0.7
