import pytest


@pytest.fixture
def rig():
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    from harness.nodes.rig import Rig

    with Rig() as rig:
        yield rig
