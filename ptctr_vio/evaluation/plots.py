"""plot.png: the track and its error, in the report's names and colours."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ptctr_vio.evaluation.charts import COLOURS, Chart
from ptctr_vio.evaluation.run import Run
from ptctr_vio.evaluation.scene import Scene
from ptctr_vio.evaluation.spans import blind_spans

MOST_POINTS = 4000


def write_plot(path: Path, run: Run, scene: Scene, chart: Chart) -> None:
    figure = Figure((11.0, 4.8))
    track, ax = figure.subplots(1, 2, gridspec_kw={"width_ratios": [1.0, 1.25]})
    figure.subplots_adjust(0.075, 0.17, 0.985, 0.93, 0.22)
    _track(track, scene)
    unit, divisor = ("min", 60.0) if run.seconds[-1] > 600.0 else ("s", 1.0)
    time = run.seconds / divisor
    for name, values in chart.lines.items():
        ax.plot(_thinned(time), _thinned(values), color=COLOURS[name], linewidth=1.2, label=name)
    if blind := [(time[first], time[last] - time[first]) for first, last in blind_spans(run)]:
        style: Any = {"color": COLOURS["camera lost"], "linewidth": 0, "label": "camera lost"}
        ax.broken_barh(blind, (0, 1), transform=ax.get_xaxis_transform(), **style)
    for frame in scene.gps_ends:
        ax.axvline(time[frame], color=COLOURS["GPS ends"], linestyle=":")
    ax.set(xlabel=f"time, {unit}", xlim=(0.0, max(time[-1], 1e-3)), ylim=(0.0, chart.top))
    ax.set_title(chart.title, loc="left")
    ax.grid(alpha=0.3)
    figure.legend(loc="lower center", ncol=10, fontsize=9, columnspacing=1.0, frameon=False)
    figure.savefig(path, dpi=100, metadata={"Software": None})


def _track(ax: Axes, scene: Scene) -> None:
    reach_m = np.abs(scene.estimate - scene.estimate[0]).max()
    unit, divisor = ("km", 1e3) if reach_m > 5e3 else ("m", 1.0)
    if scene.backdrop:
        extent: Any = [each / divisor for each in scene.backdrop.extent_m]
        ax.imshow(scene.backdrop.grey, "gray", vmin=-40, vmax=255, origin="lower", extent=extent)
    for name, (points, form, size) in scene.layers.items():
        points = _thinned(points) / divisor
        style: Any = {"color": COLOURS[name], "lw": 0.7 * size, "ms": 0.7 * size, "label": name}
        ax.plot(points.real, points.imag, "-" if form == "line" else "o", **style)
    ax.set(xlabel=f"east, {unit}", ylabel=f"north, {unit}")
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_title("Track on the map" if scene.is_on_map else "Track", loc="left")
    ax.grid(alpha=0.3)


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // MOST_POINTS + 1]
