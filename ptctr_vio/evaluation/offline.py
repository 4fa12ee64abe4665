"""The tracker, the places and the localizer in one process, fed from a bag or a simulation."""

from collections.abc import Iterable
from concurrent.futures import Future

from ptctr_vio.camera.images import unpacked
from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.configuration.settings import EstimatorSettings, as_ros_values
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.evaluation.run import Run
from ptctr_vio.places.finder import Places
from ptctr_vio.places.query import Answer, Query
from ptctr_vio.vision.pacer import Pacer


class Offline:
    def __init__(self, run: Run, parameters: Parameters, tracks: bool = True) -> None:
        """Unless it ``tracks``, pictures serve only the map and the remembered ground."""
        self._run, self._parameters, self._tracks = run, parameters, tracks
        settings, run.stated = parameters.localizer, parameters.sections
        self._ask = AtOnce(settings)
        self.localizer = Localizer(settings, ask=self._ask)
        self._pacer: Pacer | None = None

    def fly(self, samples: Iterable[m.Stamped]) -> None:
        """Ctrl-C ends the flight early, and marks the run as incomplete."""
        run, localizer = self._run, self.localizer
        try:
            for sample in samples:
                self._show(sample)
                if isinstance(sample, m.PhotoName):
                    run.photos[sample.stamp + localizer.camera_offset] = sample.name
                elif isinstance(sample, m.Picture):
                    self._see(sample)
                elif not isinstance(sample, m.Truth | m.WithheldGps):
                    run.add_estimates(localizer.push(sample))
            run.add_estimates(localizer.finish())
        except KeyboardInterrupt:
            run.is_complete = False
        run.facts |= localizer.facts()
        run.ground = self._ask.places.atlas if "ground" in run.facts else None
        if self._pacer is not None:
            run.facts["settings"] |= as_ros_values(self._parameters.tracker)

    def _see(self, picture: m.Picture) -> None:
        if not self._tracks:
            self.localizer.push(picture)
            return
        pacer = self._pacer = self._pacer or Pacer(self._parameters.paced_tracker, unpacked)
        try:
            if pacer.is_due(picture.stamp):
                self.localizer.push(picture := unpacked(picture))
            landmarks = pacer.take(picture)
        except BadMessage as error:
            self.localizer.log.fault("image", str(error))
            return
        if landmarks is not None:
            self._show(landmarks)
            self._run.add_estimates(self.localizer.push(landmarks))

    def _show(self, sample: m.Stamped) -> None:
        if self._run.film is not None:
            self._run.film.camera_offset = self.localizer.camera_offset
        self._run.hear(sample)


class AtOnce:
    """Every answer is there at once, so that a replay is repeatable."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self.places, self._has_started = Places(settings), False

    def __call__(self, query: Query) -> Future[Answer]:
        fix = query.is_for_map and query.map_pose.fix
        if self.places.matcher and fix and not self._has_started:
            self.places.matcher.check_start(fix)
            self._has_started = True
        future = Future[Answer]()
        future.set_result(self.places.answer(query))
        return future
