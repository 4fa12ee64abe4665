"""The report's figures."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy.ndimage import uniform_filter1d

from ptctr_vio.core.measurements import SECOND, Floats, Points
from ptctr_vio.evaluation.metrics import Errors, coasting_spans
from ptctr_vio.evaluation.run import STATUSES, Run
from ptctr_vio.evaluation.scene import Scene

ESTIMATE, TRUTH, COAST, BAND = "#0b62a4", "#222222", "#e69f00", "#c6dbef"
REFUSED, GPS, RECOGNISED, MAP_FIX = "#c0392b", "#2e8b57", "#ff8c00", "#2bd46a"
MAX_POINTS = 4000
SHOWN_SIGMAS = 7.0  # Innovations beyond this are drawn at it.


class Plots:
    def __init__(
        self, run: Run, errors: Errors | None, scene: Scene, summary: dict[str, Any]
    ) -> None:
        self._run, self._table, self._errors = run, run.frames.table, errors
        has_ended = summary.get("gps_ended_s") is not None
        self._last_fix = run.frames_with("gps")[0][-1] if has_ended else None
        self._scene = scene
        self._is_agreement = summary.get("errors_are_agreement", False)
        seconds = np.concatenate([[0.0], np.cumsum(np.diff(run.frames.stamps).clip(0))]) / SECOND
        self._unit, divisor = ("min", 60.0) if seconds[-1] > 600.0 else ("s", 1.0)
        self._time = seconds / divisor
        self._spans = [
            (self._time[a], self._time[b] - self._time[a]) for a, b in coasting_spans(run)
        ]

    def overview(self) -> bytes:
        figure = Figure((11.0, 4.8))
        track, over_time = figure.subplots(1, 2, gridspec_kw={"width_ratios": [1.0, 1.25]})
        figure.subplots_adjust(0.075, 0.17, 0.985, 0.93, 0.22)
        self._track(track)
        below = {"loc": "upper left", "bbox_to_anchor": (-0.05, -0.13), "frameon": False}
        track.legend(ncol=7, fontsize=9, columnspacing=1.0, handletextpad=0.7, **below)
        table, errors = self._table, self._errors
        sigma = np.sqrt(table["var_east"] + table["var_north"])
        if errors is None:
            self._line(over_time, sigma, "stated 1σ")
        else:
            self._line(over_time, np.abs(errors.error), "error", frames=errors.frames)
            # An honest sigma may dwarf the error; it must not flatten the curve.
            top = min(max(sigma.max(), 1e-3), 3.0 * max(np.abs(errors.error).max(), 1e-3))
            over_time.set_ylim(0.0, 1.05 * max(top, np.abs(errors.error).max()))
            self._line(over_time, sigma, "stated 1σ", "#888888", linestyle="--")
        title = "Distance from the fixes used" if self._is_agreement else "Horizontal error"
        over_time.set_title("Uncertainty" if errors is None else title, loc="left")
        self._finish([over_time], ["m"])
        return _png(figure)

    def components(self, errors: Errors) -> bytes:
        figure, axes = _stack(2)
        shown = _thinned(len(errors.frames))
        for ax, part in zip(axes, (np.real, np.imag), strict=True):
            band = 3.0 * part(errors.sigma)[shown]
            ax.fill_between(self._time[errors.frames][shown], -band, band, color=BAND, label="3σ")
            self._line(ax, part(errors.along_across), "error", frames=errors.frames)
        self._finish(axes, ["along track, m (+ ahead)", "across track, m (+ left)"])
        return _png(figure)

    def innovations(self, sources: list[str]) -> bytes:
        figure, axes = _stack(len(sources), 1.3)
        for ax, source in zip(axes, sources, strict=True):
            sigmas = self._table[f"innovation_{source}"].clip(-SHOWN_SIGMAS, SHOWN_SIGMAS)
            kinds = ("fused", ESTIMATE), ("refused", REFUSED)
            for frames, (label, colour) in zip(self._run.frames_with(source), kinds, strict=True):
                if len(shown := frames[_thinned(len(frames))]):
                    ax.plot(self._time[shown], sigmas[shown], ".", ms=2, color=colour, label=label)
            ax.set_ylim(-SHOWN_SIGMAS - 0.5, SHOWN_SIGMAS + 2.0)
        self._finish(axes, [f"{source}, σ" for source in sources])
        return _png(figure)

    def landmarks(self) -> bytes:
        figure, axes = _stack(1)
        kept, shared = self._table["landmarks_kept"], self._table["landmarks_shared"]
        self._line(axes[0], _averaged(kept), "kept")
        self._line(axes[0], _averaged(shared - kept), "rejected", REFUSED)
        axes[0].set_ylim(bottom=0.0)
        self._finish(axes, ["landmarks a frame"])
        return _png(figure)

    def bias(self) -> bytes:
        figure, axes = _stack(1)
        self._line(axes[0], self._table["bias_mps"], "learned bias")
        self._finish(axes, ["m/s"])
        return _png(figure)

    def solver(self) -> bytes:
        figure, axes = _stack(2)
        solved = np.flatnonzero(self._table["status"] == STATUSES.index("vision"))
        for ax, column, label in zip(
            axes, ("iterations", "solve_us"), ("Ptctr", "whole frame"), strict=True
        ):
            self._line(ax, _averaged(self._table[column][solved]), label, frames=solved)
            ax.set_ylim(bottom=0.0)
        self._finish(axes, ["iterations", "µs"])
        return _png(figure)

    def _track(self, ax: Axes) -> None:
        scene = self._scene
        reach_m = np.abs(scene.estimate - scene.estimate[0]).max()
        unit, divisor = ("km", 1e3) if reach_m > 5e3 else ("m", 1.0)
        estimate, truth, fixes = (each / divisor for each in scene[:3])
        if scene.backdrop:
            extent: Any = [each / divisor for each in scene.backdrop.extent_m]
            ax.imshow(
                scene.backdrop.grey, "gray", vmin=-40, vmax=255, origin="lower", extent=extent
            )

        def draw(points: Points, *form: str, **style: Any) -> None:
            if np.isfinite(points).any():
                points = points[_thinned(len(points))]
                ax.plot(points.real, points.imag, *form, **style)

        edge = [withStroke(linewidth=5.0, foreground="#999999")]
        draw(truth, color="#f2f2f2", linewidth=4.0, label="truth", path_effects=edge)
        fused, refused = self._run.frames_with("map")
        draw(fixes[fused], "o", color=MAP_FIX, markersize=3, label="map fix")
        draw(fixes[refused], "x", color=REFUSED, markersize=4, label="refused fix")
        draw(estimate, color=ESTIMATE, linewidth=1.3, label="estimate")
        seen = estimate[self._run.frames_with("ground")[0]]
        draw(seen, "o", color=RECOGNISED, markersize=3, label="recognised")
        draw(estimate[:1], "o", color=TRUTH, markersize=5, label="start")
        if self._last_fix is not None:
            draw(estimate[[self._last_fix]], "s", color=GPS, markersize=6, label="GPS ends")
        ax.set(xlabel=f"east, {unit}", ylabel=f"north, {unit}")
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_title("Track on the map" if scene.is_on_map else "Track", loc="left")
        ax.grid(alpha=0.3)

    def _line(
        self,
        ax: Axes,
        values: Floats,
        label: str,
        colour: str = ESTIMATE,
        frames: np.ndarray | slice = slice(None),
        linestyle: str = "-",
    ) -> None:
        shown = _thinned(len(values))
        time = self._time[frames][shown]
        ax.plot(time, values[shown], color=colour, linewidth=1.2, label=label, linestyle=linestyle)

    def _finish(self, axes: list[Axes], units: list[str]) -> None:
        for ax, unit in zip(axes, units, strict=True):
            if self._spans:
                style: Any = {"color": COAST, "alpha": 0.35, "linewidth": 0, "label": "coasting"}
                ax.broken_barh(self._spans, (0, 1), transform=ax.get_xaxis_transform(), **style)
            if self._last_fix is not None:
                ax.axvline(self._time[self._last_fix], color=GPS, linestyle=":", label="GPS ends")
            low, high = ax.get_ylim()
            ax.set_ylim(low, high + 0.18 * (high - low))  # Room for the legend.
            ax.set_ylabel(unit)
            ax.set_xlim(0.0, max(self._time[-1], 1e-3))
            ax.grid(alpha=0.3)
            ax.legend(loc="upper left", ncol=4, fontsize=9)
        axes[-1].set_xlabel(f"time, {self._unit}")


def _stack(rows: int, row_inches: float = 2.1) -> tuple[Figure, list[Axes]]:
    height = 0.7 + row_inches * rows
    figure = Figure((11.0, height))
    axes = figure.subplots(rows, 1, sharex=True, squeeze=False)[:, 0].tolist()
    figure.subplots_adjust(0.085, 0.55 / height, 0.985, 1.0 - 0.15 / height, hspace=0.1)
    return figure, axes


def _thinned(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, MAX_POINTS)).round().astype(int)


def _averaged(values: Floats) -> Floats:
    """On a long flight, single frames would draw a solid band."""
    return uniform_filter1d(values, len(values) // 600 + 1) if len(values) else values


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    figure.clear()
    return buffer.getvalue()
