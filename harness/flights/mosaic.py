"""A large map, made of copies of a small one."""

from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine

SOURCE = """<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename>
<SourceBand>{band}</SourceBand><SrcRect xOff="0" yOff="0" xSize="{width}" ySize="{height}"/>
<DstRect xOff="{left}" yOff="{top}" xSize="{width}" ySize="{height}"/></SimpleSource>"""


def mosaic(file: Path, folder: Path, side_m: float, decoy: Path | None = None) -> Path:
    """A VRT of copies of a raster, each a file of its own, with the true one in the middle."""
    with rasterio.open(file) as source:
        width, height = source.width, source.height
        across, down = (int(side_m / source.res[0] / side / 2) for side in (width, height))
        across += (2 * across + 1) * (2 * down + 1) * width * height * source.res[
            0
        ] ** 2 < 0.95 * side_m**2
        a, b, c, d, e, f = source.transform[:6]
        corner = Affine(a, b, c - a * across * width, d, e, f - e * down * height)
        places = np.ndindex(2 * across + 1, 2 * down + 1)
        tiles = [(f"{file.stem}_{i}_{j}.tif", i * width, j * height) for i, j in places]
        for index, (name, _, _) in enumerate(tiles):
            (folder / name).symlink_to(decoy if decoy and index != len(tiles) // 2 else file)
        bands = "".join(
            f'<VRTRasterBand dataType="Float32" band="{band}">'
            + "".join(
                SOURCE.format(name=name, band=band, width=width, height=height, left=left, top=top)
                for name, left, top in tiles
            )
            + "</VRTRasterBand>"
            for band in source.indexes
        )
        size = f'rasterXSize="{(2 * across + 1) * width}" rasterYSize="{(2 * down + 1) * height}"'
        place = f"<SRS>{source.crs.to_wkt()}</SRS>"
        place += f"<GeoTransform>{str(corner.to_gdal())[1:-1]}</GeoTransform>"
    (path := folder / f"{file.stem}.vrt").write_text(
        f"<VRTDataset {size}>{place}{bands}</VRTDataset>"
    )
    return path
