"""The length of a step, from the inertial distance and the range, with the former's bias."""

from collections.abc import Callable
from typing import NamedTuple

from ptctr_vio.estimation.beam import Length
from ptctr_vio.estimation.frame import RESTART_M
from ptctr_vio.estimation.screening import MAX_SPEED_MPS
from ptctr_vio.settings import EstimatorSettings

GATE = 4.0  # Sigmas by which the two lengths may differ.
BIAS_WANDER = 0.05  # The bias's own random walk over an hour, as a share of its drift.

Report = Callable[[str], None]


class Odometer:
    """Turns readings into steps. What a gap or a backward reading hid is paid back gradually."""

    def __init__(self, reading_m: float | None) -> None:
        self._reading_m = reading_m
        self._elapsed_s = self._guessed_s = self._guessed_m = self._owed_m = 0.0

    def since(self, reading_m: float | None) -> float | None:
        if reading_m is None or self._reading_m is None or self._elapsed_s:
            return None
        return reading_m - self._reading_m

    def advance(self, reading_m: float | None, dt: float, report: Report) -> float | None:
        self._elapsed_s += dt
        if reading_m is None:
            return None
        last, elapsed, guessed_s, guessed_m = (
            self._reading_m,
            self._elapsed_s,
            self._guessed_s,
            self._guessed_m,
        )
        self._reading_m = reading_m
        self._elapsed_s = self._guessed_s = self._guessed_m = 0.0
        if last is None:
            return None
        flown = reading_m - last
        restarted = flown < -RESTART_M and (reading_m < 0.5 * last or flown < -MAX_SPEED_MPS * dt)
        if restarted or flown > MAX_SPEED_MPS * elapsed + RESTART_M:
            report("the odometer restarted or leapt")
            return None
        self._owed_m += flown * guessed_s / elapsed - guessed_m
        return flown * dt / elapsed

    def note_guess(self, metres: float, dt: float) -> None:
        if self._elapsed_s:
            self._guessed_m += metres
            self._guessed_s += dt

    def settle(self, metres: float) -> float:
        """Return a step that is not negative, with some of what is owed."""
        paid = min(max(self._owed_m, -0.25 * metres), 0.25 * metres) if metres > 0.0 else -metres
        self._owed_m -= paid
        return metres + paid

    def forgive(self) -> None:
        self._owed_m = 0.0


class Fusion(NamedTuple):
    """A step's length, and the gains by which errors entered it and the bias."""

    metres: float
    odometer_share: float
    odometer_variance: float = 0.0
    range_variance: float = 0.0
    bias_gain: float = 0.0
    drift_gain: float = 0.0


class ScaleFilter:
    """A Kalman filter of the inertial speed's bias and its drift, which the range observes."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._noise = settings.distance_noise**2
        self.bias_mps = self.drift_mps2 = 0.0
        self._bb, self._bd = settings.distance_bias**2, 0.0
        self._dd = (settings.distance_drift / 3600.0) ** 2
        self.wander = (BIAS_WANDER * settings.distance_drift) ** 2 / 3600.0
        self._disputes = 0

    def variance(self, dt: float) -> float:
        """Of the corrected inertial distance over ``dt``."""
        return self._noise * dt + self._bb * dt * dt

    def elapse(self, dt: float) -> None:
        self.bias_mps += self.drift_mps2 * dt
        self._bb += dt * (2.0 * self._bd + dt * self._dd + self.wander)
        self._bd += dt * self._dd

    def inertial(self, flown_m: float, dt: float) -> Fusion:
        return Fusion(flown_m - self.bias_mps * dt, 1.0, self._noise * dt)

    def fuse(self, flown_m: float, ranged: Length | None, dt: float, report: Report) -> Fusion:
        alone = self.inertial(flown_m, dt)
        if ranged is None:
            return alone
        surprise = alone.metres - ranged.metres
        total = self.variance(dt) + ranged.variance + 1e-12
        if surprise**2 > GATE**2 * total:
            # A lasting, modest difference is a bias that the settings did not foresee.
            self._disputes = self._disputes + 1 if abs(surprise) < 0.3 * ranged.metres else 0
            if self._disputes < 6:
                report("disagrees with the inertial distance")
                return alone
            self._bb += (surprise / dt) ** 2
            total += surprise**2
        self._disputes = 0
        bias_gain, drift_gain = self._bb * dt / total, self._bd * dt / total
        self.bias_mps += bias_gain * surprise
        self.drift_mps2 += drift_gain * surprise
        self._dd -= drift_gain * self._bd * dt
        self._bd -= bias_gain * self._bd * dt
        self._bb -= bias_gain * self._bb * dt
        share = ranged.variance / total
        metres = ranged.metres + share * surprise
        return Fusion(metres, share, self._noise * dt, ranged.variance, bias_gain, drift_gain)
