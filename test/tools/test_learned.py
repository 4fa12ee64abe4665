"""`learned.yaml` can replace the parameter file that it was made from."""

from dataclasses import replace

import pytest
import yaml
from commands import replay
from flying import RELEASED

from ptctr_vio.configuration.parameters import read_parameters

FOR_ROS = """
/**:
  ros__parameters: {use_sim_time: false, focal_scale: 1.01, initial_fix: [47.0, 8.0]}
uav1:
  localizer:
    ros__parameters: {state_file: ~/state.json, world_frame: "1e3: #", initial_position: [1, 2]}
  autopilot:
    ros__parameters: {signing_key_file: key, send_position: true}
  tracker:
    ros__parameters: {max_width: 640}
  camera:
    ros__parameters: {map: key, size: {width: 640}, gains: [1.5, 2.0], initial_fix: yes}
/usb:
  ros__parameters: {serial: "08123456", axis: 'y', address: 0x1F, mode: 010}
"""
PLAIN = "signing_key_file: key\nmax_width: 640\nfocal_scale: 1.01\ninitial_fix: [47, 8]\n"


@pytest.mark.parametrize("text", [FOR_ROS, PLAIN], ids=["for ROS", "plain"])
def test_only_what_was_learned_and_what_is_of_one_flight_changes(tmp_path, text):
    (tmp_path / "key").write_text("a passphrase")
    (file := tmp_path / "aircraft.yaml").write_text(text)
    result = replay(RELEASED / "56ed291" / "bag", tmp_path / "out", "--use-gps", "--params", file)
    before, after = read_parameters(file), read_parameters(result.folder / "learned.yaml")
    assert (after.tracker, after.autopilot) == (before.tracker, before.autopilot)
    assert after.autopilot.signing_key_file == str(tmp_path / "key")

    learned = {name: getattr(after.localizer, name, None) for name in result.learned}
    learned = {name: value for name, value in learned.items() if value is not None}
    for name, value in learned.items():
        assert value == pytest.approx(result.learned[name]["value"], abs=1e-5)
    of_one_flight = {"initial_fix": (0.0, 0.0), "initial_position": (0.0, 0.0)}
    assert "focal_scale" in learned
    assert after.localizer == replace(before.localizer, **learned, **of_one_flight)
    if text is FOR_ROS:
        written = yaml.safe_load((result.folder / "learned.yaml").read_text())
        assert written["/uav1/camera"] == yaml.safe_load(text)["uav1"]["camera"]
        as_typed = 'serial: "08123456"', "axis: 'y'", "address: 0x1F", "mode: 010"
        assert "\n    ".join(as_typed) in (result.folder / "learned.yaml").read_text()
        assert written["/**"] == {"ros__parameters": {"use_sim_time": False}}
