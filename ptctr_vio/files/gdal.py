"""GDAL, kept off the network."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import rasterio
from rasterio.errors import NotGeoreferencedWarning

from ptctr_vio.core.errors import InputError

_ONLINE_DRIVERS = (
    "HTTP WMS WMTS WCS WFS OAPIF OGCAPI CSW DAAS EEDA EEDAI PLMOSAIC PLSCENES STACIT STACTA "
    "NGW GTI GDALG GeoJSON GeoJSONSeq TopoJSON ESRIJSON MVT netCDF HDF5 HDF5Image "
    "PostGISRaster PostgreSQL MySQL MSSQLSpatial ODBC OGR_OGDI TileDB JPIPKAK ECW"
)
_OFFLINE = {
    "GDAL_CACHEMAX": 32 * 2**20,
    "GDAL_MAX_DATASET_POOL_SIZE": 16,
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    **dict.fromkeys(("GDAL_HTTP_PROXY", "GDAL_HTTPS_PROXY"), "none://none"),  # curl refuses it.
}


@contextmanager
def _environment(**changes: str) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def offline() -> Iterator[None]:
    """Hold this while reading.

    A raster can name others in many ways, and GDAL opens those with any driver that it has. So it
    gets none that can fetch, and its own file systems meet a proxy that fails, for every host.
    """
    environment = _environment(GDAL_SKIP=_ONLINE_DRIVERS, no_proxy="", NO_PROXY="")
    with environment, rasterio.Env(**_OFFLINE) as gdal, warnings.catch_warnings():
        if gdal.drivers().keys() & _ONLINE_DRIVERS.split():
            raise InputError("no map is opened: this program has loaded GDAL's network drivers")
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


# rasterio 1.3 loads the drivers in each Env, and later ones only in a process's first.
with _environment(GDAL_SKIP=_ONLINE_DRIVERS), rasterio.Env():
    pass
