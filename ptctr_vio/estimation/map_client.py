"""Asks the maps about a frame now and then, and hands their answers in whenever they come."""

from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from math import hypot
from typing import Any

import numpy as np

from ptctr_vio import measurements as m
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion import vision
from ptctr_vio.estimation.fusion.sources import map_fix
from ptctr_vio.estimation.fusion.state import Innovation, State
from ptctr_vio.estimation.geometry.lens import Lens
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.integrity.agreement import Candidate
from ptctr_vio.estimation.integrity.supervisor import Supervisor
from ptctr_vio.geodesy import Fix
from ptctr_vio.map_query import Answer, MapSearch, Miss, PoseSigmas, Query

Ask = Callable[[Query], Future[Answer]]

EVERY = 19 * m.SECOND // 10
LOST_AFTER_S = 8.0
LOST_SWEEPS = 30  # After this many wide searches in vain, only every fifth query is one.
KEPT_PICTURES = 40
CANDIDATE_M, CANDIDATE_SCALE, CANDIDATE_HEADING = (
    20.0,
    0.01,
    0.01,
)  # Of a search there.


class MapClient:
    def __init__(self, ask: Ask, has_map: bool, log: InputLog) -> None:
        self._ask, self._has_map, self._log = ask, has_map, log
        self._pictures: deque[m.Picture] = deque(maxlen=KEPT_PICTURES)
        self._outcomes: Counter[str] = Counter()
        self._longest_s = 0.0
        self.start_afresh()

    def start_afresh(self) -> None:
        self.miss = Miss.NO_GROUND  # Why the last try gave no fix.
        self.without_fix_s = 0.0
        self._pending: Future[Answer] | None = None
        self._asked_at = self._fixed_at = self._searches = 0
        self._news: tuple[dict[str, Innovation], Fix | None] = {}, None

    @property
    def is_busy(self) -> bool:
        return self._pending is not None and not self._pending.done()

    def keep(self, picture: m.Picture) -> None:
        self._pictures.append(picture)

    def collect(self, fusion: Supervisor) -> None:
        """Call before a frame."""
        if self._pending is None or not self._pending.done():
            return
        answer, self._pending = self._pending.result(), None
        for fault in answer.faults:
            self._log.fault(*fault)
        heard, fix = fusion.hear(answer), answer.fix
        self._news = heard, None if isinstance(fix, Miss) else fix.pose.fix
        if "map" in heard and heard["map"].is_fused:
            self._fixed_at, self._searches = answer.stamp, 0
            self._outcomes["fused"] += 1
        else:
            self._missed(fix if isinstance(fix, Miss) else Miss.UNCONFIRMED)

    def follow(self, fusion: Supervisor, lens: Lens | None, estimate: m.Estimate) -> m.Estimate:
        """Call after it. Return the estimate with what the maps have said since the last one."""
        stamp, (heard, fix), self._news = estimate.stamp, self._news, ({}, None)
        self._fixed_at = self._fixed_at or stamp
        self.without_fix_s = (stamp - self._fixed_at) / m.SECOND * self._has_map
        self._longest_s = max(self._longest_s, self.without_fix_s)
        if self._pending is None and stamp - self._asked_at >= EVERY:
            query = self._query(fusion, lens)
            self._asked_at = stamp
            if isinstance(query, Miss):
                self._missed(query)
            else:
                self._pending = self._ask(query)
        while self._pictures and self._pictures[0].stamp <= stamp:
            self._pictures.popleft()
        said = {name: (abs(each.sigmas), each.is_fused) for name, each in heard.items()}
        return replace(estimate, innovations=estimate.innovations | said, map_fix=fix)

    def facts(self) -> dict[str, Any]:
        tries = {"tries": dict(self._outcomes), "longest_without_fix_s": self._longest_s}
        return {"map": tries} if self._has_map else {}

    def _missed(self, miss: Miss) -> None:
        self.miss = miss
        self._outcomes[miss.value] += 1

    def _query(self, fusion: Supervisor, lens: Lens | None) -> Query | Miss:
        state = fusion.state
        if state.anchor is None:
            return Miss.UNPLACED
        pose, prior = map_fix.pose_of(state), map_fix.sigmas_of(state)
        if lens is None or not (state.seen and state.is_scaled):
            return Miss.NO_GROUND
        prior = prior._replace(position_m=hypot(prior.position_m, fusion.margin_m))
        query = Query(state.frame.stamp, pose, prior, _rays(state), None)
        picture = next((each for each in self._pictures if each.stamp == query.stamp), None)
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
