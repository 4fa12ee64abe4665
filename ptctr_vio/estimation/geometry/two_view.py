"""From a frame to a step: align its view with the last one, reject, and solve."""

from math import dist, inf, sqrt
from typing import NamedTuple

import numpy as np

from ptctr_vio.estimation.geometry import alignment, fixed
from ptctr_vio.estimation.geometry.alert import Alert
from ptctr_vio.estimation.geometry.alignment import Alignment, Descent
from ptctr_vio.estimation.geometry.beam import fit_beam
from ptctr_vio.estimation.geometry.consensus import Consensus, Flow
from ptctr_vio.estimation.geometry.frame_system import FrameSystem, StepSolver
from ptctr_vio.estimation.geometry.lens import Lens, Optics
from ptctr_vio.estimation.geometry.relief import Relief, carry
from ptctr_vio.estimation.geometry.step import Hint, Motion, Step, sensitivity
from ptctr_vio.estimation.geometry.stillness import Stillness
from ptctr_vio.estimation.geometry.view import View, body_from_camera, slopes_of
from ptctr_vio.estimation.inputs.frame import Frame, Grade, Orientation
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.inputs.orientation import LOST_VARIANCE
from ptctr_vio.rotations import Vector, as_matrix

WORTH_ALIGNING = 3.0  # The attitude's sigma over the flow's, from which landmarks know better.
STEADY_VARIANCE = 0.002**2  # How much of an attitude's error may pass for motion in a hover.
FAINT_FLOW = 10.0  # In sigmas. Noise in a fainter flow would pass for the system's best direction.
MAX_DIRECTION_VARIANCE = 0.5
LEAST_DESCENT_SIGMA = 0.002
OPTICS_STEP = 1e-3  # A smaller change of the lens is left to the filter to allow for.
FROZEN = "the picture stands still while the aircraft moves: check the camera's driver and its view"


class Pair(NamedTuple):
    after: View  # This and the axes are as aligned.
    axes: tuple[Vector, Vector]
    aligned: Alignment | None
    ground: Flow | None
    measured: Alignment | None = None


class TwoView:
    def __init__(self, mount_deg: tuple[float, float, float], log: InputLog) -> None:
        self._mount, self._log = body_from_camera(mount_deg), log
        self._consensus, self._stillness, self._ptctr = Consensus(), Stillness(), StepSolver()
        self._earlier: Frame | None = None  # The last one that held landmarks.
        self._view: tuple[View, Optics] | None = None  # Its view, and the lens that made it.
        self._relief, self._freeze, self._alert = Relief(), fixed.Freeze(), Alert()

    def step(self, frame: Frame, lens: Lens, optics: Optics, hint: Hint) -> Step | None:
        """Return None where there is nothing to compare."""
        if self._view and dist(optics, self._view[1]) < OPTICS_STEP:
            optics = self._view[1]
        view = self._look(frame, lens, optics)
        if view is None:
            return None
        earlier, self._earlier = self._earlier, frame
        last, self._view = self._view, (view, optics)
        if earlier is None or last is None or _is_assumed(earlier) != _is_assumed(frame):
            return None
        before = last[0] if last[1] == optics else self._look(earlier, lens, optics)
        relief, self._relief = self._relief, Relief()
        before, after = (before or last[0]).shared_with(view)
        if len(after.ids) == 0:
            return Step(earlier.stamp, 0)

        focal_px, moves = lens.calibration.matrix[0], after.pixels - before.pixels
        still_px = fixed.tolerance_px(self._consensus.noise * focal_px)
        if (passing := fixed.on_the_ground(moves, still_px, focal_px, hint)) is not None:
            before, after, moves = before.only(passing), after.only(passing), moves[passing]
        was_frozen, orientations = self._freeze.is_frozen, (earlier.orientation, frame.orientation)
        self._freeze.watch(moves, still_px, focal_px, orientations, hint)
        if (
            self._freeze.is_frozen or was_frozen
        ):  # The first live picture has a stale one before it.
            if self._freeze.is_frozen and was_frozen:
                self._log.fault("landmarks", FROZEN)
            return Step(earlier.stamp, len(moves), has_frozen=not was_frozen)

        pair = self._compare(before, after, orientations, hint)
        step = Step(
            earlier.stamp,
            len(moves),
            alignment=pair.aligned,
            measured=pair.measured,
            axes=pair.axes,
            optics=optics,
        )
        if pair.ground is None:
            return step
        step = step._replace(kept=len(pair.ground.flow))
        blur = self._blur(pair.ground, pair.aligned, frame)
        if self._stillness.is_still(pair.ground.nadir, blur):
            if not hint.has_flown:
                self._relief = relief
                return step._replace(hover_blur=blur)
            if abs(pair.ground.nadir) ** 2 < pair.ground.nadir_variance:
                return step
        return step._replace(motion=self._solve(pair.ground, pair.after, relief, frame, hint))

    def _look(self, frame: Frame, lens: Lens, optics: Optics) -> View | None:
        if frame.landmarks is None:
            return None
        world_from_camera = as_matrix(frame.orientation.world_from_body).dot(self._mount)
        view = View.of(
            frame.landmarks, lens.with_barrel(optics.barrel), world_from_camera, optics.focal_scale
        )
        return view if len(view.ids) else None

    def _compare(
        self, before: View, after: View, orientations: tuple[Orientation, Orientation], hint: Hint
    ) -> Pair:
        """Find the ground's flow, after aligning the views where the landmarks know better."""
        variances = [
            LOST_VARIANCE if hint.doubts_attitude else variance
            for each in orientations
            for variance in (*[each.tilt_variance + each.gap_variance] * 2, each.heading_variance)
        ]
        can_align = len(after.ids) >= alignment.MIN_LANDMARKS and max(variances) > 0.0
        is_worthwhile = max(variances) > (WORTH_ALIGNING * self._consensus.noise) ** 2
        pair = None
        if not (can_align and (is_worthwhile or self._alert.is_founded)):
            pair = self._select(before, after, None)
            if can_align:
                self._alert.see_flow(pair.ground, self._consensus.noise)
            if not (can_align and self._alert.is_on):
                return pair
        aligned = alignment.align_boldly(
            (before.rays, after.rays), variances, _descent(hint), self._consensus
        )
        self._alert.see_alignment(aligned)
        if is_worthwhile or self._alert.is_founded:
            pair = self._select(before, after, aligned)
        return (pair or self._select(before, after, None))._replace(measured=aligned)

    def _select(self, before: View, after: View, aligned: Alignment | None) -> Pair:
        if aligned is not None:
            before, after = before.turned(aligned.earlier), after.turned(aligned.later)
        slopes, likely = slopes_of(before.rays), aligned.fitting if aligned else None
        ground = self._consensus.select(slopes, slopes_of(after.rays) - slopes, likely)
        return Pair(
            after, (tuple(before.axis.tolist()), tuple(after.axis.tolist())), aligned, ground
        )

    def _blur(self, ground: Flow, aligned: Alignment | None, frame: Frame) -> float:
        """The sigma of the flow that a hover would show."""
        # Landmarks far to one side say little of the nadir, which is no sign of standing still.
        variance = min(ground.nadir_variance, 2.0 * self._consensus.noise**2)
        if frame.odometer is None:  # Nothing else would tell slow flight from a wrong attitude.
            return sqrt(variance)
        if aligned is None:
            return sqrt(variance + min(2.0 * frame.orientation.tilt_variance, STEADY_VARIANCE))
        return sqrt(
            variance + 0.5 * (aligned.covariance.item(0, 0) + aligned.covariance.item(1, 1))
        )

    def _solve(
        self, ground: Flow, after: View, relief: Relief, frame: Frame, hint: Hint
    ) -> Motion | None:
        noise = self._consensus.noise
        power = float(np.vdot(ground.smooth, ground.smooth).real) / len(ground.flow)
        flows = ground.smooth if power < (FAINT_FLOW * noise) ** 2 else ground.flow
        system = FrameSystem(ground.before, flows, ground.nadir)
        length_m = _length_m(hint, abs(ground.nadir) + 1e-12)
        climb = system.climb(length_m, hint.climb, noise)
        step, iterations, converged = self._ptctr.solve(system, length_m, climb.metres)
        if not converged:
            self._log.fault("solver", "did not converge")

        carried = carry(relief, after.ids[ground.inliers], ground, step, climb.metres)
        if carried is None:
            return None
        depth, self._relief = carried
        has_range = frame.range is not None and frame.range.metres < inf
        slopes = ground.before + ground.flow
        return Motion(
            step,
            climb,
            depth,
            min(ground.noise**2 / system.strength, MAX_DIRECTION_VARIANCE),
            ground.measured_share,
            *sensitivity(slopes, step, depth.metres),
            fit_beam(ground, after.axis) if has_range else None,
            iterations,
            slopes,
        )


def _is_assumed(frame: Frame) -> bool:
    return frame.orientation.grade is Grade.ASSUMED


def _length_m(hint: Hint, flow: float) -> float:
    """The distance flown, as in the paper, unless it is mostly noise."""
    is_clear = hint.flown_m is not None and hint.flown_m > 3.0 * sqrt(hint.flown_variance) + 1e-3
    return hint.flown_m if hint.flown_m and is_clear else hint.depth_m * flow


def _descent(hint: Hint) -> Descent | None:
    if hint.climb is None or hint.flown_m is None or hint.flown_m < 1e-3:
        return None
    ratio = -hint.climb.metres / hint.flown_m
    sigma = sqrt(hint.climb.variance + ratio**2 * hint.flown_variance) / hint.flown_m
    return Descent(ratio, sigma + LEAST_DESCENT_SIGMA)
