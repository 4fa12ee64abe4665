"""The tracker, the maps and the localizer in one process, fed from a bag or a simulated flight."""

from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import asdict

from ptctr_vio import measurements as m
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.evaluation.run import Run
from ptctr_vio.map_query import Answer, Query
from ptctr_vio.messages.images import unpacked
from ptctr_vio.parameters import Parameters
from ptctr_vio.settings import EstimatorSettings
from ptctr_vio.vision.tracker import Tracker


class Offline:
    def __init__(self, run: Run, parameters: Parameters, tracks: bool = True) -> None:
        """Unless it ``tracks``, pictures serve only the map."""
        self._run, self._parameters, self._tracks = run, parameters, tracks
        settings = parameters.localizer
        self.localizer = Localizer(settings, ask=AtOnce(settings) if settings.has_rasters else None)
        self._tracker: Tracker | None = None

    def fly(self, samples: Iterable[m.Stamped]) -> None:
        """Ctrl-C ends the flight early, and marks the run as incomplete."""
        run, localizer = self._run, self.localizer
        try:
            for sample in samples:
                if isinstance(sample, m.Truth):
                    run.add_truth(sample)
                elif isinstance(sample, m.Picture):
                    self._see(unpacked(sample))
                else:
                    run.add_estimates(localizer.push(sample))
            run.add_estimates(localizer.finish())
        except KeyboardInterrupt:
            run.is_complete = False
        run.facts |= localizer.facts()
        if self._tracker is not None:
            run.facts["settings"] |= asdict(self._parameters.tracker)

    def _see(self, image: m.Image) -> None:
        self.localizer.push(image)
        if self._tracks:
            self._tracker = self._tracker or Tracker(self._parameters.tracker)
            self._run.add_estimates(self.localizer.push(self._tracker.track(image)))


class AtOnce:
    """Every answer is there by the next frame, so that a replay is repeatable."""

    def __init__(self, settings: EstimatorSettings) -> None:
        from ptctr_vio.maps.matcher import MapMatcher  # Only those who have maps need rasterio.

        self._matcher, self._is_first = MapMatcher(settings), True

    def __call__(self, query: Query) -> Future[Answer]:
        if self._is_first:
            self._matcher.check_start(query.pose.fix)
        self._is_first, future = False, Future[Answer]()
        future.set_result(self._matcher.answer(query))
        return future
