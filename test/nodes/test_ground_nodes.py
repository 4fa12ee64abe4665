"""Remembered ground through the real tracker and localizer."""

import numpy as np
import pytest
from flying import seconds

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from harness.flights.circuits import circuit, pictured
from harness.nodes.live import Live, position
from harness.nodes.rig import Rig
from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.messages.decode import stamp_of
from ptctr_vio.places.ground.store import read
from ptctr_vio.simulation.flight import START


@pytest.mark.long
def test_ground_that_a_killed_node_saved_places_the_next_flight(rig, tmp_path):
    flight = pictured(circuit([(110, 0), (0, 0)], 3600.0), 1)
    out = [each for each in flight if seconds(each) < 24]
    with Rig() as first:
        (live := Live(first, save_ground=tmp_path / "ground.db")).play(out, 0.2)
        for process in (*live.localizer().children(), live.localizer()):
            process.kill()
    stamps = [keyframe.stamp for keyframe, *_ in read(tmp_path / "ground.db")]
    assert max(stamps) > START + 19 * m.SECOND

    back = [e for e in flight if seconds(e) > 26 and e.topic != "gps"]
    live = Live(rig, known_ground=tmp_path / "ground.db")
    live.play([next(e for e in out if isinstance(e, m.CameraInfo)), *back], 1.0)
    assert stamp_of(live.odometry[0]) < stamp_of(live.fixes[0])
    fixes = [each for each in flight if isinstance(each, m.Gps)]
    for fix in live.fixes:
        truth = min(fixes, key=lambda each, fix=fix: abs(each.stamp - stamp_of(fix))).fix
        assert abs(truth.step_to(Fix(fix.latitude, fix.longitude), 0.0)) < 10.0
    steps = np.abs(np.diff([position(each) for each in live.odometry]))
    assert np.all(steps < 0.5 + 80.0 * np.diff([stamp_of(each) for each in live.odometry]) / 1e9)
    assert any("ground recognised" in each.message for each in live.health)


def test_a_foreign_file_stops_the_node(rig):
    (rig.folder / "ground.db").write_text("not a database")
    assert rig.start("localizer", known_ground=rig.folder / "ground.db").wait(60) == 2
    assert "ground.db is not a ground.db of ptctr_vio" in rig.log()
