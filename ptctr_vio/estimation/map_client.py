"""What to ask of the map and the terrain about a frame, and what has come of that."""

from collections import Counter
from functools import partial
from math import hypot
from typing import Any

import numpy as np

from ptctr_vio import measurements as m
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion import vision
from ptctr_vio.estimation.fusion.sources import map_fix
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.geometry.lens import Lens
from ptctr_vio.estimation.integrity.agreement import Candidate
from ptctr_vio.estimation.integrity.supervisor import Supervisor
from ptctr_vio.map_query import Answer, MapSearch, Miss, PoseSigmas, Query

EVERY = 19 * m.SECOND // 10
LOST_AFTER_S = 8.0
LOST_SWEEPS = 30  # After this many wide searches in vain, only every fifth query is one.
CANDIDATE_M, CANDIDATE_SCALE, CANDIDATE_HEADING = 20.0, 0.01, 0.01  # Of a search there.


class MapClient:
    def __init__(self, has_map: bool) -> None:
        self._has_map = has_map
        self._outcomes: Counter[str] = Counter()
        self._longest_s = 0.0
        self.start_afresh()

    def start_afresh(self) -> None:
        self.miss = Miss.NO_GROUND  # Why the last try gave no fix.
        self.without_fix_s = 0.0
        self._asked_at = self._fixed_at = self._searches = 0

    def follow(self, fusion: Supervisor) -> None:
        """Call after every frame."""
        state = fusion.state
        self._fixed_at = self._fixed_at or state.frame.stamp
        self.without_fix_s = (state.frame.stamp - self._fixed_at) / m.SECOND * self._has_map
        self._longest_s = max(self._longest_s, self.without_fix_s)

    def query(
        self, fusion: Supervisor, lens: Lens | None, picture: m.Picture | None
    ) -> Query | None:
        if fusion.state.frame.stamp - self._asked_at < EVERY:
            return None
        self._asked_at, query = fusion.state.frame.stamp, self._query(fusion, lens, picture)
        if isinstance(query, Miss):
            self._missed(query)
            return None
        return query

    def hear(self, fusion: Supervisor, answer: Answer) -> None:
        fusion.hear(answer)
        if (state := fusion.state_at(answer.stamp)) and state.was_fused("map"):
            self._fixed_at, self._searches = answer.stamp, 0
            self._outcomes["fused"] += 1
        else:
            self._missed(answer.fix if isinstance(answer.fix, Miss) else Miss.UNCONFIRMED)

    def facts(self) -> dict[str, Any]:
        tries = {"tries": dict(self._outcomes), "longest_without_fix_s": self._longest_s}
        return {"map": tries} if self._has_map else {}

    def _missed(self, miss: Miss) -> None:
        self.miss = miss
        self._outcomes[miss.value] += 1

    def _query(
        self, fusion: Supervisor, lens: Lens | None, picture: m.Picture | None
    ) -> Query | Miss:
        state = fusion.state
        if state.anchor is None:
            return Miss.UNPLACED
        pose, prior = map_fix.pose_of(state), map_fix.sigmas_of(state)
        if lens is None or not (state.seen and state.is_scaled):
            return Miss.NO_GROUND
        prior = prior._replace(position_m=hypot(prior.position_m, fusion.margin_m))
        query = Query(state.frame.stamp, pose, prior, _rays(state), None)
        if picture is None or state.frame.landmarks is None:
            return query
        size = state.frame.landmarks.size or (lens.calibration.width, lens.calibration.height)
        is_lost = self.without_fix_s > LOST_AFTER_S and fusion.candidate is None
        self._searches += is_lost
        is_lost &= self._searches < LOST_SWEEPS or self._searches % 5 == 0
        optics = vision.optics_of(state)
        request = MapSearch(
            picture,
            partial(lens.distort, optics=optics),
            lens.border(size, optics),
            pose,
            prior,
            is_lost,
        )
        if fusion.candidate is not None:
            return query._replace(request=_at_candidate(request, fusion.candidate))
        misplaced = state.x.pair(at.MAP_EAST)
        return query._replace(
            request=request._replace(pose=pose._replace(fix=pose.fix.moved(misplaced, 0.0)))
        )


def _rays(state: State) -> m.Floats:
    """To the landmarks that gave the depth."""
    slopes = state.seen.slopes if state.seen else np.zeros(1, complex)
    return np.column_stack([slopes.real, slopes.imag, -np.ones(len(slopes))])


def _at_candidate(request: MapSearch, candidate: Candidate) -> MapSearch:
    """Look where the last unconfirmed fix says, and not where the filter does."""
    now, then, found = request.pose, candidate.predicted, candidate.pose
    turn = found.world_from_camera @ then.world_from_camera.T
    pose = now._replace(
        fix=now.fix.moved(then.fix.step_to(found.fix, 0.0), 0.0),
        height_m=found.height_m,
        depth_m=found.depth_m,
        world_from_camera=turn @ now.world_from_camera,
    )
    scale_m = CANDIDATE_SCALE * pose.depth_m
    prior = PoseSigmas(CANDIDATE_M, scale_m, scale_m, request.prior.tilt, CANDIDATE_HEADING)
    return request._replace(pose=pose, prior=prior)
