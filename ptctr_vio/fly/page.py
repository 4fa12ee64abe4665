"""The pilot's page. It has a process of its own, so that no client can delay a fix."""

import hmac
import logging
import os
import shutil
import signal
import socket
import sys
import threading
from multiprocessing.connection import Connection
from pathlib import Path
from time import monotonic, sleep
from typing import Any
from urllib.parse import urlsplit

import flask
import waitress

from ptctr_vio.fly import flights
from ptctr_vio.fly.reporting import Reporting
from ptctr_vio.fly.site import Site, is_loopback, page_secret
from ptctr_vio.onboard.child import serve_parent

NICENESS, FRESH_S, MOST_LISTED = 10, 0.2, 100
COOKIE, YEAR_S = "ptctr_vio_secret", 365 * 86_400
OWN_ONLY = "default-src 'self'; style-src 'unsafe-inline'; frame-ancestors 'none'"
NO_SECRET = "This page needs its secret. Open the address that ptctr-vio fly prints at its start."
LOCKED = "The aircraft is armed, or was when the link was lost."


class Aircraft:
    """What `fly` says. However many clients there are, it is asked a few times a second."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe, self._lock, self._asked_s = pipe, threading.Lock(), -FRESH_S
        self._answer: dict[str, Any] = {}

    def ask(self, question: str = "status") -> dict[str, Any]:
        with self._lock:
            if question != "status":
                sleep(max(self._asked_s + FRESH_S - monotonic(), 0.0))
            if question != "status" or monotonic() - self._asked_s > FRESH_S:
                self._pipe.send(question)
                self._answer, self._asked_s = self._pipe.recv(), monotonic()
            return self._answer


def application(site: Site, secret: str, aircraft: Aircraft, reporting: Reporting) -> flask.Flask:
    app, request, here = flask.Flask(__name__, static_folder=None), flask.request, Path(__file__)

    def refuse(status: int, text: str) -> None:
        flask.abort(flask.Response(text, status, mimetype="text/plain"))

    def check_disarmed() -> dict[str, Any]:
        if (status := aircraft.ask("is it armed"))["is_armed"]:
            refuse(409, LOCKED)
        return status

    def finished(name: str) -> Path:
        if name == check_disarmed()["open_flight"]:
            refuse(409, "This flight is still being recorded. Start afresh to end it.")
        if site.flights / name not in flights.flights_in(site.flights):
            refuse(404, "There is no such flight.")
        return site.flights / name

    @app.before_request
    def check_client() -> None:
        """Another site in the same browser can neither pass for loopback, nor add our header."""
        given = request.args.get("secret") or request.cookies.get(COOKIE, "")
        if secret and not hmac.compare_digest(given.encode(), secret.encode()):
            refuse(403, NO_SECRET)
        if not (secret or is_loopback(urlsplit(f"//{request.host}").hostname or "")):
            refuse(403, "Open this page as 127.0.0.1 or localhost.")
        if request.method not in ("GET", "HEAD") and "X-From-Page" not in request.headers:
            refuse(403, "Only the page itself can change anything.")

    @app.after_request
    def add_headers(response: flask.Response) -> flask.Response:
        response.headers.update({"Cache-Control": "no-store", "Referrer-Policy": "no-referrer"})
        return response

    @app.get("/")
    def page() -> flask.Response:
        response = flask.send_file(here.with_suffix(".html"))
        response.headers["Content-Security-Policy"] = OWN_ONLY
        if secret:
            response.set_cookie(COOKIE, secret, YEAR_S, httponly=True, samesite="Strict")
        return response

    @app.get("/page.js")
    def script() -> flask.Response:
        return flask.send_file(here.with_suffix(".js"))

    @app.get("/status")
    def status() -> dict[str, Any]:
        said = aircraft.ask()
        listed = [] if said["is_armed"] else flights.flights_in(site.flights)[:MOST_LISTED]
        rows = [_row(each, reporting) for each in listed]
        return said | {"picture": bool(said["picture"]), "flights": rows}

    @app.get("/picture.jpg")
    def picture() -> flask.Response:
        return flask.Response(aircraft.ask()["picture"], mimetype="image/jpeg")

    @app.post("/reset")
    def reset() -> str:
        check_disarmed()
        aircraft.ask("reset")
        return ""

    @app.get("/flights/<name>/<any('recording', 'report', 'learned.yaml'):part>")
    def download(name: str, part: str) -> flask.Response:
        of_report = f"{flights.REPORT}/{'report.html' if part == 'report' else part}"
        file = f"{name}.mcap" if part == "recording" else of_report
        return flask.send_from_directory(finished(name), file, as_attachment=part != "report")

    @app.post("/flights/<name>/report")
    def make_report(name: str) -> str:
        if not reporting.start(finished(name)):
            refuse(409, "Another report is being computed.")
        return ""

    @app.delete("/flights/<name>")
    def delete(name: str) -> str:
        if name == reporting.flight:
            refuse(409, "Its report is being computed.")
        shutil.rmtree(finished(name))
        return ""

    return app


def _row(flight: Path, reporting: Reporting) -> dict[str, Any]:
    return {
        "name": flight.name,
        "flown_s": flights.note_of(flight).get("flown_s"),
        "megabytes": round(sum(each.stat().st_size for each in flight.glob("*.mcap")) / 1e6, 1),
        "has_report": (flight / flights.REPORT / "report.html").exists(),
        "is_reporting": flight.name == reporting.flight,
        "failure": reporting.failures.get(flight.name, ""),
    }


def _listen(app: flask.Flask, site: Site, secret: str) -> None:
    """Its address may come only later, as a hotspot's does after a boot."""
    limits: dict[str, Any] = {"channel_timeout": 10, "max_request_body_size": 1000}
    for attempt in range(sys.maxsize):
        try:
            server: Any = waitress.create_server(app, host=site.host, port=site.port, **limits)
            break
        except (OSError, ValueError) as error:
            if attempt == 0:
                print(f"The page cannot listen on {site.host}:{site.port} yet: {error}", flush=True)
            sleep(2.0)
    host = socket.gethostname() + ".local" if site.host in ("0.0.0.0", "::") else site.host
    query = f"?secret={secret}" * bool(secret)
    print(f"The page is at http://{host}:{site.port}/{query}", flush=True)
    server.run()


def _serve(pipe: Connection) -> None:
    site, parent = pipe.recv(), os.getppid()
    secret, aircraft = "" if is_loopback(site.host) else page_secret(), Aircraft(pipe)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    app = application(site, secret, aircraft, reporting := Reporting(site.params))
    threading.Thread(target=_listen, args=(app, site, secret), daemon=True).start()
    try:
        while os.getppid() == parent:
            reporting.watch(must_stop=bool(reporting.flight) and aircraft.ask()["is_armed"])
            sleep(FRESH_S)
    finally:
        reporting.watch(must_stop=True)


if __name__ == "__main__":
    serve_parent(_serve, NICENESS)
