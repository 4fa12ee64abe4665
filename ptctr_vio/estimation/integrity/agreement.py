"""Lets map fixes make a large correction once they agree, and settles their disputes with GPS."""

from typing import NamedTuple

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.sources import map_fix
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.integrity import causes
from ptctr_vio.estimation.integrity.monitor import COVER, Monitor
from ptctr_vio.map_query import Answer, MapFix, Miss, Pose
from ptctr_vio.place_query import Drag

LEAST_FIXES = 3
NEW_GROUND = 0.25  # The way that they must span, in footprints.
ALIKE_M, ALIKE_PX, ALIKE_SHARE = 25.0, 2.0, 0.5  # Two offsets; the last is of the way between them.
MOST_MISSES = 2
PROOF = 5  # Fixes that were fused without a dispute.
DISPUTE_M = 25.0  # A smaller offset is no reason to doubt GPS.


class Candidate(NamedTuple):
    """Where the map says that the aircraft is, against the filter."""

    offset_m: complex
    pose: Pose
    predicted: Pose
    first_at: complex
    last_at: complex
    fixes: int = 1
    misses: int = 0


class Agreement:
    def __init__(self) -> None:
        self.candidate: Candidate | None = None
        self._proof, self._is_disputed = 0, False

    def margin_m(self, state: State) -> float:
        """One sigma that covers a map which may be right."""
        if self._is_disputed:
            return COVER * abs(state.x.pair(at.MAP_EAST))
        is_serious = self.candidate and self.candidate.fixes >= LEAST_FIXES
        return COVER * abs(self.candidate.offset_m) if self.candidate and is_serious else 0.0

    def hear(self, monitor: Monitor, answer: Answer) -> None:
        """Apply an answer to its own frame."""
        history, fix = monitor.history, answer.fix
        if (before := history.at(answer.stamp)) is None:
            return
        if isinstance(fix, Miss):
            candidate = self.candidate
            is_alive = candidate and candidate.misses < MOST_MISSES
            self.candidate = (
                candidate._replace(misses=candidate.misses + 1) if candidate and is_alive else None
            )
            if answer.ground:
                history.supplement(answer.stamp, terrain=answer.ground)
        else:
            history.supplement(answer.stamp, terrain=answer.ground, map=fix)
            if (after := history.at(answer.stamp)) and after.was_fused("map"):
                self.candidate, self._proof = None, self._proof + 1
            elif self._is_confirmed(before, fix):
                self._overrule(monitor, before, fix)

    def _is_confirmed(self, state: State, fix: MapFix) -> bool:
        here, last = state.position, self.candidate
        candidate = Candidate(
            map_fix.offset_m(state, fix), fix.pose, map_fix.pose_of(state), here, here
        )
        if last is not None:
            allowed_m = ALIKE_M + ALIKE_PX * fix.pixel_m + ALIKE_SHARE * abs(here - last.last_at)
            if abs(candidate.offset_m - last.offset_m) < allowed_m:
                candidate = candidate._replace(first_at=last.first_at, fixes=last.fixes + 1)
        self.candidate = candidate
        flown = abs(here - candidate.first_at) / fix.footprint_m
        return candidate.fixes >= LEAST_FIXES and flown >= NEW_GROUND

    def _overrule(self, monitor: Monitor, state: State, fix: MapFix) -> None:
        stamp, self.candidate = state.frame.stamp, None
        if state.has_gps and abs(map_fix.offset_m(state, fix)) > DISPUTE_M:
            if self._proof >= PROOF and not self._is_disputed:  # They agreed, and maps lie still.
                lie_m = -map_fix.offset_m(state, fix)
                monitor.convict_gps(lie_m, Drag(stamp, stamp, 0.0), map_fix.forget)
            else:
                self._is_disputed = True
                for name, other in (("map", "gps"), ("gps", "map")):
                    monitor.standing[name] = causes.disputed(name, other)
        # The terrain was read at the wrong place.
        monitor.history.supplement(stamp, terrain=None, map=fix._replace(is_confirmed=True))
