"""One query at a time to the map and the remembered ground, whose answer may come frames later."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from ptctr_vio.camera.lens import Lens
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.estimation.fusion.state import Innovation
from ptctr_vio.estimation.ground_client import GroundClient
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.integrity.supervisor import Supervisor
from ptctr_vio.estimation.map_client import MapClient
from ptctr_vio.places.map_query import MapFix
from ptctr_vio.places.query import Answer, Query

Ask = Callable[[Query], Future[Answer]]

KEPT_PICTURES, KEPT_BYTES = 40, 100_000_000
SOURCES = "map", "terrain", "ground"


class PlaceClient:
    def __init__(self, ask: Ask, settings: EstimatorSettings, log: InputLog) -> None:
        self._ask, self._log = ask, log
        self.maps = MapClient(bool(settings.map)) if settings.has_rasters else None
        self.ground = GroundClient() if settings.uses_ground else None
        self._pictures: list[m.Picture] = []
        self.every = self._asked = 0  # The least time between queries, and the last one's stamp.
        self.start_afresh()

    def start_afresh(self) -> None:
        self._pending: Future[Answer] | None = None
        self._previews: dict[int, Future[Answer]] = {}  # Of photos that are not yet frames.
        self._is_slow = False  # Answers come late, as they do in flight.
        self._lens: Lens | None = None
        self._heard: dict[str, Innovation] = {}
        self._map_fix: Fix | None = None
        for client in (self.maps, self.ground):
            if client:
                client.start_afresh()

    @property
    def is_busy(self) -> bool:
        return self._pending is not None and not self._pending.done()

    def keep(self, picture: m.Picture, fusion: Supervisor | None) -> None:
        """A photo is asked about at once, so that it may be recognised while it is tracked."""
        size = picture.grey.size if isinstance(picture, m.Image) else len(picture.data)
        self._pictures = [*self._pictures, picture][
            -min(KEPT_PICTURES, KEPT_BYTES // (size + 1) + 2) :
        ]
        is_free = self._is_slow and all(each.done() for each in self._previews.values())
        if is_free and self.ground and fusion and self._lens:
            self._previews = dict([*self._previews.items()][-1:])
            if sighting := self.ground.preview(fusion, self._lens, picture):
                self._previews[picture.stamp] = self._ask(Query(picture.stamp, sighting=sighting))

    def ask(self, fusion: Supervisor, lens: Lens | None) -> None:
        """Call after every frame."""
        state, self._lens = fusion.state, lens or self._lens
        picture = next((each for each in self._pictures if each.stamp == state.frame.stamp), None)
        self._pictures = [each for each in self._pictures if each.stamp > state.frame.stamp]
        for client in (self.maps, self.ground):
            if client:
                client.follow(fusion)
        self.collect(fusion)
        if (preview := self._previews.pop(state.frame.stamp, None)) and preview.done():
            self._hear(fusion, preview.result())
        if self._pending is not None or abs(state.frame.stamp - self._asked) < self.every:
            return
        query = Query(
            state.frame.stamp, self.maps.query(fusion, lens, picture) if self.maps else None
        )
        if self.ground and lens and picture and self.ground.is_due(state):
            revision, sighting = (
                self.ground.revision(fusion),
                self.ground.sighting(fusion, lens, picture),
            )
            query = query._replace(revision=revision, sighting=sighting)
        self._put(query)

    def collect(self, fusion: Supervisor) -> None:
        """Apply the answer to its own frame, if it has come."""
        if self._pending is not None and self._pending.done():
            answer, self._pending = self._pending.result(), None
            self._hear(fusion, answer)

    def _hear(self, fusion: Supervisor, answer: Answer) -> None:
        for fault in (*answer.faults, *(answer.of_map.faults if answer.of_map else ())):
            self._log.fault(*fault)
        if self.maps and answer.of_map:
            self.maps.hear(fusion, answer.of_map)
            fix = answer.of_map.fix
            self._map_fix = fix.pose.fix if isinstance(fix, MapFix) else None
        if self.ground:
            self.ground.hear(fusion, answer)
        if state := fusion.state_at(answer.stamp):
            self._heard |= {n: each for n, each in state.innovations.items() if n in SOURCES}

    def _put(self, query: Query) -> None:
        if any(query[1:]):
            self._pending, self._asked = self._ask(query), query.stamp
            self._is_slow = self.is_busy

    def finish(self, fusion: Supervisor) -> None:
        """Tell the remembered ground what the last frames have changed."""
        if self.ground and self.ground.keyframes:
            revision = self.ground.revision(fusion)
            self._put(Query(fusion.state.frame.stamp, revision=revision))

    def with_news(self, estimate: m.Estimate) -> m.Estimate:
        """Add what the places have said since the last estimate."""
        said = {name: (abs(each.sigmas), each.is_fused) for name, each in self._heard.items()}
        fix, self._heard, self._map_fix = self._map_fix, {}, None
        return replace(estimate, innovations=estimate.innovations | said, map_fix=fix)

    def facts(self) -> dict[str, Any]:
        return (self.maps.facts() if self.maps else {}) | (
            self.ground.facts() if self.ground else {}
        )
