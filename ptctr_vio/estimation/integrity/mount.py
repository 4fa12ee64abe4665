"""Finds a turned or mirrored camera, from how its picture follows the aircraft's rocking."""

from math import degrees, hypot, radians, sqrt
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ptctr_vio.camera.projection import body_from_camera
from ptctr_vio.core.measurements import Floats
from ptctr_vio.core.rotations import Vector, as_matrix, inverse, kabsch, product, to_turn
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.attitude import carrier, learning
from ptctr_vio.estimation.fusion.attitude.carrier import Carrier
from ptctr_vio.estimation.fusion.attitude.north import ANY_WAY
from ptctr_vio.estimation.fusion.attitude.source import Attitude, adopt
from ptctr_vio.estimation.fusion.camera.keyframes import Camera
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.geometry.pose import LEAST_UNAIDED
from ptctr_vio.estimation.inputs.frame import Grade
from ptctr_vio.estimation.integrity import causes
from ptctr_vio.estimation.integrity.monitor import Monitor
from ptctr_vio.estimation.integrity.trust import HEAD_START

MEMORY = 0.99  # The share of the evidence that outlasts a frame.
LEAST_TURNS = 6
SIGMAS, WIDEST = 4.0, 0.25  # By which a finding must be clear, and its widest sigma.
ASKEW = radians(8.0)  # A smaller error of the mount is simply learned.
LEARNABLE = radians(30.0)  # A larger one sends the track astray until it is found.
SUSPECT = 8.0  # Misfits of one turn, by which another mount must fit better.
UPWARD, UPWARD_FRAMES = 0.3, 6  # The sine of the optical axis's elevation, and for how long.
SQUARE_DEG = 20.0  # An angle this near to a quarter turn is taken to be one.


class Finding(NamedTuple):
    """The camera's true mount is this rotation of its stated one."""

    turn: Rotation
    is_mirrored: bool = False  # Or the imu's axes are north, east and down: both flip the view.

    @property
    def is_sound(self) -> bool:
        return bool(self.turn.magnitude() < ASKEW)


class Rocking:
    def __init__(self, mount_deg: tuple[float, float, float]) -> None:
        self._axis = as_matrix(body_from_camera(mount_deg))[:, 2]
        self._moments: Floats = np.zeros((6, 6))  # Of the imu's turns and the camera's.
        self._count = 0.0
        self.is_suspect = False  # The stated mount is clearly wrong, if not yet clearly how.

    def hear(self, body: Vector, camera: Vector, least: float = 0.0) -> Finding | None:
        """Take a turn of each, about the body's axes. Return a finding once only one is left.

        Turns below ``least`` may be an autopilot's corrections and the creep of tracks, which last
        for many frames and can fit any mount.
        """
        if max(hypot(*body), hypot(*camera)) < least:
            return None
        both = np.array([*body, *camera])
        self._moments = MEMORY * self._moments + both * both[:, None]
        self._count = MEMORY * self._count + 1.0
        if self._count < LEAST_TURNS * MEMORY**LEAST_TURNS:
            return None
        # Kabsch's rotation from the camera's turns to the imu's. It needs two axes of rocking.
        matrix, strengths = kabsch(self._moments[:3, 3:])
        misfit = max(self._moments.trace() - 2.0 * strengths.sum(), 0.0) / (self._count - 1.0)
        sigma = sqrt(0.5 * misfit / (strengths[1] + 1e-12) + 1e-6)
        gain = 2.0 * (strengths.sum() - self._moments[:3, 3:].trace())  # Over the stated one.
        self.is_suspect = bool(gain > max(SUSPECT * misfit, LEARNABLE**2 * sum(abs(strengths))))
        turn = Rotation.from_matrix(matrix)
        excess = turn.magnitude() - ASKEW
        is_clear = sigma < WIDEST and (excess > SIGMAS * sigma or excess < -0.5 * SIGMAS * sigma)
        return Finding(turn, bool(self._axis @ matrix @ self._axis < -0.5)) if is_clear else None


class MountCheck:
    """Watches until the mount has shown itself sound, and again after the attitude jumps."""

    def __init__(self, first: State, is_suspect: bool) -> None:
        self._mount_deg = first.settings.camera_mount_deg
        self._rocking: Rocking | None = Rocking(self._mount_deg)
        self._rocking.is_suspect = is_suspect
        self._since = first.frame.stamp
        self._upward_frames = 0
        self._mended: Finding | None = None  # The first clear finding may be 30 degrees off.

    @property
    def margin_share(self) -> float:
        has_looked_up = self._upward_frames >= UPWARD_FRAMES
        is_suspect = self._rocking and (self._rocking.is_suspect or has_looked_up)
        return ANY_WAY if is_suspect and not self._mended else 0.0

    def check(self, monitor: Monitor) -> None:
        state = monitor.history.state
        before, now = state[Camera].earlier.orientation, state.frame.orientation
        imu = state.innovations.get(Attitude.name)
        if state.seen is None and not monitor.is_mount_sound:
            self._check_upward(monitor, state)
        if self._mended and self._since < monitor.history.oldest:  # It is too late to mend again.
            self._rocking = self._mended = None
        if self._rocking is None and imu and imu.worst > learning.JUMP_SIGMAS:
            self._rocking, self._since = Rocking(self._mount_deg), state.frame.stamp - HEAD_START
        is_reported = before.grade is now.grade and now.is_reported
        if not (self._rocking and is_reported and (camera := unaided_turn(state))):
            return
        if carrier.is_stabilised(state):
            self._rocking = Rocking(self._mount_deg)
            return
        body = to_turn(product(inverse(before.world_from_body), now.world_from_body))
        least = learning.LEAST_ROCKING * (now.grade is Grade.ORDINARY)
        if (found := self._rocking.hear(body, camera, least)) is None:
            return
        if found.is_sound:
            self._rocking, monitor.is_mount_sound = None, True
        elif not self._mended or (found.turn * self._mended.turn.inv()).magnitude() > ASKEW:
            self._mend(monitor, found)

    def _check_upward(self, monitor: Monitor, state: State) -> None:
        landmarks, reported = state.frame.landmarks, state.frame.orientation.world_from_body
        if landmarks is None or len(landmarks.ids) < LEAST_UNAIDED:
            return
        turn = as_matrix(product(reported, body_from_camera(self._mount_deg)))
        if turn[2, 2] > UPWARD:
            self._upward_frames += 1
            if self._upward_frames >= UPWARD_FRAMES:
                for source in (Attitude.name, Camera.name):
                    monitor.say(source, causes.LOOKS_UP)

    def _mend(self, monitor: Monitor, found: Finding) -> None:
        def remount(state: State) -> None:
            """The heading may have been turned to make up for the camera."""
            adopt(state, state[Carrier].priors)
            if not found.is_mirrored:
                for index, angle in enumerate(found.turn.as_rotvec().tolist(), at.MOUNT.start):
                    state.x.reset(index, angle, WIDEST**2)
                # Learning mends the way only to first order.
                state.x.walk_pair(at.EAST, (WIDEST**2 * astray_m) ** 2)
            learning.wander(state)
            carrier.camera_from_report(state)

        astray_m = 0.0 if self._mended else monitor.history.state.unaided_m
        self._mended = found
        monitor.clear(Camera.name, self._since)
        if found.is_mirrored:
            self._rocking = None
            monitor.overturn(self._since, [Camera.name], remount)
            monitor.has_camera, monitor.margin_share = False, ANY_WAY
            monitor.standing = dict.fromkeys((Camera.name, Attitude.name), causes.FLIPPED)
        else:
            monitor.overturn(self._since, (), remount)
            monitor.standing = {Camera.name: causes.turned(mount_text(found.turn, self._mount_deg))}


def unaided_turn(state: State) -> Vector | None:
    """The camera's last turn as the landmarks alone show it, in the body's axes as stated."""
    if state.seen is None or len(state.seen.slopes) < LEAST_UNAIDED:
        return None
    mount = body_from_camera(state.settings.camera_mount_deg)
    stated = as_matrix(product(state[Camera].rotation, inverse(mount)))
    return tuple(stated.T.dot(state.seen.fit.withheld + state[Camera].turn).tolist())


def mount_text(turn: Rotation, mount_deg: tuple[float, float, float]) -> str:
    angles = (turn * Rotation.from_euler("xyz", mount_deg, degrees=True)).as_euler(
        "xyz", degrees=True
    )
    square = 90.0 * np.round(angles / 90.0)
    is_square = np.abs(angles - square).max() < min(SQUARE_DEG, 0.3 * degrees(turn.magnitude()))
    whole = [round(each) for each in (square if is_square else angles)]
    return f"camera_mount_deg: {[180 if each == -180 else each for each in whole]}"
