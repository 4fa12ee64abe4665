"""A trial without GPS, on a switch of the pilot's transmitter.

While it is on, we ignore GPS and outrank the real receiver. That receiver keeps its fix, so the
autopilot has it back when the switch is released, the transmitter is lost, or we fall silent.
"""

from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from ptctr_vio.autopilot.pilot import say
from ptctr_vio.autopilot.vehicle import Vehicle
from ptctr_vio.core.measurements import SECOND

ON_US, OFF_US = range(1800, 2201), range(800, 1800)  # ArduPilot's own high position, and below it.
# ArduPilot leaves a lost fix at once, but a lesser one only some seconds after its last change.
YIELDING = SECOND
BEGUN, ENDED, ABANDONED = (
    "Trial on: flying without GPS",
    "Trial off: back on GPS",
    "Trial ended: no position, or no switch",
)


class Trial:
    def __init__(self, mav: Any, channel: int) -> None:
        self._mav, self._channel, self.is_on = mav, channel, False
        self._was_off = False  # A switch that is found on, as after a restart, begins nothing.
        self._ended: int | None = None

    def is_switch_on(self, vehicle: Vehicle) -> bool | None:
        """None where the transmitter is not heard."""
        pulse_us = vehicle.pulse_us(self._channel)
        return pulse_us in ON_US if pulse_us in ON_US or pulse_us in OFF_US else None

    def decide(self, vehicle: Vehicle, has_position: bool, now: int) -> None:
        switch, was_on = self.is_switch_on(vehicle), self.is_on
        self.is_on = bool(switch) and has_position and (was_on or self._was_off)
        self._was_off = switch is False
        if self.is_on != was_on:
            self._ended = None if self.is_on else now
            text = BEGUN if self.is_on else ENDED if switch is False else ABANDONED
            say(self._mav, text, mavlink.MAV_SEVERITY_WARNING)

    def is_yielding(self, now: int) -> bool:
        return self._ended is not None and now - self._ended < YIELDING
