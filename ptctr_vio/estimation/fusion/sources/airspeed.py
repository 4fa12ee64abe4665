"""The speed through the air, with its unknown scale."""

from math import sqrt

from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.source import Drift, Gives, Learned, Source, entry, gated, scale
from ptctr_vio.estimation.fusion.state import Innovation, State
from ptctr_vio.estimation.inputs.reader import Moment, Reader
from ptctr_vio.estimation.inputs.series import Series

LEAST_MPS = 5.0  # Below this a pitot tube reads noise, and nothing flies on its wings.
NOISE_MPS = 0.4  # Of a frame's mean.
SCALE_ERROR, SCALE_WALK = 0.05, 1e-8  # One sigma; and the variance gained in a second.
DENSITY = 5e-5  # Change of the scale with each metre of height, where it is indicated airspeed.


class _Reader(Reader):
    topics, is_interpolated, makes_frames = ("airspeed",), False, True

    def read(self, series: Series[m.Airspeed], moment: Moment) -> float | None:
        since = [] if moment.last_frame is None else series.between(moment.last_frame, moment.stamp)
        mean = self.settings.airspeed_scale * sum(each.mps for each in since) / max(len(since), 1)
        return mean if mean > LEAST_MPS else None


class Airspeed(Source):
    name, advice = "airspeed", "check the pitot tube and the unit"
    gives, reader, drift = Gives.SCALE | Gives.DISTANCE, _Reader, Drift(0.1, 2.0)

    def start(self, state: State) -> None:
        state.x.walk(at.AIRSPEED_SCALE, SCALE_ERROR**2)

    def elapse(self, state: State) -> None:
        # Summed over a climb, these make the square of the whole change.
        climbed = 2.0 * abs((state.x[at.UP] - state.first_up_m) * state.climb_mps)
        state.x.walk(at.AIRSPEED_SCALE, (SCALE_WALK + DENSITY**2 * climbed) * state.dt)

    def fuse(self, state: State, is_trusted: bool) -> Innovation | None:
        if (reading := state.frame.readings.get(self.name)) is None:
            return None
        x = state.x
        factor, predicted = 1.0 + x[at.AIRSPEED_SCALE], x[at.AIRSPEED]
        level = sqrt(max((reading * factor) ** 2 - state.climb_mps**2, 0.25 * reading**2))
        terms = {
            at.AIRSPEED: 1.0,
            at.AIRSPEED_SCALE: -(abs(state.held.air_velocity) or level) / factor,
        }
        residual = x.residual(level - predicted, terms, NOISE_MPS**2)
        return gated(state, residual, is_trusted, level / max(predicted, 0.1))

    def learned(self, state: State) -> Learned:
        return {
            "airspeed_scale": scale(state, at.AIRSPEED_SCALE, state.settings.airspeed_scale),
            "wind_mps": entry(state, slice(at.WIND_EAST, at.SIDESLIP)),
        }
