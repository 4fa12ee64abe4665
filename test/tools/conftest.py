import os
import shutil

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


@pytest.fixture(scope="session")
def chromium():
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("it needs Chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    quiet = "background-networking", "component-update", "sync", "gpu", "quic"
    for each in ("--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet)):
        options.add_argument(each)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def sized(chromium, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
    chromium.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    chromium.get("about:blank")
    chromium.get_log("browser")
    return chromium


@pytest.fixture
def phone(chromium):
    yield sized(chromium, 390, 700)
    chromium.get("about:blank")


@pytest.fixture(params=[(390, 700), (1280, 800)], ids=["phone", "desktop"])
def browser(chromium, request):
    return sized(chromium, *request.param)
