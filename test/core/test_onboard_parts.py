"""Carrying forward, health and the state file, without a node around them."""

from dataclasses import replace

import numpy as np
import pytest
from flying import altered, fly, outage, samples, seconds, shifted

from ptctr_vio.bags.classes import BagClasses
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.rotations import turn_between
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.messages.outputs import Outputs
from ptctr_vio.onboard.extrapolator import Extrapolator
from ptctr_vio.onboard.health import Health, Level
from ptctr_vio.onboard.load import Load, Shed

TICK = m.SECOND // 30


def extrapolated(estimates, ticks_after=15):
    extrapolator, states = Extrapolator(timeout_s=3.0), []
    for frame in estimates:
        extrapolator.take_frame(frame)
        count = ticks_after if frame is estimates[-1] else 15
        states += [extrapolator.at(frame.stamp + TICK * (2 + tick)) for tick in range(count)]
    return [each.state for each in states if each]


def test_a_large_correction_is_no_faster_than_half_the_aircraft():
    frames = fly(samples(20, "trj1", noise=False)).estimates
    frames[20:] = [replace(each, position=each.position + 500.0) for each in frames[20:]]
    states = extrapolated(frames)
    assert np.diff(np.real([each.position for each in states])).max() < 0.51 * 235 / 30
    assert max(abs(each.velocity_mps.real) for each in states) < 0.1
    assert all(abs(e.position.real - 500.0) ** 2 < e.covariance[0] for e in states[-290:])


def test_without_an_attitude_the_gyro_turns_the_output():
    frame = replace(fly(samples(3)).estimates[-1], gyro_bias=(0.0, 0.0, 0.1))
    extrapolator = Extrapolator(timeout_s=3.0)
    extrapolator.take_frame(frame)
    for tick in range(-5, 16):
        extrapolator.take_rates(m.RawImu(frame.stamp + tick * TICK, (0, 0, 0.5), (0, 0, 9.8)))
    state, rates, *_ = extrapolator.at(frame.stamp + 15 * TICK)
    assert rates == pytest.approx((0.0, 0.0, 0.4))
    assert turn_between(frame.world_from_body, state.world_from_body)[2] == pytest.approx(0.2, 0.02)


def test_a_correction_is_blended_in():
    frames = fly(samples(20, "trj1", noise=False)).estimates
    frames[20:] = [replace(each, position=each.position + 30.0) for each in frames[20:]]
    east = np.real([each.position for each in extrapolated(frames)])
    assert np.diff(east).max() < 2.5
    assert east[-1] == pytest.approx(30.0, abs=0.01)


def test_the_output_stops_when_the_inputs_die():
    frames = fly(samples(5, "trj1")).estimates
    states = extrapolated(frames, ticks_after=300)
    assert 2.9 < seconds(states[-1]) - seconds(frames[-1]) <= 3.0
    assert states[-1].covariance[0] > frames[-1].covariance[0] + 50.0


def test_guessed_frames_do_not_keep_the_output_alive():
    frames = fly(samples(30, distance={"rate_hz": 0}, faults=outage("cloud", 10, 20))).estimates
    assert frames[-1].status == "blind"
    assert seconds(extrapolated(frames)[-1]) <= 12.5


def test_work_is_shed_a_stage_at_a_time_and_taken_up_slowly():
    load, waited_s, stages = Load(0.0), 0.0, []
    for window, busy in enumerate([0.4, *[0.9] * 4, *[0.5] * 10, *[0.1] * 15], 1):
        waited_s += 2.0 * (1.0 - busy)
        load.watch(2.0 * window, waited_s)
        stages.append(load.shed)
    assert stages[:5] == [Shed.NOTHING, Shed.PLACES, Shed.OUTPUTS, Shed.FRAMES, Shed.FRAMES]
    assert stages[14::5] == [Shed.FRAMES, Shed.OUTPUTS, Shed.PLACES, Shed.NOTHING]


def health_after(flight, idle_s=0.0, **changes):
    settings, now = LocalizerSettings(**changes), 0.0
    localizer = Localizer(
        settings, InputLog(lambda topic, cause, _: health.fault(topic, cause, now))
    )
    health = Health(settings, localizer, Load(now), now)
    for sample in flight:
        if isinstance(sample, m.Truth):
            now = seconds(sample)
            continue
        health.heard(sample.topic, now)
        for estimate in localizer.push(sample):
            health.solved(replace(estimate, solve_s=0.001), now)
    return health.report(now + idle_s)


@pytest.mark.parametrize(
    ("report", "level", "text"),
    [
        (lambda: health_after(samples(20)), Level.OK, "Position good to"),
        (lambda: health_after([]), Level.ERROR, "waiting for camera_info, landmarks, altitude"),
        (lambda: health_after(samples(20), 5.0), Level.ERROR, "No position for 5 s"),
        (lambda: health_after(samples(20), uncertainty_limit=2), Level.ERROR, "over the 2 m limit"),
        (lambda: health_after(samples(20, faults=outage("cloud", 10, 99))), Level.WARN, "for 10 s"),
        (
            lambda: health_after(samples(20, faults=outage("imu", 10, 99))),
            Level.WARN,
            "imu is miss",
        ),
        (lambda: health_after(samples(20, camera={"wrong_share": 0.4})), Level.WARN, "rejected"),
        (
            lambda: health_after(altered(samples(20), m.Range, lambda each: shifted(each, 18))),
            Level.WARN,
            "range is stamped 18.0 s ahead of altitude",
        ),
    ],
)
def test_health_in_words(report, level, text):
    assert report().level == level
    assert text in report().text


def test_a_late_first_fix_gives_the_health_its_accuracy():
    flight = samples(70, "drone", range={"rate_hz": 0}, faults=outage("gps", 0, 60))
    assert health_after(flight, uncertainty_limit=10).level == Level.OK


def test_beside_a_map_frame_a_correction_goes_to_the_transform():
    frames, extrapolator = fly(samples(10, "trj1", noise=False)).estimates, Extrapolator(3.0, True)
    for number, frame in enumerate(frames):
        extrapolator.take_frame(replace(frame, position=frame.position + 500.0 * (number > 10)))
        carried = extrapolator.at(frame.stamp + TICK)
    message = Outputs(BagClasses(), "map", "base_link").correction(carried)
    assert (message.header.frame_id, message.child_frame_id) == ("map", "odom")
    assert message.transform.translation.x == pytest.approx(500.0, abs=1.0)
    assert abs(carried.state.position.real) < 1.0
