"""What the report's time slider needs, as values for its script."""

from base64 import b64encode
from typing import Any

import cv2
import numpy as np

from ptctr_vio.core.measurements import SECOND, Points
from ptctr_vio.evaluation.film import Still
from ptctr_vio.evaluation.mosaic import Mosaic
from ptctr_vio.evaluation.run import SOURCES, STATUSES, Run
from ptctr_vio.evaluation.scene import Scene

MOST_FRAMES, MOST_POINTS = 800, 4000


def viewer_data(run: Run, scene: Scene) -> dict[str, Any]:
    """A long flight shows some of its frames, each with what was refused since the last."""
    count, table = len(run.frames), run.frames.table
    stills = {each.frame: each for each in (run.film.stills if run.film else ())}
    every = 2 ** int(np.ceil(np.log2(max(count / MOST_FRAMES, 1.0))))
    shown = sorted({*range(0, count, every), *stills, count - 1})
    seconds = np.append(0.0, np.cumsum(np.diff(run.frames.stamps).clip(0))) / SECOND
    refusals = np.bitwise_or.reduceat(table["refused"].astype(int), np.add([-1, *shown[:-1]], 1))
    frames = [
        _frame(table[index], scene, index, bits, stills.get(index)) | {"t": seconds.item(index)}
        for index, bits in zip(shown, refusals.tolist(), strict=True)
    ]
    return {
        "frames": frames,
        "estimate": _line(scene.estimate),
        "truth": _line(scene.truth),
        "backdrop": scene.backdrop and _backdrop(scene.backdrop),
    }


def _frame(row: Any, scene: Scene, index: int, refused: int, still: Still | None) -> dict[str, Any]:
    of = "place_" * bool(scene.is_on_map and np.isfinite(row["place_var_east"]))
    east, north, both = (row[of + name] for name in ("var_east", "var_north", "cov_east_north"))
    height_m = float(row["height_over_ground_m"])
    variances, axes = np.linalg.eigh([[east, both], [both, north]])
    return {
        "at": _xy(scene.estimate[index]),
        "truth": _xy(scene.truth[index]),
        "axes": np.sqrt(variances[::-1].clip(0.0)).round(3).tolist(),
        "turn": round(float(np.degrees(np.arctan2(axes[1, 1], axes[0, 1]))), 1),
        "height": None if np.isnan(height_m) else round(height_m, 1),
        "status": STATUSES[int(row["status"])],
        "kept": int(row["landmarks_kept"]),
        "shared": int(row["landmarks_shared"]),
        "refused": [name for bit, name in enumerate(SOURCES) if refused >> bit & 1],
        "still": still and _still(still),
    }


def _still(still: Still) -> dict[str, Any]:
    return {
        "picture": _address(still.jpeg) if still.jpeg else None,
        "size": still.size,
        "kept": still.kept.ravel().tolist(),
        "rejected": still.rejected.ravel().tolist(),
    }


def _backdrop(ground: Mosaic) -> dict[str, Any]:
    grey = np.nan_to_num(0.8 * ground.grey[::-1] + 45.0, nan=244.0).clip(0, 255).astype(np.uint8)
    jpeg = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
    return {"picture": _address(jpeg), "extent": list(map(float, ground.extent_m))}


def _address(jpeg: bytes) -> str:
    return f"data:image/jpeg;base64,{b64encode(jpeg).decode()}"


def _line(points: Points) -> list[list[float] | None]:
    return [_xy(each) for each in points[:: len(points) // MOST_POINTS + 1]]


def _xy(point: complex) -> list[float] | None:
    return [round(point.real, 2), round(point.imag, 2)] if np.isfinite(point) else None
