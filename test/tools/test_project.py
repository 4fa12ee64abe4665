"""The docs and the packaging."""

import os
import re
import runpy
import shutil
import subprocess
import sys

import pytest
from commands import COMMAND, results
from flying import ROOT

from ptctr_vio import __version__
from ptctr_vio.core import libraries
from ptctr_vio.core.errors import InputError

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_generated_reference_is_current():
    for path, text in runpy.run_path(str(ROOT / "docs" / "reference.py"))["generated"]().items():
        assert path.read_text() == text, "run `make docs`"


def test_the_solver_pages_example_prints_what_it_says(capsys):
    page = (ROOT / "docs" / "solver.md").read_text()
    code, output = re.search(r"```python\n(.*?)```.*?```text\n(.*?)```", page, re.DOTALL).groups()
    exec(code, {})
    assert capsys.readouterr().out == output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_manifest_has_the_packages_version():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()


def test_an_installed_copy_runs_outside_the_checkout(tmp_path):
    unwanted = shutil.ignore_patterns(".*", "runs", "build", "install", "*.egg-info")
    source, target = shutil.copytree(ROOT, tmp_path / "source", ignore=unwanted), tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target, source]
    subprocess.run(pip, check=True)
    assert (target / "share" / "ptctr_vio" / "launch" / "sim.launch.py").exists()

    path = os.pathsep.join(filter(None, [str(target), os.environ.get("PYTHONPATH")]))
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}, "check": True}
    subprocess.run([*COMMAND, "record", "--duration", "5", "--out", "bag"], **where)
    subprocess.run([*COMMAND, "replay", "bag", "--out", "out"], **where)
    assert results(tmp_path / "out").frames == 10


def test_the_versions_that_are_asked_for_are_those_that_pip_would_install():
    required = dict(re.findall(r'"([\w-]+)>=([\d.]+)', (ROOT / "setup.py").read_text()))
    assert libraries.LEAST.items() <= required.items()


def test_a_library_that_is_too_old_is_named_with_its_line(monkeypatch):
    monkeypatch.setitem(libraries.LEAST, "av", "99.1")
    needs = (
        r"a video needs av 99.1 or newer \([\d.]+ is installed\): .*pip install 'av>=99.1' numpy=="
    )
    with pytest.raises(InputError, match=needs):
        libraries.require("a video", "av", "rosbags")


def test_the_tests_import_no_benchmark():
    imports = re.compile(r"(?m)^\s*(from|import) benchmarks")
    assert not [each.name for each in ROOT.glob("test/**/*.py") if imports.search(each.read_text())]
