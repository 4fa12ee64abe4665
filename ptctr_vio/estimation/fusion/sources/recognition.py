"""Ground that is seen again: the camera's pose and depth, as a keyframe gives them.

The keyframe's error is an earlier error of this same filter, so the two are not independent. They
are taken to be nested: along each principal direction, the larger is the smaller plus a part of its
own. With p the filter's variance in units of the keyframe's, and e its error, the innovation is

    (1 - 1 / p) e + noise of variance 1 - 1 / p

This brings the variance down to the keyframe's and never below, however often it is seen. How the
keyframe's error goes with the other states is unknown, so they learn only where it is much less.
"""

from dataclasses import dataclass
from functools import partial
from math import sqrt

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.transform import Rotation

from ptctr_vio.core.measurements import THREE_SIGMA, Floats
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.attitude import north
from ptctr_vio.estimation.fusion.attitude.north import North
from ptctr_vio.estimation.fusion.camera import sighting
from ptctr_vio.estimation.fusion.source import Source
from ptctr_vio.estimation.fusion.sources import gps
from ptctr_vio.estimation.fusion.state import Innovation, State
from ptctr_vio.places.camera_pose import IN_WORLD, ON_EARTH, POSITION, TURN, CameraPose, Recognition

ENTRIES = [at.EAST, at.NORTH, *range(at.TURN.start, at.TURN.stop), at.DEPTH]
ENTRIES += [at.ORIGIN_EAST, at.ORIGIN_NORTH]
MOST_RELIEF = 200  # Landmarks.
MUCH_BETTER = 4.0  # The filter's variance over the keyframe's.
AS_GOOD = 0.4  # From this on it pulls the position, and from twice this it sets it.
TRACKING = 0.02  # One sigma of the error that tracking adds, as a share of the way. Fitted.


@dataclass
class Recognised(Source):
    name = "ground"
    strayed_m: float = 1e3  # One sigma of the position against the last keyframe that set it.

    def fuse(self, state: State, is_trusted: bool) -> Innovation | None:
        """Only the best that fits: another would undo it."""
        innovation = None
        for found in sorted(self.read(state) or (), key=partial(_variance, state)):
            if (innovation := _fuse(state, found)).is_fused:
                break
        return innovation

    def finish(self, state: State) -> None:
        self.strayed_m += TRACKING * abs(state.step)


def pose_of(state: State) -> CameraPose:
    x, landmarks = state.x, sighting.landmarks_of(state)
    relief = landmarks[np.isfinite(landmarks[:, 2])]
    return CameraPose(
        state.position,
        sighting.fix_of(state),
        sighting.world_from_camera(state),
        x[at.DEPTH],
        x.covariance[np.ix_(ENTRIES, ENTRIES)],
        complex(*landmarks[:, :2].mean(axis=0)),
        x.pair(at.SLOPE_EAST),
        sqrt(max(x.variance(at.SLOPE_EAST), x.variance(at.SLOPE_NORTH))),
        relief[:: len(relief) // MOST_RELIEF + 1],
        state.world_id,
        state[North].lost_at,
    )


def innovations(state: State, found: Recognition) -> tuple[Floats, Floats, Floats]:
    """The pose and depth less the filter's, their derivatives, and the keyframe's covariance."""
    now, there = pose_of(state), found.pose
    rows = ON_EARTH if now.meets_on_earth(there) else IN_WORLD
    step = now.step_to(there) or 0j
    turn = Rotation.from_matrix(there.world_from_camera @ now.world_from_camera.T).as_rotvec()
    jacobian = np.zeros((len(rows), len(state.x)))
    jacobian[:, ENTRIES] = rows
    values = np.array([step.real, step.imag, *turn, there.depth_m - now.depth_m])
    return values, jacobian, rows @ there.covariance @ rows.T


def _variance(state: State, found: Recognition) -> float:
    return float(np.trace((innovations(state, found)[2] + found.noise)[POSITION, POSITION]))


def _fuse(state: State, found: Recognition) -> Innovation:
    x, there = state.x, found.pose
    is_own = pose_of(state).shares_frame(there)
    if not is_own and state.anchor is None:
        if there.fix is None or not found.is_confirmed:
            return Innovation(0.0, 0.0, False)
        gps.place_origin(state, there.fix)

    # The position alone is gated, as if the two were independent.
    values, jacobian, inherited = innovations(state, found)
    offset_m, place = complex(*values[POSITION]), values[POSITION]
    spread = (jacobian @ x.covariance @ jacobian.T + inherited + found.noise)[POSITION, POSITION]
    spread += np.eye(2) * north.margin_m(state) ** 2
    sigmas = sqrt(float(place @ np.linalg.solve(spread, place)))
    if sigmas**2 >= THREE_SIGMA:  # Ground may repeat, so others must confirm it.
        if not found.is_confirmed:
            return Innovation(offset_m, sigmas, False)
        x.walk_pair(at.EAST, 100.0 * abs(offset_m) ** 2)
    if there.lost_at is None and not state[North].is_known:
        north.find(state, values[TURN][2])
        values, jacobian, inherited = innovations(state, found)

    own = jacobian @ x.covariance @ jacobian.T
    rows = own.diagonal() > MUCH_BETTER * (inherited + found.noise).diagonal()
    rows[POSITION] = True
    block = np.ix_(rows, rows)
    ratios, axes = _principal(own[block], inherited[block], MUCH_BETTER)
    if len(gains := 1.0 - 1.0 / ratios):
        noise = np.diag(gains) + axes @ found.noise[block] @ axes.T
        x.correct_jointly(axes @ values[rows], gains[:, None] * (axes @ jacobian[rows]), noise)
    _take_position(state, found)
    state.is_placed_by_sight |= not is_own
    return Innovation(offset_m, sigmas / sqrt(2.0), True)


def _take_position(state: State, found: Recognition) -> None:
    """Where the two are about as good, the position alone becomes the keyframe's.

    The same ground then has the same place on every pass. The error keeps its correlations, since
    the keyframe's has the same causes. Where that is the larger, the excess is a part of its own.
    A poor match, as at the picture's edge, counts for little against a good one just before it.
    """
    x, (values, jacobian, inherited) = state.x, innovations(state, found)
    rows, theirs = jacobian[POSITION], (inherited + found.noise)[POSITION, POSITION]
    excess = np.trace(rows @ x.covariance @ rows.T - theirs)
    strayed = state[Recognised].strayed_m ** 2 + max(excess, 0.0)
    noise = np.trace(found.noise[POSITION, POSITION])
    share = strayed / (strayed + noise)
    state[Recognised].strayed_m = sqrt(share * noise)
    least = 1.0 if gps.Gps.is_aiding(state) else AS_GOOD
    ratios, axes = _principal(rows @ x.covariance @ rows.T, theirs, least)
    weights = share * np.minimum(ratios / least - 1.0, 1.0)
    directions, gains = theirs @ axes.T, 1.0 - weights * (1.0 - ratios**-0.5)
    step = directions * weights @ axes @ values[POSITION]
    kept = np.eye(2, len(x)) - directions * np.maximum(1.0 - gains, 0.0) @ axes @ rows
    added = directions * ratios * np.maximum(gains**2 - 1.0, 0.0) @ directions.T
    x.redefine(slice(at.UP), x.mean[: at.UP] + step, kept, added)


def _principal(own: Floats, inherited: Floats, least: float) -> tuple[Floats, Floats]:
    """The values of p that are over ``least``, and their directions in the keyframe's sigmas."""
    ratios, axes = eigh(own, inherited)
    return ratios[ratios > least], axes[:, ratios > least].T
