"""The maps in a process of their own, so that no search can delay the localizer."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection

from ptctr_vio.errors import BadMessage, InputError, missing_library
from ptctr_vio.map_query import Answer, Miss, Query
from ptctr_vio.settings import EstimatorSettings

NICENESS = 5
PATIENCE_S = 60.0


class MapProcess:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._courier = ThreadPoolExecutor(1)
        self._start()

    def ask(self, query: Query) -> Future[Answer]:
        return self._courier.submit(self._exchange, query)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def _start(self) -> None:
        self._pipe, far_end = multiprocessing.Pipe()
        with far_end:
            command = [sys.executable, "-m", "ptctr_vio.nodes.map_process", str(far_end.fileno())]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            self._process = subprocess.Popen(command, pass_fds=[far_end.fileno()], env=environment)
        self._pipe.send(self._settings)
        if problem := self._pipe.recv():
            self.close()
            raise InputError(problem)

    def _exchange(self, query: Query) -> Answer:
        try:
            if self._process.poll() is not None:
                self._start()
            self._pipe.send(query)
            if self._pipe.poll(PATIENCE_S):
                return self._pipe.recv()
            cause = "reading it hung, and starts anew"
        except (OSError, EOFError):
            cause = "reading it failed, and starts anew"
        except InputError as error:
            cause = str(error)
        self.close()
        return Answer(query.stamp, fix=Miss.OFF_MAP, faults=(("map", cause),))


def _serve(pipe: Connection) -> None:
    settings = pipe.recv()
    try:
        from ptctr_vio.maps.matcher import MapMatcher
        from ptctr_vio.messages.images import unpacked

        matcher = MapMatcher(settings)
    except (InputError, OSError) as error:
        return pipe.send(str(error))
    except ModuleNotFoundError as error:
        return pipe.send(missing_library(error))
    pipe.send("")
    faults: tuple[tuple[str, str], ...] | None = None  # Of the start, while they hold.
    while True:
        query = pipe.recv()
        unreadable: tuple[tuple[str, str], ...] = ()
        if faults is None or faults:
            faults = matcher.start_faults(query.pose.fix)
        try:
            request = query.request and query.request._replace(
                picture=unpacked(query.request.picture)
            )
        except BadMessage as error:
            request, unreadable = None, (("image", str(error)),)
        answer = matcher.answer(query._replace(request=request))
        pipe.send(answer._replace(faults=(*answer.faults, *faults, *unreadable)))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # It ends when its pipe does.
    os.nice(NICENESS)
    with suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])))
