"""The motion model, in the filter and between its frames."""

from cmath import rect
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from flying import altered, blind, fly, samples, seconds
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from harness.flights import lies
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.motion import GRAVITY, Predictor
from ptctr_vio.core.rotations import from_turn
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.camera import depth
from ptctr_vio.estimation.geometry import step
from ptctr_vio.messages.outputs import dynamics_from

velocities = st.complex_numbers(max_magnitude=25.0)


def predicted(dynamics, velocity, turn_at, seconds=0.5):
    predictor, until = Predictor(), round(seconds * m.SECOND)
    for stamp in range(0, until + 1, m.SECOND // 50):
        predictor.hear(m.Attitude(stamp, from_turn(*turn_at(stamp / m.SECOND))))
    return predictor.predict(dynamics, velocity, 0, until)


@given(velocities, velocities, st.floats(-0.4, 0.4))
def test_a_wing_turns_through_the_air(air, wind, rate):
    dynamics = m.Dynamics(m.Airframe.WING, wind_mps=wind)
    way, velocity, _ = predicted(dynamics, air + wind, lambda t: (0.0, 0.0, rate * t))
    assert velocity == pytest.approx(air * rect(1.0, 0.5 * rate) + wind, abs=1e-6)
    assert way == pytest.approx(0.5 * (air * rect(1.0, 0.25 * rate) + wind), abs=0.07)


@given(velocities, st.complex_numbers(max_magnitude=3.0), st.floats(-0.8, 0.8))
def test_a_multicopter_follows_its_lean(first, push, rate):
    def change(t, y):
        return y[1], GRAVITY * np.tan(rate * t) - 0.3 * y[1] + push

    truth = solve_ivp(change, (0.0, 0.5), [0j, first], rtol=1e-8).y[:, -1]
    dynamics = m.Dynamics(m.Airframe.MULTICOPTER, push=push, drag=0.3)
    way, velocity, _ = predicted(dynamics, first, lambda t: (0.0, rate * t, 0.0))
    np.testing.assert_allclose([way, velocity], truth, atol=0.04)


def dashing():
    legs = [(0, 0, 6), (120, 0, 3), (120, 90, 3), (20, 60, 3)]
    route = [{"east_m": e, "north_m": n, "up_m": 50, "hold_s": hold_s} for e, n, hold_s in legs]
    motion = {"speed_mps": 12, "corner_s": 7, "waypoints": route}
    return samples(70, "copter", motion=motion, camera={"rate_hz": 2}, imu={"rate_hz": 25})


def test_the_velocity_is_of_the_frame_and_not_of_half_a_step_before():
    flight = dashing()
    estimates, truth = fly(flight).estimates[20:-2], [e for e in flight if type(e) is m.Truth]
    times = [seconds(each) for each in truth]
    true = np.gradient([each.position for each in truth], times)
    true = np.interp([seconds(each) for each in estimates], times, true)
    errors = np.abs([each.velocity_mps for each in estimates] - true)
    lagging = np.abs([each.mean_velocity.horizontal_mps for each in estimates] - true)
    assert estimates[-1].dynamics.airframe is m.Airframe.MULTICOPTER
    assert np.linalg.norm(errors) < 0.7 * np.linalg.norm(lagging)
    assert np.mean(errors**2 < 6.0 * np.array([e.velocity_variance for e in estimates])) > 0.97


def test_a_blind_multicopter_stops_when_its_lean_says_so():
    flight = dashing()
    there_s = next(seconds(e) for e in flight if type(e) is m.Truth and e.position.imag > 85.0)
    unseen = blind(altered(flight, m.Gps, lambda _: None, there_s - 4.0), there_s - 4.0, 999)
    outcome = fly([each for each in unseen if seconds(each) < there_s + 1.0])
    assert outcome.statuses[-1] == "blind"
    last_seen = [each for each in outcome.estimates if each.status == "vision"][-1]
    straight_on = last_seen.position + 5.0 * last_seen.velocity_mps
    truth = outcome.positions[-1] - outcome.errors[-1]
    assert abs(outcome.errors[-1]) < min(0.5 * abs(straight_on - truth), 3.0 * outcome.sigmas[-1])


def test_a_rerun_gives_way_to_the_outputs_and_keeps_unchanged_geometry(monkeypatch):
    outcome, calls, real = fly(samples(10, "drone")), [], step.measure
    history = outcome.localizer._fusion._monitor.history
    monkeypatch.setattr(step, "measure", lambda *given: calls.append("fit") or real(*given))
    history._meanwhile = lambda: calls.append("odom")
    before = history.state.position
    history.supplement(outcome.estimates[-3].stamp, {})
    assert calls == ["odom", "fit", "odom", "fit", "odom"]
    assert history.state.position == pytest.approx(before, abs=1e-3)


def test_a_rerun_of_the_frame_that_found_the_scale_changes_nothing():
    outcome = fly(samples(4, "drone", range={"rate_hz": 0}, airspeed={"rate_hz": 0}))
    history = outcome.localizer._fusion._monitor.history
    found = next(e.stamp for e in outcome.estimates[1:] if history.at(e.stamp).is_scaled)
    before = history.state.position
    history.supplement(found, {})
    assert history.state.position == pytest.approx(before, abs=1e-3)


def test_a_rerun_forgets_the_depth_that_a_dropped_source_gave():
    flight = altered(samples(12), m.Range, lambda it: replace(it, metres=0.01 * it.metres))
    history = fly(flight).localizer._fusion._monitor.history
    history.rerun(0, ["range"], ["imu_distance"], depth.forget)
    assert history.state.x[at.DEPTH] == pytest.approx(1200.0, rel=0.15)


@pytest.mark.parametrize(("label", "seed"), [("turned by a half", 3), ("turned by a quarter", 13)])
def test_a_turned_camera_is_mended_though_its_first_turns_mislead(label, seed):
    outcome = lies.flown("field", next(each for each in lies.FAULTS if each.label == label), seed)
    assert outcome.inside > 0.9 and not outcome.blamed


def test_the_height_over_the_ground_grows_uncertain_while_no_landmark_is_seen():
    heights = (fly(blind(samples(20), start_s, 99)).localizer.facts() for start_s in (99, 12))
    seen, unseen = (each["learned"]["height_over_ground_m"]["sigma"] for each in heights)
    assert unseen > 10.0 * seen


@pytest.mark.parametrize("text", ["", "[]", '["kite"]', '["wing", NaN]', '["wing", 1, 0, 0, "x"]'])
def test_malformed_dynamics_are_refused(text):
    message = SimpleNamespace(status=[SimpleNamespace(values=[SimpleNamespace(value=text)])])
    with pytest.raises(BadMessage):
        dynamics_from(message)
