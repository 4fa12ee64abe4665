"""The maps and the remembered ground in a process of their own, so as to delay nothing."""

import subprocess
from concurrent.futures import Future, ThreadPoolExecutor, wait
from multiprocessing.connection import Connection

from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core.errors import InputError
from ptctr_vio.onboard.child import serve_parent, start_child
from ptctr_vio.places.query import Answer, Miss, Query

NICENESS = 5
PATIENCE_S = 60.0
LAST_WORDS_S = 1.5


class PlaceProcess:
    def __init__(self, settings: LocalizerSettings) -> None:
        """A bad map must stop the node now. Without files, it starts when it is first asked."""
        self.problem = ""  # Why save_ground is not being written.
        self._settings = settings
        self._courier = ThreadPoolExecutor(1)
        self._process: subprocess.Popen[bytes] | None = None
        if settings.finds_itself or settings.save_ground:
            self._start()

    def ask(self, query: Query) -> Future[Answer]:
        return self._courier.submit(self._exchange, query)

    def close(self) -> None:
        wait([self._courier.submit(int)], LAST_WORDS_S)
        self._stop()

    def _stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def _start(self) -> None:
        self._process, self._pipe = start_child("ptctr_vio.onboard.place_process")
        try:
            self._pipe.send(self._settings)
            refusal, self.problem = self._pipe.recv()
        except (EOFError, ConnectionError):
            refusal = "the process that reads maps and ground ended at its start"
        if refusal:
            self._stop()
            raise InputError(refusal)

    def _exchange(self, query: Query) -> Answer:
        try:
            if self._process is None or self._process.poll() is not None:
                self._start()
            self._pipe.send(query)
            if self._pipe.poll(PATIENCE_S):
                return self._pipe.recv()
            cause = "reading it hung, and starts anew"
        except (OSError, EOFError):
            cause = "reading it failed, and starts anew"
        except InputError as error:
            cause = str(error)
        self._stop()
        if query.is_for_map:
            return Answer(query.stamp, Miss.OFF_MAP, faults=(("map", cause),))
        return Answer(query.stamp, faults=(("ground", cause),))


def _serve(pipe: Connection) -> None:
    settings = pipe.recv()
    try:
        from ptctr_vio.places.finder import Places

        places = Places(settings, settings.save_ground)
    except (InputError, OSError) as error:
        return pipe.send((str(error), ""))
    pipe.send(("", places.problem))
    while True:
        pipe.send(places.answer(pipe.recv()))


if __name__ == "__main__":
    serve_parent(_serve, NICENESS)
