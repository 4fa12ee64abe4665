"""Who is right, where the camera's motion is not another source's.

Both are suspects until a third source that is independent of them settles it. Meanwhile both are
named, the covariance covers both, and the autopilot is left on its GPS.
"""

from ptctr_vio.core.measurements import SECOND, CameraInfo
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.camera.flow import Flow
from ptctr_vio.estimation.fusion.camera.jolts import Jolts
from ptctr_vio.estimation.fusion.camera.keyframes import Camera
from ptctr_vio.estimation.fusion.inertial.source import Inertial
from ptctr_vio.estimation.fusion.sources.air_data import Airspeed
from ptctr_vio.estimation.fusion.sources.gps import Gps
from ptctr_vio.estimation.fusion.sources.recognition import pose_of
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.integrity import causes
from ptctr_vio.estimation.integrity.monitor import Monitor
from ptctr_vio.estimation.integrity.trust import AGREEING_SIGMAS, FASTEST_GROUND_MPS
from ptctr_vio.places.camera_pose import Recognition

EARLIER = 5 * SECOND  # Before it shows, the ground may have begun to move.
DECK_MPS = 10.0  # One sigma of the speed of what an aircraft starts from.
STANDING, LEAVING = 0.25, 3  # The camera's way in depths, and the frames in which GPS has left it.
LEAST_DRAG_MPS, COMPARED = 0.3, 2 * SECOND
# Five times what a calibration usually leaves, and the slip that a fisheye then has. Fitted.
WRONG_BEND, LENS_SLIP = 0.15, 0.1
CLEAR_M = 10.0  # A place tells GPS's track from the camera's once they are this far apart.


class Witnesses:
    def __init__(self) -> None:
        self._seen, self._leaving = 0.0, 0
        self._mark: tuple[int, complex, complex] | None = None  # Stamp, GPS's offset, the wind.

    def hear_samples(self, monitor: Monitor) -> None:
        """They feel who changed speed. If only the camera did, its ground has begun to move.

        They are followed only beside GPS. Alone, they would soon be further off than the camera.
        """
        state = monitor.history.state
        may_begin = Gps.is_aiding(state) and not (state[Flow].is_moving or monitor.gps.lapse)
        if may_begin and state[Inertial].has_unfelt_change(state):
            onset = state.frame.stamp - EARLIER
            shown = abs(state[Inertial].step.mps) ** 2 * SECOND / (2 * EARLIER)
            monitor.history.rerun(onset, amend=lambda then: then[Flow].begin(then, True, shown))
            for name in monitor.trusts:
                monitor.clear(name, onset)

    def hear_gps(self, monitor: Monitor) -> None:
        """A camera that has never seen the aircraft move cannot say that it stands on the Earth."""
        state, fix = monitor.history.state, monitor.history.state.innovations.get(Gps.name)
        if fix is None or not state.seen or state[Flow].is_moving or monitor.gps.lapse:
            return
        self._seen += abs(state.seen.way)
        gained_m = abs(fix.value) - abs(monitor.gps.last.value)
        is_leaving = LEAST_DRAG_MPS < gained_m / state.dt < FASTEST_GROUND_MPS
        self._leaving = (self._leaving + 1) * is_leaving
        if self._seen < STANDING and self._leaving >= LEAVING and abs(fix.sigmas) > AGREEING_SIGMAS:
            monitor.history.rerun(state.frame.stamp - EARLIER, amend=_on_a_deck)

    def hear_lens(self, monitor: Monitor) -> None:
        """A lens that is far from its calibration speaks against the camera."""
        state, gps = monitor.history.state, monitor.gps
        bend = abs(state.x[at.BARREL]) + abs(state.x[at.RIM])
        if gps.is_disputed and bend > WRONG_BEND and not state[Camera].lens_slip:
            monitor.standing[CameraInfo.topic] = causes.WRONG_LENS
            monitor.clear(Camera.name, gps.onset)
            monitor.history.rerun(0, (), monitor.acquit([]), _doubt_lens)

    def hear_airspeed(self, monitor: Monitor) -> None:
        """Ground that moved would have shown as a change of the wind, and a dragged GPS not."""
        state, gps = monitor.history.state, monitor.gps
        if not gps.is_disputed or gps.proof < 1.0:
            self._mark = None
        elif gps.heard_at == state.frame.stamp:
            wind = monitor.history.since(gps.onset).x.pair(at.WIND_EAST)
            stamp, offset_m, wind = self._mark = self._mark or (gps.heard_at, gps.last.value, wind)
            if gps.heard_at - stamp >= COMPARED and state.seen and Airspeed.was_fused(state):
                drag_mps = (gps.last.value - offset_m) * SECOND / (gps.heard_at - stamp)
                change_mps = state.x.pair(at.WIND_EAST) - wind
                if abs(change_mps + drag_mps) > max(2.0 * abs(change_mps), LEAST_DRAG_MPS):
                    monitor.settle_against_gps()

    def hear_place(self, monitor: Monitor, stamp: int, known_since: int) -> None:
        """The map, or ground that was seen before the dispute, has borne the camera out."""
        gps = monitor.gps
        if gps.is_disputed and known_since < gps.onset < stamp and abs(gps.last.value) > CLEAR_M:
            monitor.settle_against_gps()

    def hear_ground(self, monitor: Monitor, state: State, found: tuple[Recognition, ...]) -> None:
        """It must be far nearer the camera's track than GPS's, and sure enough to tell them apart.

        Another flight's ground was seen before the dispute, whatever its clock said.
        """
        now = pose_of(state)
        for each in found:
            step, is_own = now.step_to(each.pose), now.shares_frame(each.pose)
            doubt_m = max(abs(step or 0j), each.pose.sigma_m(not is_own))
            if step is not None and abs(monitor.gps.last.value - step) > 3.0 * doubt_m:
                self.hear_place(monitor, state.frame.stamp, each.stamp * is_own)

    @staticmethod
    def suspects(monitor: Monitor) -> dict[str, str]:
        """What to say of those that no other check names."""
        state, gps = monitor.history.state, monitor.gps
        flow = state[Flow]
        if flow.greatest_mps:
            other = Inertial.name if flow.is_felt else Gps.name
            said = {} if flow.is_settled else {other: causes.disputed(other, Camera.name)}
            return said | {Camera.name: causes.MOVING}
        if gps.is_disputed and gps.proof >= 1.0:
            return {Camera.name: causes.MAY_BE_MOVING}
        is_jolted = state[Jolts].greatest_mps and not Gps.is_aiding(state)
        return {Camera.name: causes.JOLTED} if is_jolted else {}


def _doubt_lens(state: State) -> None:
    state[Camera].lens_slip = LENS_SLIP


def _on_a_deck(state: State) -> None:
    state[Flow].begin(state, False)
    for axis in range(2):
        state.x.widen({at.FLOW_EAST + axis: 1.0, at.VELOCITY_EAST + axis: 1.0}, DECK_MPS**2)
