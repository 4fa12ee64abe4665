"""The flights' peer: a two-view bundle adjustment in GTSAM."""

import gtsam
import numpy as np
from gtsam.symbol_shorthand import L, X

DOWN = gtsam.Rot3(np.diag([1.0, -1.0, -1.0]))


class TwoView:
    """It is handed matched, undistorted and levelled rays, and starts from the last step."""

    def __init__(self, ray_sigma: float, robust: bool, iterations: int) -> None:
        noise = gtsam.noiseModel
        self._ray = noise.Isotropic.Sigma(2, ray_sigma)
        if robust:
            self._ray = noise.Robust.Create(noise.mEstimator.Cauchy.Create(1.5), self._ray)
        self._origin = gtsam.Pose3(DOWN, np.zeros(3))
        self._anchor = gtsam.PriorFactorPose3(X(0), self._origin, noise.Isotropic.Sigma(6, 1e-6))
        self._level = noise.Diagonal.Sigmas(np.array([1e-6, 1e-6, 1e-6, 1e3, 1e3, 1.4]))
        self._length = noise.Isotropic.Sigma(1, 0.01)
        self._lens = gtsam.Cal3_S2(1.0, 1.0, 0.0, 0.0, 0.0)
        self._parameters, self._optimizer = (
            (gtsam.LevenbergMarquardtParams(), gtsam.LevenbergMarquardtOptimizer)
            if robust  # Wrong matches make plain Gauss-Newton fail.
            else (gtsam.GaussNewtonParams(), gtsam.GaussNewtonOptimizer)
        )
        self._parameters.setMaxIterations(iterations)
        self._step = 0j

    def solve(self, before: np.ndarray, after: np.ndarray, length: float, climb: float) -> complex:
        flow = after - before
        if not self._step:
            self._step = complex(np.median(flow.real), np.median(flow.imag))
        guess = self._step * length / abs(self._step)
        depth = length / float(np.sort(np.abs(flow))[len(flow) // 2])
        pose = gtsam.Pose3(DOWN, np.array([guess.real, guess.imag, climb]))

        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        values.insert(X(0), self._origin)
        values.insert(X(1), pose)
        graph.add(self._anchor)
        graph.add(gtsam.PriorFactorPose3(X(1), pose, self._level))
        graph.add(gtsam.RangeFactorPose3(X(0), X(1), float(np.hypot(length, climb)), self._length))
        points = -depth * np.column_stack([before.real, before.imag, np.ones(len(before))])
        pixels = (-np.array([before, after]).conj()).view(float).reshape(2, -1, 2)
        project, first, second = gtsam.GenericProjectionFactorCal3_S2, X(0), X(1)
        for index, (point, a, b) in enumerate(zip(points, *pixels, strict=True)):
            key = L(index)
            values.insertPoint3(key, point)
            graph.add(project(a, self._ray, first, key, self._lens))
            graph.add(project(b, self._ray, second, key, self._lens))
        result = self._optimizer(graph, values, self._parameters).optimize()
        east, north, _ = result.atPose3(second).translation()
        self._step = complex(east, north)
        return self._step * length / abs(self._step)
