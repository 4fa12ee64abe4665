"""Shows pictures to the remembered ground, and keeps its keyframes' places up to date."""

from math import hypot, log, sqrt
from typing import Any

from ptctr_vio.camera.lens import Lens
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion import north, sighting
from ptctr_vio.estimation.fusion.sources.motion import USUAL_MPS
from ptctr_vio.estimation.fusion.sources.recognition import placing_of
from ptctr_vio.estimation.fusion.state import GATE, State
from ptctr_vio.estimation.integrity.supervisor import Supervisor
from ptctr_vio.places.query import ORIGIN, Answer, Placing, Revision, Sighting

EVERY = 19 * m.SECOND // 10
NEW_VIEW = 0.25  # A move of this many depths is worth a sighting sooner.
PHOTO_GAP_S = 2.0
SLACK = 0.25  # The most that a step which the camera gave can be wrong, as a share of it.


class GroundClient:
    def __init__(self) -> None:
        self.keyframes = self._recognitions = 0
        self.start_afresh()

    def start_afresh(self) -> None:
        self.recognised_at: int | None = None
        self._last: State | None = None
        self._asked: State | None = None
        self._tracked_since, self._slack_m = 0, 0.0
        # Each sighting that may yet be run again: the state that was last told, and its slack.
        self._told: dict[int, tuple[State, float]] = {}
        self._revised: dict[int, Placing | None] = {}

    def follow(self, fusion: Supervisor) -> None:
        """Call after every frame."""
        state = fusion.state
        last, self._last = self._last or state, state
        self._note_reruns(fusion)
        if not state.seen:
            self._tracked_since = state.frame.stamp
        sigma_m = sqrt(state.x.variance(at.STEP_EAST) + state.x.variance(at.STEP_NORTH))
        is_guessed = not (state.seen and state.is_scaled and last.is_scaled)
        self._slack_m += (
            SLACK * hypot(abs(state.step), state.x[at.STEP_UP]) + GATE * sigma_m * is_guessed
        )
        self._slack_m += abs(state.position - last.position - state.step)

    def is_due(self, state: State) -> bool:
        if (asked := self._asked) is None or state.frame.stamp - asked.frame.stamp >= EVERY:
            return True
        depth_m = asked.x[at.DEPTH]
        moved = abs(state.position - asked.position) / depth_m, log(state.x[at.DEPTH] / depth_m)
        return hypot(*moved) > NEW_VIEW

    def sighting(self, fusion: Supervisor, lens: Lens, picture: m.Picture) -> Sighting | None:
        if not sighting.has_view(state := fusion.state):
            return None
        self._asked, self._told[state.frame.stamp] = state, (state, self._slack_m)
        return self._sighting(fusion, lens, picture)

    def preview(self, fusion: Supervisor, lens: Lens, picture: m.Picture) -> Sighting | None:
        """Of a photo that is not yet a frame, from about where the last one was."""
        elapsed_s = (picture.stamp - fusion.state.frame.stamp) / m.SECOND
        if elapsed_s < PHOTO_GAP_S or not sighting.has_view(fusion.state):
            return None
        seen = self._sighting(fusion, lens, picture)
        flown_m = max(abs(fusion.state.velocity_mps), USUAL_MPS) * elapsed_s
        return seen._replace(
            placing=seen.placing._replace(slack_m=self._slack_m + GATE * flown_m),
            margin_m=hypot(seen.margin_m, flown_m),
            is_scaled=False,
            tracked_since=picture.stamp,
        )

    def revision(self, fusion: Supervisor) -> Revision:
        """What has changed since the last call."""
        self._note_reruns(fusion)
        placings, self._revised, state = self._revised, {}, fusion.state
        return Revision(state.era, placings, fusion.take_drags(), state.found_north)

    def hear(self, fusion: Supervisor, answer: Answer) -> None:
        self.keyframes = answer.keyframes
        if answer.recognitions and fusion.state_at(answer.stamp):
            slack_m = self._told[answer.stamp][1] if answer.stamp in self._told else self._slack_m
            fusion.recognise(answer.stamp, answer.recognitions, slack_m)
            if (state := fusion.state_at(answer.stamp)) and state.was_fused("ground"):
                self._recognitions += self.recognised_at != answer.stamp
                self.recognised_at = answer.stamp

    def facts(self) -> dict[str, Any]:
        tally = {"keyframes": self.keyframes, "recognitions": self._recognitions}
        return {"ground": tally} if self.keyframes or self._asked else {}

    def _note_reruns(self, fusion: Supervisor) -> None:
        for stamp, (told, slack_m) in list(self._told.items()):
            if (state := fusion.state_at(stamp)) is None:
                del self._told[stamp]
            elif state is not told:
                self._told[stamp] = state, slack_m
                is_sound = state.is_scaled and sighting.has_view(state)
                self._revised[stamp] = (
                    _placing(state, slack_m, fusion.margin_m) if is_sound else None
                )

    def _sighting(self, fusion: Supervisor, lens: Lens, picture: m.Picture) -> Sighting:
        state = fusion.state
        return Sighting(
            *sighting.view_of(state, lens, picture),
            _placing(state, self._slack_m, fusion.margin_m),
            hypot(fusion.margin_m, north.margin_m(state)),
            state.is_scaled,
            self._tracked_since,
        )


def _placing(state: State, slack_m: float, margin_m: float) -> Placing:
    """The margin is for later flights: this one states it on top of what it recognises."""
    return placing_of(state)._replace(slack_m=slack_m).widened(ORIGIN, margin_m)
