"""What to ask of the map and the terrain about a frame, and what has come of that."""

from cmath import rect
from collections import Counter
from math import hypot, inf, pi, sqrt
from typing import Any

from ptctr_vio.camera.lens import Lens
from ptctr_vio.core import measurements as m
from ptctr_vio.core.rotations import turn_between
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion import north, sighting
from ptctr_vio.estimation.fusion.sources import map_fix
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.integrity.supervisor import Supervisor
from ptctr_vio.places.map_query import Answer, Miss, Odometry, Pose, PoseSigmas, Query

EVERY = 19 * m.SECOND // 10
# Without a scale, the depth is looked for around the altimeter's reading where that is plausible.
LOWEST_DEPTH_M, USUAL_DEPTH_M, ANY_SCALE = 15.0, 100.0, 0.8
ANOTHER_FLIGHT = 1e3  # In depths of slack.


class MapClient:
    def __init__(self, has_map: bool) -> None:
        self._has_map = has_map
        self._outcomes: Counter[str] = Counter()
        self._longest_s = 0.0
        self._odometry = Odometry()
        self.start_afresh()

    def start_afresh(self) -> None:
        self.miss = Miss.NO_GROUND  # Why the last try gave no fix.
        self.without_fix_s = 0.0
        self._asked_at = self._fixed_at = 0
        self._last: State | None = None
        self._viewed: tuple[Odometry, State] | None = None  # At the last landmarks.

    def follow(self, fusion: Supervisor) -> None:
        """Call after every frame."""
        state = fusion.state
        origin = self._viewed if self._viewed and state.seen else (self._odometry, self._last)
        self._odometry = _stepped(*origin, state)
        if state.at_view is None:
            self._viewed = self._odometry, state
        self._last, self._fixed_at = state, self._fixed_at or state.frame.stamp
        self.without_fix_s = (state.frame.stamp - self._fixed_at) / m.SECOND * self._has_map
        self._longest_s = max(self._longest_s, self.without_fix_s)

    def query(
        self, fusion: Supervisor, lens: Lens | None, picture: m.Picture | None
    ) -> Query | None:
        state = fusion.state
        if state.frame.stamp - self._asked_at < EVERY or not fusion.state_at(state.frame.stamp):
            return None
        self._asked_at = state.frame.stamp
        if lens is None or not sighting.has_view(state):
            self._missed(Miss.NO_GROUND)
            return None
        return Query(
            state.frame.stamp,
            *_expected(state, fusion.margin_m),
            sighting.landmarks_of(state),
            self._odometry,
            sighting.view_of(state, lens, picture) if picture and self._has_map else None,
            state.mapped[0] if state.mapped else None,
        )

    def hear(self, fusion: Supervisor, answer: Answer) -> None:
        fusion.hear(answer)
        if (state := fusion.state_at(answer.stamp)) and state.was_fused("map"):
            self._fixed_at = answer.stamp
            self._outcomes["fused"] += 1
        else:
            self._missed(answer.fix if isinstance(answer.fix, Miss) else Miss.REFUSED)

    def facts(self) -> dict[str, Any]:
        tries = {"tries": dict(self._outcomes), "longest_without_fix_s": self._longest_s}
        return {"map": tries} if self._has_map else {}

    def _missed(self, miss: Miss) -> None:
        self.miss = miss
        self._outcomes[miss.value] += 1


def _stepped(odometry: Odometry, last: State | None, state: State) -> Odometry:
    """Whatever turned the camera between the two states, beyond its step, was a correction."""
    x, (position, up, unit, slack) = state.x, odometry
    if last is None:
        return Odometry(position, up, unit, slack + ANOTHER_FLIGHT * abs(unit))
    if state.seen:
        corrected = turn_between(last.camera, state.camera)[2] - state.turn[2]
        unit *= rect(state.seen.constraint.growth, -corrected)
    elif state.is_scaled and last.is_scaled:
        unit *= x[at.DEPTH] / last.x[at.DEPTH]
    per_metre = unit / x[at.DEPTH]
    if not state.seen:
        slack += abs(per_metre) * sqrt(x.variance(at.STEP_EAST) + x.variance(at.STEP_NORTH))
    position, up = position + per_metre * state.step, up + abs(per_metre) * x[at.STEP_UP]
    return Odometry(position, up, unit, slack)


def _expected(state: State, margin_m: float) -> tuple[Pose, PoseSigmas]:
    """Where the map should show the camera."""
    pose, prior = map_fix.pose_of(state), map_fix.sigmas_of(state)
    if pose.fix is not None:
        pose = pose._replace(fix=pose.fix.moved(state.x.pair(at.MAP_EAST), 0.0))
    if not state.is_scaled:
        altitude_m = state.frame.readings.get("altitude", 0.0)
        pose = pose._replace(depth_m=altitude_m if altitude_m > LOWEST_DEPTH_M else USUAL_DEPTH_M)
    return pose, PoseSigmas(
        hypot(prior.position_m, margin_m, north.margin_m(state)) if pose.fix else inf,
        prior.scale if state.is_scaled else ANY_SCALE,
        prior.tilt,
        prior.heading if state.knows_north else pi,
    )
