import pytest
from commands import replay, run


@pytest.fixture(scope="session")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("recorded") / "flight"
    run("record", "--scenario", "field", "--duration", 60, "--out", path)
    return path


@pytest.fixture(scope="session")
def reference(bag):
    return replay(bag, bag.with_name("reference"))
