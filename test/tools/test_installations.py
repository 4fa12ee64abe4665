"""Bags from another simulator, each with one fault that users of similar packages have met."""

import copy
import runpy

import pytest
from commands import replay, run
from flying import SHARED, needs_shared

pytestmark = pytest.mark.long

BLAMED = {
    "frozen_picture": {"landmarks"},
    "airframe_in_view": set(),
    "resized_image": {"camera_info"},
    "binned_twice": {"camera_info"},
    "stuck_range": {"range"},
    "ned_attitude": set(),
    "reversed_mount": {"landmarks"},
    "nv21": set(),
}


@pytest.fixture(scope="module")
def faults():
    module = runpy.run_path(str(SHARED / "faults.py"))
    return module, module["fly"]()


@needs_shared
@pytest.mark.parametrize("name", BLAMED)
def test_a_reported_fault(faults, name, tmp_path):
    module, flight = faults[0], copy.deepcopy(faults[1])
    module[name](flight)
    result = replay(module["write"](flight, tmp_path / name), tmp_path / "out")
    assert result.final_error_m < 9.0
    assert result.share_within_3_sigma > 0.9
    assert {each["topic"] for each in result.faults} == BLAMED[name]
    page = (result.folder / "report.html").read_text()
    assert all(each["cause"][:20] in page for each in result.faults)


@pytest.mark.parametrize("encoding", ["mono16", "yuyv", "nv24"])
def test_the_simulators_raw_encodings(encoding, tmp_path):
    (tmp_path / "s.yaml").write_text(
        f"{{base: field, duration_s: 4, camera: {{encoding: {encoding}}}}}"
    )
    run("record", "--scenario", tmp_path / "s.yaml", "--render", "--out", tmp_path / "bag")
    result = replay(tmp_path / "bag", tmp_path / "out")
    assert result.frames_by_status["vision"] == 7
    assert result.max_error_m < 9.0
