"""One self-contained page. The template escapes every name that came from the user."""

import base64
import hashlib
from pathlib import Path
from typing import Any

import jinja2

from ptctr_vio.core.measurements import SECOND
from ptctr_vio.evaluation import learned
from ptctr_vio.evaluation.metrics import Errors, coasting_spans
from ptctr_vio.evaluation.plots import Plots
from ptctr_vio.evaluation.run import Run
from ptctr_vio.evaluation.scene import scene_of
from ptctr_vio.evaluation.verdict import findings, metres, verdict
from ptctr_vio.evaluation.viewer import viewer_data

MAX_SPANS = 20


def write_report(folder: Path, run: Run, errors: Errors | None, summary: dict[str, Any]) -> None:
    scene, script = scene_of(run, errors), Path(__file__).with_name("viewer.js").read_text()
    plots = Plots(run, errors, scene, summary)
    figures = {
        "overview": plots.overview(),
        "landmarks": plots.landmarks(),
        "bias": plots.bias(),
        "solver": plots.solver(),
    }
    if summary["sources"]:
        figures["innovations"] = plots.innovations(list(summary["sources"]))
    if errors is not None:
        figures["components"] = plots.components(errors)
    (folder / "plot.png").write_bytes(figures["overview"])

    seconds = (run.frames.stamps - run.frames.stamps[0]) / SECOND
    spans = [(seconds[a], seconds[b] - seconds[a], b - a) for a, b in coasting_spans(run)]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["metres"] = metres
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template("report.html.j2").render(
        s=summary,
        verdict=verdict(summary),
        findings=findings(summary),
        figures={name: base64.b64encode(png).decode() for name, png in figures.items()},
        spans=sorted(sorted(spans, key=lambda span: -span[1])[:MAX_SPANS]),
        learned=learned.rows(summary),
        span_count=len(spans),
        flight=viewer_data(run, scene),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
