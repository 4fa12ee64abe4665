"""`make docs` writes the files below from the definitions of the settings and the scenarios."""

import json
import textwrap
from dataclasses import fields, is_dataclass
from pathlib import Path

from ptctr_vio.configuration.parameters import SCHEMAS
from ptctr_vio.configuration.schema import AUTO, REQUIRED
from ptctr_vio.configuration.settings import SimulatorSettings, as_ros_values
from ptctr_vio.simulation import scenario

ROOT = Path(__file__).resolve().parents[1]
MARK = "<!-- Below this line, `make docs` writes the page. -->\n"


def parameter_file():
    lines = ["# Every setting at its default. Copy this file, and keep only what you change."]
    for node, schema in SCHEMAS.items():
        lines += ["", f"/**/{node}:", "  ros__parameters:"]
        for field in fields(schema):
            comment = dict.fromkeys(("initial_indent", "subsequent_indent"), "    # ")
            lines += textwrap.wrap(field.metadata["doc"], 100, **comment)
            lines.append(f"    {field.name}: {json.dumps(as_ros_values(schema())[field.name])}")
    return "\n".join(lines) + "\n"


def rows(schema, prefix="", skip=()):
    for field in fields(schema):
        if field.name not in skip and not is_dataclass(field.default):
            usual = getattr(schema, field.name, field.default)
            value = AUTO if usual is None else usual
            default = "required" if value is REQUIRED else f"`{json.dumps(value)}`"
            choices = ", ".join(f"`{choice}`" for choice in field.metadata["choices"])
            text = field.metadata["doc"] + (f" One of {choices}." if choices else "")
            yield f"| `{prefix}{field.name}` | {default} | {text} |\n"


def section(title, lines):
    return f"\n## {title}\n\n| Name | Default | Meaning |\n|---|---|---|\n{''.join(lines)}"


def settings_page():
    nodes = {**SCHEMAS, "simulator": SimulatorSettings}
    return "".join(section(f"`{node}`", rows(schema)) for node, schema in nodes.items())


def scenario_page():
    lines = [*rows(scenario.Scenario), *rows(scenario.Sensor, "<sensor>.")]
    shared = [field.name for field in fields(scenario.Sensor)]
    for field in fields(scenario.Scenario):
        if is_dataclass(field.default):
            lines += rows(field.default, f"{field.name}.", shared)
    return (
        section("Reference", lines)
        + section("A waypoint", rows(scenario.Waypoint))
        + section("An outage", rows(scenario.Outage))
        + section("A lie", rows(scenario.Lie))
    )


def generated():
    files = {ROOT / "config" / "params.yaml": parameter_file()}
    for name, text in (("settings.md", settings_page()), ("simulator.md", scenario_page())):
        page = ROOT / "docs" / name
        files[page] = page.read_text().partition(MARK)[0] + MARK + text
    return files


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
