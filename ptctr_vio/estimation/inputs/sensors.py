"""Buffers the inputs other than the camera, and reads them at a frame's stamp."""

from collections.abc import Mapping
from typing import Any

from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.motion import manoeuvre_of
from ptctr_vio.estimation.inputs.frame import Frame
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.inputs.orientation import AttitudeReader
from ptctr_vio.estimation.inputs.reader import Moment, Reader
from ptctr_vio.estimation.inputs.series import Series

KEPT_BEHIND = m.SECOND // 2  # The next frame's exposure may lie before this frame's stamp.


class Sensors:
    def __init__(
        self, readers: Mapping[str, type[Reader]], settings: EstimatorSettings, log: InputLog
    ) -> None:
        self._period, self._log = round(settings.period * m.SECOND), log
        self._readers = {source: reader(settings, log) for source, reader in readers.items()}
        self._attitudes = {topic: AttitudeReader(settings, log) for topic in AttitudeReader.topics}
        self.series: dict[str, Series[Any]] = {}
        self.topics: dict[str, str] = {}  # Of each source that has spoken.
        self.in_use: dict[str, Reader] = {}  # By topic.
        self._last_frame: int | None = None

    def add(self, sample: m.Stamped, now: int) -> None:
        if sample.topic not in self.series:
            self.series[sample.topic] = Series(self._period)
            self._choose()
        self.series[sample.topic].add(sample, now)

    def frame(self, stamp: int, exposure: int, landmarks: m.Landmarks | None) -> Frame:
        moment, self._last_frame = Moment(stamp, exposure, self._last_frame), stamp
        imu, gimbal = (
            reader.read(self.series.get(topic), moment) for topic, reader in self._attitudes.items()
        )
        readings = {
            source: reading
            for source, topic in self.topics.items()
            if (reading := self._readers[source].read(self.series[topic], moment)) is not None
        }
        attitudes = self.series[m.Attitude.topic].samples if imu.is_reported else []
        manoeuvre = manoeuvre_of(attitudes, moment.last_frame or stamp, stamp)
        for series in self.series.values():
            series.forget_before(stamp - KEPT_BEHIND)
        carrier = gimbal if gimbal.is_gimbal else imu
        offset_s = (exposure - stamp) / m.SECOND
        return Frame(stamp, offset_s, landmarks, carrier, imu, manoeuvre, readings)

    def _choose(self) -> None:
        for source, reader in self._readers.items():
            spoken = [topic for topic in reader.topics if topic in self.series]
            is_open = self._last_frame is None or source not in self.topics or reader.may_change
            if spoken and is_open:
                self.topics[source] = spoken[0]
        self._log.stand_ins = self.topics | ({"imu": "gimbal"} if "gimbal" in self.series else {})
        self.in_use = {
            self.topics[source]: reader
            for source, reader in self._readers.items()
            if source in self.topics
        } | {topic: reader for topic, reader in self._attitudes.items() if topic in self.series}
