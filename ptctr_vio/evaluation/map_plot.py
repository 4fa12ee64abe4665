"""The track and its fixes, drawn on the map."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ptctr_vio.errors import BadMessage, InputError
from ptctr_vio.evaluation.run import Run
from ptctr_vio.geodesy import Fix, offsets
from ptctr_vio.maps.grid import Grid
from ptctr_vio.maps.layers import Brightness

CELLS, MOST_PIXELS = 500, 8000  # From the middle to the edge: as drawn, and as read.
MARGIN_M = 600.0
TRACK, FUSED, REFUSED = "#0b62a4", "#2bd46a", "#ff3b30"


def draw_on_map(ax: Axes, run: Run, file: str) -> bool:
    """Tell whether there was anything to draw."""
    table = run.frames.table
    placed = table[np.isfinite(table["latitude_deg"])]
    if len(placed) == 0:
        return False
    start = Fix(placed["latitude_deg"][0], placed["longitude_deg"][0])
    track = offsets(start, placed["latitude_deg"], placed["longitude_deg"])
    middle = complex(track.real.min() + track.real.max(), track.imag.min() + track.imag.max()) / 2
    centre, radius_m = (
        start.moved(middle, 0.0),
        np.abs((track - middle).view(float)).max() + MARGIN_M,
    )
    _backdrop(ax, Grid.around(centre, radius_m / CELLS, radius_m), file)
    track = offsets(centre, placed["latitude_deg"], placed["longitude_deg"]) / 1e3
    kinds = ("fix, accepted", FUSED, "o"), ("fix, refused", REFUSED, "x")
    for frames, (label, colour, mark) in zip(run.frames_with("map"), kinds, strict=True):
        fixes = offsets(
            centre, table["map_latitude_deg"][frames], table["map_longitude_deg"][frames]
        )
        ax.plot(fixes.real / 1e3, fixes.imag / 1e3, mark, ms=4, color=colour, label=label)
    ax.plot(track.real, track.imag, color=TRACK, linewidth=1.3, label="estimate")
    ax.plot(track.real[0], track.imag[0], "o", color="white", mec="black", ms=6, label="start")
    ax.set(xlabel="east, km", ylabel="north, km", aspect="equal")
    ax.set_title("Track on the map", loc="left")
    return True


def _backdrop(ax: Axes, grid: Grid, file: str) -> None:
    try:
        raster = Brightness(Path(file).expanduser())
        if grid.half * grid.cell_m > MOST_PIXELS * raster.pixel_m and not raster.dataset.overviews(
            1
        ):
            return
        grey = raster.on(grid)
    except (InputError, BadMessage):  # The run is worth keeping without it.
        return
    if np.isfinite(grey).any():
        low, high = np.nanpercentile(grey, [1, 99])
        edge_km = (grid.half + 0.5) * grid.cell_m / 1e3
        extent = (-edge_km, edge_km, -edge_km, edge_km)
        ax.imshow(grey, "gray", vmin=low, vmax=high, origin="lower", extent=extent, alpha=0.8)
