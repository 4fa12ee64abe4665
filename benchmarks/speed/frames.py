"""The paper's two flight tables, and the whole frame against GTSAM."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import integrate, optimize

from benchmarks.common import figure, table
from benchmarks.speed.adjustment import TwoView
from harness.folders import OUT
from harness.paper.paper_system import paper_system
from ptctr_vio.camera.lens import Lens, Optics
from ptctr_vio.camera.projection import body_from_camera, paired_slopes
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.rotations import LEVEL_NORTH, as_matrix, product, unit
from ptctr_vio.estimation.geometry import step
from ptctr_vio.estimation.geometry.frame_system import FrameSystem, StepSolver
from ptctr_vio.estimation.geometry.pose import Guess, Noise
from ptctr_vio.estimation.geometry.triangulation import Plane
from ptctr_vio.estimation.geometry.window import Window
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.simulation.flight import Flight
from ptctr_vio.simulation.scenario import Scenario, load_scenario, scenario_from
from ptctr_vio.solver import minimize
from ptctr_vio.solver.dense import DenseConstraints

LOOKING_DOWN, DEPTH_M = (1.0, 0.0, 0.0, 0.0), 1200.0


class Pair(NamedTuple):
    """Two frames' worth of input, and the true step between them."""

    messages: list[m.Stamped]
    before: np.ndarray
    after: np.ndarray
    length: float
    climb: float
    truth: complex


def run() -> Iterator[str]:
    yield _paper_flights(noise=False)
    yield _paper_flights(noise=True)
    yield _seventeen_unknowns()
    yield _whole_frames()


def pairs_of(scenario: Scenario) -> Iterator[Pair]:
    lens, mount = Lens(scenario.camera.calibration), body_from_camera((0.0, 0.0, 0.0))
    messages: list[m.Stamped] = []
    last: Any = None
    for _, sample in Flight(scenario, seed=0):
        messages.append(sample)
        if isinstance(sample, m.Landmarks):
            now: Any = {each.topic: each for each in messages}
            attitude = now["imu"].world_from_body if "imu" in now else LEVEL_NORTH
            now["view"] = sample, product(attitude, mount)
            last = last or now
            yield Pair(
                [each for each in messages if not isinstance(each, m.Truth)],
                *paired_slopes(lens, last["view"], now["view"]),
                now["imu_distance"].metres - last["imu_distance"].metres,
                now["altitude"].metres - last["altitude"].metres,
                now["ground_truth"].position - last["ground_truth"].position,
            )
            last, messages = now, []


def _misfit(w: np.ndarray, length: float) -> tuple[float, np.ndarray]:
    size, gradient = np.hypot(w[0], w[1]), np.zeros(len(w))
    gradient[:2] = 2.0 * (1.0 - length / size) * w[:2]
    return (size - length) ** 2, gradient


def _slsqp(rows: np.ndarray, sides: np.ndarray, start: np.ndarray, length: float) -> np.ndarray:
    equality = {"type": "eq", "fun": lambda w: rows @ w - sides, "jac": lambda w: rows}
    options = {"ftol": 1e-13}
    return optimize.minimize(
        _misfit, start, (length,), "SLSQP", jac=True, constraints=equality, options=options
    ).x


def _bdf(rows: np.ndarray, sides: np.ndarray, start: np.ndarray, length: float) -> np.ndarray:
    projector = np.eye(len(start)) - rows.T @ rows
    w = start + rows.T @ (sides - rows @ start)

    def downhill(_: float, w: np.ndarray) -> np.ndarray:
        return -projector @ _misfit(w, length)[1]

    if np.abs(downhill(0.0, w)).max() <= 1e-6:
        return w
    flow = integrate.BDF(downhill, 0.0, w, 1e12, rtol=1e-6, atol=1e-6)
    while flow.status == "running" and np.abs(downhill(0.0, flow.y)).max() > 1e-6:
        flow.step()
    return flow.y


class _Tally:
    """Each solver's time and summed error. They take turns frame by frame."""

    def __init__(self, *names: str) -> None:
        self.seconds = dict.fromkeys(names, 0.0)
        self.errors: dict[str, list[complex]] = {name: [] for name in names}

    def time(self, name: str, solve: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        started = perf_counter()
        result = solve(*arguments, **options)
        self.seconds[name] += perf_counter() - started
        return result

    def cells(self) -> list[str]:
        ours = next(iter(self.seconds.values()))
        return [
            f"{figure(1e6 * seconds / len(errors))} µs"
            + f" ({figure(seconds / ours)}×)" * (seconds != ours)
            + f", {abs(sum(errors)):.2f} m"
            for seconds, errors in zip(self.seconds.values(), self.errors.values(), strict=True)
        ]


def _paper_flights(noise: bool) -> str:
    rows, chart = [], Figure((10.0, 3.0), layout="constrained")
    for name, ax in zip(("trj1", "trj2", "trj3"), chart.subplots(1, 3, sharey=True), strict=True):
        tally, ptctr = _Tally("Ptctr", "SLSQP", "BDF"), StepSolver()
        pairs = list(pairs_of(load_scenario(name, noise=noise)))[1:]
        systems = [
            FrameSystem(p.before, p.after - p.before, (p.after - p.before).mean()) for p in pairs
        ]
        for pair, system in zip(pairs, systems, strict=True):
            solution = tally.time("Ptctr", ptctr.solve, system, pair.length, pair.climb)
            tally.errors["Ptctr"].append(solution[0] - pair.truth)
        for peer, solve in (("SLSQP", _slsqp), ("BDF", _bdf)):
            d = np.array([systems[0].axis.real, systems[0].axis.imag]) * pairs[0].length
            for pair, system in zip(pairs, systems, strict=True):
                row = np.array([[-system.axis.imag, system.axis.real]])
                side = np.array([pair.climb * system.offset_per_climb])
                d = tally.time(peer, solve, row, side, d, pair.length)
                tally.errors[peer].append(complex(*d) - pair.truth)
        rows.append([name, *tally.cells()])
        for (label, errors), style in zip(tally.errors.items(), ("-", "--", ":"), strict=True):
            ax.plot(np.arange(len(errors)) / 120.0, np.abs(np.cumsum(errors)), style, label=label)
        ax.set(title=name, xlabel="minutes")
    chart.axes[0].set_ylabel("error, m")
    chart.axes[0].legend()
    chart.savefig(OUT / f"flights_{'noisy' if noise else 'clean'}.png", dpi=100)
    title = f"An hour {'with' if noise else 'without'} noise: time a frame, and final error"
    return table(title, ["Trajectory", "Ptctr", "SLSQP", "BDF"], rows)


def _seventeen_unknowns() -> str:
    tally, result = _Tally("Ptctr", "SLSQP", "BDF"), None
    last: dict[str, np.ndarray] = {}
    for pair in list(pairs_of(load_scenario("trj3", 300.0)))[1:]:
        a, b = paper_system(pair.before, pair.after, pair.climb)
        rows = np.linalg.svd(a)[2][:16]
        start = DenseConstraints(a, b, 16).nearest(np.r_[60.0, 100.0, [0.0, 0.0, 1200.0] * 5])
        sides = rows @ start
        options = {"jac": True, "A": rows, "b": sides, "args": pair.length, "warm_start": result}
        result = tally.time("Ptctr", minimize, _misfit, last.get("Ptctr", start), **options)
        last["Ptctr"] = result.x
        for peer, solve in (("SLSQP", _slsqp), ("BDF", _bdf)):
            last[peer] = tally.time(peer, solve, rows, sides, last.get(peer, start), pair.length)
        for name, w in last.items():
            tally.errors[name].append(complex(*w[:2]) - pair.truth)
    header = ["Trajectory", "Ptctr (`minimize`)", "SLSQP", "BDF"]
    return table("Five noisy minutes with all 17 unknowns", header, [["trj3", *tally.cells()]])


class _SameWork:
    """From two views' matched rays to the step: reject, refine, solve and linearize."""

    def __init__(self) -> None:
        self._noise, self._ptctr, self._way = Noise(), StepSolver(), 0j
        self._rotations = np.array([as_matrix(LOOKING_DOWN)] * 2)

    def solve(self, before: np.ndarray, after: np.ndarray, length: float, climb: float) -> complex:
        points = -np.array([before, after]).conj()
        seen = np.ones(points.shape, bool)
        views = Window(np.arange(len(before)), points, seen, self._rotations, np.zeros((2, 6)))
        known = step.Known(np.zeros((1, 3)), DEPTH_M, Plane(), Optics(), self._noise)
        guess = Guess(
            LOOKING_DOWN, self._way, climb / DEPTH_M, (2.0 / DEPTH_M**2, 1e-8, 1e-8, 1e-8)
        )
        found = step.measure(views, known, guess, 0.5, self._ptctr, has_range=False)
        self._noise = found.fit.noise if found else self._noise.after_failure()
        self._way = found.way if found else self._way
        return length * unit(found.solution.step) if found else np.nan


def _whole_frames() -> str:
    rows = []
    for count in (5, 40, 400):
        camera = {"landmarks": round(1.15 * count), "track_life_s": 1e6}
        field = scenario_from({"base": "field", "duration_s": 350, "camera": camera})
        pairs = list(pairs_of(load_scenario("trj3", 1000.0) if count == 5 else field))
        noise = (0.002, False) if count == 5 else (7e-4, True)
        solvers = {"ours": _SameWork(), "once": TwoView(*noise, 1), "full": TwoView(*noise, 100)}
        localizer, tally = Localizer(EstimatorSettings()), _Tally(*solvers, "localizer")
        for first in range(0, len(pairs), 100):  # Turns of 100 frames share any drift of the clock.
            for message in (each for pair in pairs[first : first + 100] for each in pair.messages):
                tally.time("localizer", localizer.push, message)
            for name, solver in solvers.items():
                for pair in pairs[max(first, 1) : first + 100]:
                    step = tally.time(name, solver.solve, *pair[1:5])
                    tally.errors[name].append(step / pair.truth)
        us = {name: 1e6 * seconds / (len(pairs) - 1) for name, seconds in tally.seconds.items()}
        cells = [
            figure(us[name])
            + f" ({figure(us[name] / us['ours'])}×)" * (name != "ours")
            + f", {np.nanstd(np.degrees(np.angle(tally.errors[name]))):.3f}°"
            for name in solvers
        ]
        shared = round(float(np.mean([len(pair.before) for pair in pairs])))
        rows.append([shared, *cells, figure(us["localizer"])])
    header = ["Landmarks", "Ours", "GTSAM, one iteration", "GTSAM, converged", "Whole localizer"]
    return table("A whole frame: microseconds, and the direction's error", header, rows)
