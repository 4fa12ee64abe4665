"""How a source's buffered samples become its reading at a frame."""

from typing import Any, NamedTuple

from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.inputs.series import Series


class Moment(NamedTuple):
    stamp: int
    exposure: int  # When the picture was truly taken.
    last_frame: int | None


class Reader:
    topics: tuple[str, ...] = ()  # The first of these to be used stays: they share no datum.
    may_change = False  # Unless they need none.
    is_interpolated = True  # Otherwise a frame takes what has come since the last one.
    makes_frames = False  # Its stamps serve as the frames' while the camera is silent.

    def __init__(self, settings: EstimatorSettings, log: InputLog) -> None:
        self.settings, self.log = settings, log

    def lacks(self, series: Series[Any], moment: Moment) -> bool:
        """Tell whether a sample that the frame would use is still to come."""
        if self.is_interpolated:
            return not series.covers(moment.stamp)
        return series.stamps[-1] + series.interval <= moment.stamp

    def read(self, series: Series[Any], moment: Moment) -> Any:
        """Return None where the frame has no reading."""
        raise NotImplementedError
