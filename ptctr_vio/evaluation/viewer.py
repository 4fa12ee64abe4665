"""What the report's map, slider and charts need, as values for their scripts."""

from base64 import b64encode
from typing import Any

import cv2
import numpy as np

from ptctr_vio.core.measurements import THREE_SIGMA, Floats
from ptctr_vio.evaluation.charts import COLOURS, Chart
from ptctr_vio.evaluation.film import Still
from ptctr_vio.evaluation.mosaic import Mosaic
from ptctr_vio.evaluation.run import SOURCES, STATUSES, Run
from ptctr_vio.evaluation.scene import Scene
from ptctr_vio.evaluation.spans import blind_spans

MOST_FRAMES, MOST_POINTS = 800, 4000


def viewer_data(
    run: Run, scene: Scene, charts: dict[str, list[Chart]], moments_s: list[float]
) -> dict[str, Any]:
    """A long flight shows some of its frames, each with what was refused since the last."""
    count, table, seconds = len(run.frames), run.frames.table, run.seconds
    stills = run.film.stills if run.film else []
    every = 2 ** int(np.ceil(np.log2(max(count / MOST_FRAMES, 1.0))))
    shown = {*range(0, count, every), *np.searchsorted(seconds, moments_s).tolist(), count - 1}
    frames = sorted(shown | {each.frame for each in stills})
    starts = np.add([-1, *frames[:-1]], 1)
    refusals = np.bitwise_or.reduceat(table["refused"].astype(int), starts).tolist()
    return {
        "frames": [
            _frame(table[index], scene, index, bits) | {"t": round(seconds.item(index), 3)}
            for index, bits in zip(frames, refusals, strict=True)
        ],
        "stills": [_still(each) | {"t": round(seconds.item(each.frame), 3)} for each in stills],
        "layers": [
            [name, list(map(_xy, points[:: len(points) // MOST_POINTS + 1])), form, size]
            for name, (points, form, size) in scene.layers.items()
        ],
        "backdrop": scene.backdrop and _backdrop(scene.backdrop),
        "charts": {
            section: [
                [title, {name: _extremes(line, starts) for name, line in lines.items()}, top]
                for title, lines, top in some
            ]
            for section, some in charts.items()
        },
        "blind": [seconds[list(each)].round(2).tolist() for each in blind_spans(run)],
        "gpsEnds": seconds[scene.gps_ends].tolist(),
        "colours": COLOURS,
    }


def _frame(row: Any, scene: Scene, index: int, refused: int) -> dict[str, Any]:
    of = "place_" * bool(scene.is_on_map and np.isfinite(row["place_var_east"]))
    east, north, both = (row[of + name] for name in ("var_east", "var_north", "cov_east_north"))
    height_m = float(row["height_over_ground_m"])
    variances, axes = np.linalg.eigh([[east, both], [both, north]])
    return {
        "at": _xy(scene.estimate[index]),
        "truth": _xy(scene.truth[index]),
        "axes": np.sqrt(THREE_SIGMA * variances[::-1].clip(0.0)).round(3).tolist(),
        "turn": round(float(np.degrees(np.arctan2(axes[1, 1], axes[0, 1]))), 1),
        "height": None if np.isnan(height_m) else round(height_m, 1),
        "status": STATUSES[int(row["status"])],
        "used": int(row["landmarks_kept"]),
        "refused": [name for bit, name in enumerate(SOURCES) if refused >> bit & 1],
    }


def _still(still: Still) -> dict[str, Any]:
    points = {name: each.ravel().tolist() for name, each in still.points.items()}
    return {"picture": _address(still.jpeg) if still.jpeg else "", "size": still.size, **points}


def _extremes(values: Floats, starts: np.ndarray) -> list[float | None]:
    """The greatest in size from each start to the next, so that no peak is lost."""
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    extremes = np.where(-low > high, low, high).round(3).tolist()
    return [each if np.isfinite(each) else None for each in extremes]


def _backdrop(ground: Mosaic) -> dict[str, Any]:
    grey = np.nan_to_num(0.8 * ground.grey[::-1] + 45.0, nan=244.0).clip(0, 255).astype(np.uint8)
    jpeg = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
    return {"picture": _address(jpeg), "extent": list(map(float, ground.extent_m))}


def _address(jpeg: bytes) -> str:
    return f"data:image/jpeg;base64,{b64encode(jpeg).decode()}"


def _xy(point: complex) -> list[float] | None:
    return [round(point.real, 2), round(point.imag, 2)] if np.isfinite(point) else None
