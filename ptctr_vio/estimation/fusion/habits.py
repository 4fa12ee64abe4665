"""What the pictures show of the attitude source: its noise, and if the camera rocks with it."""

from math import exp, hypot, radians, sqrt

import numpy as np

from ptctr_vio.core.measurements import Floats
from ptctr_vio.core.rotations import turn_between
from ptctr_vio.estimation.fusion import carrier
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.priors import ORDINARY
from ptctr_vio.estimation.fusion.state import SCATTER_GAIN, SCATTER_MARGIN, State
from ptctr_vio.estimation.geometry.pose import LEAST_UNAIDED
from ptctr_vio.estimation.inputs.frame import Grade

JUMP_SIGMAS = 6.0
CHANCE = 2.0  # Times the expected variance, which only a greater excess adds to.
LEAST_ROCKING, STEADIER, MOST_VOTES = radians(0.3), 0.3, 10
# An autopilot sees its heading only while it accelerates, and then moves it by degrees. The most
# is after a hover. Fitted, to ArduCopter's simulator: the change of speed, as a share a second,
# from which that begins; radians a root second for each such share; and how long it lasts.
CALM_SHARE, UPSET, UPSET_S = 0.1, radians(7.0), 10.0
HOVERING_MPS, GRAVITY = 6.0, 9.81


def note_manoeuvre(state: State) -> None:
    """Only with a fixed camera: under a silent gimbal such a move passes for a pan."""
    before, now = state.earlier.body, state.frame.body
    is_unstated = now.grade is Grade.ORDINARY and state.settings.attitude_sigma_deg is None
    if is_unstated and state.is_scaled and carrier.is_rigid(state):
        speed_mps = abs(state.step) / state.dt
        leaning = hypot(*turn_between(before.world_from_body, now.world_from_body)[:2])
        change_mps = abs(speed_mps - abs(state.velocity_mps)) + GRAVITY * leaning  # A second on.
        share = change_mps / state.dt / (speed_mps + HOVERING_MPS)
        state.upset = max(state.upset, (UPSET * min(max(share - CALM_SHARE, 0.0), 0.3)) ** 2)


def learn_noise(state: State, squares: Floats, variances: Floats) -> None:
    habits, shown = state.habits, list(state.habits.excess)
    excesses = np.minimum(squares, JUMP_SIGMAS**2 * variances) - SCATTER_MARGIN * variances
    for axis, excess in enumerate(excesses.tolist()):
        shown[axis // 2] += SCATTER_GAIN * max(excess, -shown[axis // 2])
    chance = CHANCE * np.maximum(variances[[0, 2]] - habits.variances, 0.0)
    is_real = state.frame.orientation.grade is not Grade.ASSUMED
    tilt, heading = (np.maximum(shown - chance, 0.0) * is_real).tolist()
    state.habits = habits._replace(variances=(tilt, heading), excess=(shown[0], shown[1]))


def vote(state: State) -> None:
    """A frame in which the body rocks shows whether the camera rocks with it."""
    before, now, habits = state.earlier.orientation, state.frame.orientation, state.habits
    body = complex(*turn_between(before.world_from_body, now.world_from_body)[:2])
    camera, was = complex(*state.turn[:2]), carrier.is_stabilised(state)
    kept = exp(-2.0 * state.dt / state.priors.tilt_memory_s) * (now.grade is Grade.ORDINARY)
    noise = 2.0 * now.tilt_variance * (1.0 - kept)
    is_clear = abs(body) > LEAST_ROCKING + (2.0 if kept else 4.0) * sqrt(
        noise + 2.0 * now.gap_variance
    )
    if not (
        is_clear and habits.was_live and state.seen and len(state.seen.slopes) >= LEAST_UNAIDED
    ):
        return
    cast = (abs(camera) < min(STEADIER * abs(body), LEAST_ROCKING)) - (
        abs(camera - body) < 0.5 * abs(body)
    )
    state.habits = habits._replace(
        steadiness=min(max(habits.steadiness + cast, -MOST_VOTES), MOST_VOTES)
    )
    if carrier.is_stabilised(state) != was:  # The body's lean has gone into the wrong errors.
        state.habits = state.habits._replace(
            variances=(0.0, 0.0), excess=(0.0, 0.0), was_live=False
        )
        carrier.widen_tilt(state, ORDINARY.mount_tilt)
        for index in range(at.MOUNT.start, at.MOUNT.stop - 1):
            state.x.walk(index, ORDINARY.mount_tilt**2)


def expect_gimbal(state: State) -> None:
    """Later frames have shown one, so the body's rocking must not be taken for the camera's."""
    state.habits = state.habits._replace(steadiness=MOST_VOTES, was_live=False)
