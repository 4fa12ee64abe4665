"""The last frames and the states that they led to, so that they can be run again otherwise."""

from collections import deque
from collections.abc import Collection
from functools import partial
from typing import Any

from ptctr_vio.estimation.fusion import filter, vision
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import Amendment, Epoch, State

FRAMES = 120


class History:
    def __init__(self, first: State) -> None:
        self._states: deque[State] = deque([first], FRAMES + 1)
        self._epochs: deque[Epoch] = deque(maxlen=FRAMES)  # Each leads from one state to the next.

    @property
    def state(self) -> State:
        return self._states[-1]

    @property
    def oldest(self) -> int:
        """The stamp of the last frame that can no longer be run again."""
        return self._states[0].frame.stamp

    def advance(self, epoch: Epoch) -> None:
        self._states.append(filter.advance(self.state, epoch))
        self._epochs.append(epoch)

    def at(self, stamp: int) -> State | None:
        """The state of that frame, if it can still be run again."""
        found = (each for each in reversed(self._states) if each.frame.stamp == stamp)
        return next(found, None) if stamp > self.oldest else None

    def relinearize(self) -> None:
        """The scale has just been found. Take the steps before it again, at about their depths."""
        depth_m, steps = self.state.x[at.DEPTH], list[int]()
        for state in list(self._states)[:0:-1]:
            if state.seen is None or (steps and state.is_scaled):
                break
            depth_m /= state.seen.constraint.growth
            steps.append(state.frame.stamp)
        if len(steps) > 1 and self.state.found_north is None:  # Else their course was wrong too.
            self.rerun(steps[-1], amend=partial(vision.expect_depth, depth_m=depth_m))

    def supplement(self, stamp: int, **readings: Any) -> None:
        """Give a past frame what has come late, and run it and those since again."""
        for index, epoch in enumerate(self._epochs):
            if epoch.frame.stamp == stamp:
                frame = epoch.frame._replace(readings=epoch.frame.readings | readings)
                self._epochs[index] = epoch._replace(frame=frame)
                break
        self.rerun(stamp)

    def rerun(
        self,
        onset: int,
        drop: Collection[str] = (),
        restore: Collection[str] = (),
        amend: Amendment | None = None,
    ) -> None:
        """Run the frames from ``onset`` on again, with other sources and an amended start.

        The amendment is stored with its frame, so every later rerun repeats it.
        """
        epochs, onset = [], min(onset, self.state.frame.stamp)
        while self._epochs and self._epochs[-1].frame.stamp >= onset:
            epochs.append(self._epochs.pop())
            self._states.pop()
        if amend and epochs:
            epochs[-1] = epochs[-1]._replace(amendments=(*epochs[-1].amendments, amend))
        for epoch in reversed(epochs):
            self.advance(
                epoch._replace(distrusted=epoch.distrusted.difference(restore).union(drop))
            )
