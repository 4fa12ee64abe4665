"""`ptctr-vio map`, against a catalogue, a bucket and a tile server on the loopback address."""

import copy
import io
import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from commands import run
from PIL import Image
from pyproj import Transformer
from test_rasters import AXIS_M, check, waves, written

from ptctr_vio.configuration.parameters import read_parameters
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.fetching import scenes, web
from ptctr_vio.places.maps.layers import open_layers

PLACE = Fix(-33.0, 24.0)
CLEAR, CLOUD = np.full((300, 300), 4), np.full((300, 300), 9)


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, body, status=200, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body * (self.command != "HEAD"))

    def do_GET(self):
        path, world = self.path.split("/", 2)[2], self.server
        world.asked.append(path)
        if status := world.trouble(path):
            self.answer(b"<html>", status, Retry_After=0)
        elif path == "stac":
            classes = [f"https://api.stacspec.org/v1.0.0/{e}" for e in ("core", "item-search")]
            search = {
                "rel": "search",
                "type": "application/geo+json",
                "href": f"{world.root}/search",
            }
            names = {
                "type": "Catalog",
                "id": "test",
                "description": "test",
                "stac_version": "1.0.0",
            }
            self.answer(names | {"conformsTo": classes, "links": [search | {"method": "POST"}]})
        elif path == "search":
            self.search(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        elif tile := re.match(r"(\d+)/(\d+)/(\d+)\.png", path):
            self.answer(drawn(*map(int, tile.groups())))
        else:
            data = (world.folder / path).read_bytes()
            first, last = map(int, re.findall(r"\d+", self.headers.get("Range", f"0-{len(data)}")))
            span = f"bytes {first}-{min(last, len(data) - 1)}/{len(data)}"
            self.answer(
                data[first : last + 1], 200 + 6 * ("Range" in self.headers), Content_Range=span
            )

    do_HEAD = do_POST = do_GET

    def search(self, query):
        """One item a page."""
        first, last = query.get("datetime", "0/9").split("/")
        items = self.server.items.get(query["collections"][0], [])
        items = [each for each in items if first < each["properties"]["datetime"] < last]
        page = query.get("next", 0)
        link = {"rel": "next", "method": "POST", "href": f"{self.server.root}/search"}
        links = [link | {"body": query | {"next": page + 1}}] * (page + 1 < len(items))
        self.answer(
            {"type": "FeatureCollection", "features": items[page : page + 1], "links": links}
        )


def drawn(zoom, column, row):
    pixels = (np.arange(256) + 0.5) / 256
    x, y = np.meshgrid(*((n + pixels) / 2**zoom - 0.5 for n in (column, row)))
    own = f"+proj=aeqd +lat_0={PLACE[0]} +lon_0={PLACE[1]} +datum=WGS84"
    at = Transformer.from_crs("EPSG:3857", own).transform(40075016.686 * x, -40075016.686 * y)
    Image.fromarray(waves(*at).round().astype(np.uint8)).convert("RGB").save(
        data := io.BytesIO(), "PNG"
    )
    return data.getvalue()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """The nearest day has a small cloud just here. The clear one comes in two tiles."""
    monkeypatch.setattr(web, "BACKOFF_S", 0.0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as world:
        world.root = f"http://127.0.0.1:{world.server_port}/{uuid.uuid4()}"  # GDAL keeps a cache.
        world.folder, world.asked, world.trouble = tmp_path, [], lambda _: 0

        def item(day, cloud, **assets):
            hrefs = {}
            for name, (values, options) in assets.items():
                path = written(
                    tmp_path / f"{uuid.uuid4()}.tif", place=PLACE, values=values, **options
                )
                hrefs[name] = {"href": f"{world.root}/{path.name}"}
            return {
                "properties": {"datetime": f"{day}T08:00:00Z", "eo:cloud_cover": cloud},
                "assets": hrefs,
            }

        def scene(day, cloud, grey, classes, seen=True):
            byte = {"dtype": "uint8", "nodata": 0}
            return item(
                day, cloud, visual=(grey * seen, byte | {"count": 3}), scl=(classes * seen, byte)
            )

        ground = waves(AXIS_M, -AXIS_M[:, None])
        world.items = {
            "sentinel-2-l2a": [
                scene("2025-06-29", 1, 0 * ground + 250, CLOUD),
                scene("2025-01-05", 0, 0 * ground + 9, CLEAR),
                scene("2025-06-10", 5, ground, CLEAR, AXIS_M < 200),
                scene("2025-06-10", 8, ground, CLEAR, AXIS_M > -200),
            ],
            "cop-dem-glo-30": [item("2021-04-22", 0, data=(ground, {"crs": "EPSG:4326"}))],
        }
        threading.Thread(target=world.serve_forever, args=(0.01,), daemon=True).start()
        yield world
        world.shutdown()


def fetch(server, *options, status=0):
    where = (
        "--around",
        "-33,24",
        "--radius",
        1,
        "--date",
        "2025-06-30",
        "--out",
        server.folder / "out",
    )
    return run("map", *where, "--catalogue", f"{server.root}/stac", *options, status=status)


def check_folder(folder):
    settings = read_parameters(folder / "params.yaml").localizer
    for layer in open_layers(settings.map, settings.terrain):
        check(layer, place=PLACE)
    assert not list(folder.glob(".*"))


def test_it_takes_the_clear_scene_of_the_season_from_a_busy_catalogue(server):
    server.trouble = lambda path: 429 * (path == "search" and server.asked.count(path) == 2)
    assert "2025-06-29: 100% of the area is cloud" in fetch(server)
    check_folder(server.folder / "out")
    credits = (server.folder / "out" / "CREDITS.txt").read_text()
    assert "Copernicus Sentinel data 2025 (2025-06-10)" in credits and "WorldDEM-30" in credits
    assert "exists" in fetch(server, status=2)


def test_scenes_resume(server, monkeypatch):
    real, read = scenes._block, []

    def interrupted(addresses, grid, window, *more):
        if grid["width"] == 200:
            read.append(window)
            if len(read) == 3:
                raise KeyboardInterrupt
        return real(addresses, grid, window, *more)

    monkeypatch.setattr(scenes, "BLOCK", 128)
    monkeypatch.setattr(scenes, "_block", interrupted)
    fetch(server, status=130)
    assert not (server.folder / "out" / "params.yaml").exists()
    fetch(server)
    assert len(read) == 5
    check_folder(server.folder / "out")


def test_tiles_resume_and_the_key_is_kept_out_of_everything(server):
    options = (
        "--tiles",
        server.root + "/{z}/{x}/{y}.png?key=SECRET",
        "--zoom",
        15,
        "--credit",
        "© Us",
    )
    server.trouble = lambda path: 503 * (sum(".png" in each for each in server.asked) > 3)
    printed = fetch(server, *options, status=2)
    assert "run the same command again" in printed and "SECRET" not in printed
    first, server.trouble = next(each for each in server.asked if ".png" in each), lambda _: 0
    fetch(server, *options)
    assert server.asked.count(first) == 1
    check_folder(server.folder / "out")
    stored = b"".join(each.read_bytes() for each in (server.folder / "out").iterdir())
    assert "map.mbtiles: © Us".encode() in stored and b"SECRET" not in stored


@pytest.mark.parametrize(
    ("part", "status", "message"),
    [
        ("stac", 200, "does not answer as a STAC catalogue"),
        ("search", 403, "answers with status 403"),
        ("search", 502, "cannot be reached, or is busy"),
        (".tif", 404, "a scene on 127.0.0.1 cannot be read"),
        (".png", 401, "answers with status 401"),
        (".png", 404, "has no tile there"),
        (".png", 200, "no JPEG, PNG or WebP tile"),
    ],
)
def test_a_servers_trouble_is_named(server, part, status, message):
    server.trouble = lambda path: status * path.endswith(part)
    tiles = ("--tiles", server.root + "/{z}/{x}/{y}.png", "--zoom", 14) * (part == ".png")
    assert message in fetch(server, *tiles, status=2)


def test_a_cloudy_season_is_refused(server):
    del server.items["sentinel-2-l2a"][2:]
    assert "no clear view" in fetch(server, status=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--radius", 5000), "--radius is in kilometres"),
        (("--radius", "nan"), "--radius is in kilometres"),
        (("--around=151,-33",), "--around takes a latitude"),
        (("--radius", 50, "--tiles", "http://127.0.0.1/{z}/{x}/{y}"), "the most is 20,000"),
        (("--tiles", "file:///{z}/{x}/{y}"), "--tiles takes an address"),
    ],
)
def test_an_absurd_request_is_refused_before_any_is_sent(server, options, message):
    assert message in fetch(server, *options, status=2)
    assert not server.asked


@pytest.mark.parametrize(
    "spoil",
    [
        lambda item: item["assets"].pop("scl"),
        lambda item: item["assets"]["visual"].clear(),
        lambda item: item["assets"]["visual"].update(href="/data/a.tif"),
        lambda item: item["assets"]["visual"].update(href=item["assets"]["scl"]["href"] + ".gone"),
        lambda item: item["assets"]["scl"].update(href=item["assets"]["scl"]["href"] + ".gone"),
        lambda item: item["properties"].update({"eo:cloud_cover": "n/a"}),
        lambda item: item.pop("assets"),
    ],
    ids=["no scl", "no address", "not on the web", "no picture", "no clouds", "odd", "no assets"],
)
def test_one_bad_scene_gives_way_to_the_next(server, spoil):
    items = server.items["sentinel-2-l2a"]
    items[0]["assets"] = copy.deepcopy(items[1]["assets"])  # It is clear, and the nearest.
    spoil(items[0])
    server.trouble = lambda path: 404 * path.endswith(".gone")
    fetch(server)
    assert "(2025-06-10)" in (server.folder / "out" / "CREDITS.txt").read_text()


def test_the_newer_collection_serves_alone(server):
    server.items["sentinel-2-c1-l2a"] = server.items.pop("sentinel-2-l2a")
    fetch(server)
    check_folder(server.folder / "out")


def test_a_day_that_both_collections_hold_counts_once(server, monkeypatch):
    monkeypatch.setattr("ptctr_vio.fetching.folder.MOST_TRIED", 2)
    server.items["sentinel-2-c1-l2a"] = server.items["sentinel-2-l2a"]
    fetch(server)
    check_folder(server.folder / "out")
