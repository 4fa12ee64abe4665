"""Each command and node, briefly, as processes of whatever installation runs this file."""

import importlib.util
import os
import subprocess
import sysconfig
from importlib.metadata import version
from pathlib import Path

import pytest
from commands import COMMAND, results
from flying import RELEASED, ROOT, SHARED, needs_shared

from ptctr_vio.autopilot.logs.reading import read_log
from ptctr_vio.core.errors import InputError

HAS = {name: bool(importlib.util.find_spec(name)) for name in ("av", "pyulog", "pystac_client")}
HAS_MAPS = not version("rasterio").startswith(("1.2.", "1.3a"))
PLANE = SHARED / "logs" / "arduplane.tlog"


@pytest.fixture
def run(tmp_path):
    """A package that pip has installed is used, and else the checkout, as colcon would link it."""
    is_installed = Path(sysconfig.get_path("purelib"), "ptctr_vio").exists()
    environment = os.environ | ({} if is_installed else {"PYTHONPATH": str(ROOT)})

    def run(*arguments, status=0):
        command = [*COMMAND, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        return done.stderr

    return run


def test_sim_from_pictures(run, tmp_path):
    run("sim", "--scenario", "drone", "--duration", 5, "--render", "--out", "out")
    assert results(tmp_path / "out").frames_by_status["vision"] == 9
    assert (tmp_path / "out" / "ground.db").exists()


def test_record_replay_and_trials(run, tmp_path):
    run("record", "--scenario", "drone", "--duration", 20, "--out", "bag")
    run("replay", "bag", "--deny-gps", 10, "--out", "out")
    assert results(tmp_path / "out").max_error_m < 10.0
    run("trials", "--duration", 5, "--seeds", 1)


def test_a_map_works_or_names_what_it_needs(run, tmp_path):
    flight = "sim", "--scenario", "mapped", "--duration", 8, "--out", "out"
    if HAS_MAPS:
        run(*flight)
        assert results(tmp_path / "out").sources["map"]["fused"] >= 2
    else:
        assert "pip install 'rasterio>=1.3.0' numpy==1.21.5" in run(*flight, status=2)
        (tmp_path / "p.yaml").write_text("map: any.tif")  # The localizer's child opens it.
        printed = run("sim", "--params", "p.yaml", "--out", "out", status=2)
        assert "a map needs rasterio 1.3.0 or newer (1." in printed


@pytest.mark.skipif(HAS["pystac_client"], reason="pystac-client is installed")
def test_fetching_a_map_names_what_it_needs(run):
    options = "--around", "47,8", "--radius", 1, "--catalogue", "http://127.0.0.1:9", "--out", "map"
    assert "'pystac-client>=0.8.0'" in run("map", *options, status=2)


def test_importing_a_table_of_photos(run, tmp_path):
    run("import", RELEASED / "0.1.0" / "photos", "--out", "bag")
    run("replay", "bag", "--out", "out")
    assert results(tmp_path / "out").frames_by_status["vision"] == 3


@needs_shared
def test_importing_a_card_of_photos(run, tmp_path):
    (tmp_path / "card").mkdir()
    for photo in sorted((SHARED / "photos" / "dji").glob("*.[jJ][pP][gG]"))[:5]:
        (tmp_path / "card" / photo.name).symlink_to(photo)
    run("import", "card", "--out", "bag")
    run("replay", "bag", "--use-gps", "--out", "out")
    assert results(tmp_path / "out").frames_by_status["vision"] >= 3


@needs_shared
def test_a_video_and_its_log_become_a_report_or_name_what_they_need(run, tmp_path):
    arguments = "import", "a.mkv", "--log", PLANE, "--camera", "a.yaml", "--out", "bag"
    if not HAS["av"]:
        (tmp_path / "a.mkv").touch()
        assert "a video needs av 14.1.0 or newer (none is installed): pip" in run(
            *arguments, status=2
        )
        return
    from harness.flights.filming import film, motion

    film(motion(PLANE), 187.263, 15.0, tmp_path / "a.mkv", rate_hz=5.0)
    run(*arguments, "--offset", 187.263)
    run("replay", "bag", "--deny-gps", 10, "--out", "out")
    assert results(tmp_path / "out").final_nees < 11.8
    assert "three sigma" in (tmp_path / "out" / "report.html").read_text()


@needs_shared
def test_a_ulog_is_read_or_names_what_it_needs():
    log = SHARED / "logs" / "px4_cube.ulg"
    if HAS["pyulog"]:
        assert len(read_log(log).fixes) > 10
    else:
        with pytest.raises(InputError, match=r"needs pyulog 1\.0\.1 or newer"):
            read_log(log)


def test_the_autopilot_node_reads_a_link():
    from mavlinking import Peer, heartbeat, message

    from harness.nodes.rig import Rig

    with Rig() as rig, Peer() as peer:
        heard = rig.listen("pressure", "sensor_msgs/msg/FluidPressure")
        rig.start("autopilot", connection=peer.connection)
        air = message("scaled_pressure", press_abs=950.0)
        rig.node.create_timer(0.2, lambda: peer.say(heartbeat(), air))
        rig.wait(lambda: heard, 60)
        assert heard[0].fluid_pressure == 95_000.0
