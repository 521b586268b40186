"""The model of a place: site, grid, ground and open ground. No files and no settings."""

import os

_VARIABLES = {"PROJ_LIB", "PROJ_DATA", "GDAL_DATA"}


def _use_rasterios_own_data() -> None:
    """Undo `PROJ_LIB` and its kin, which PostGIS, QGIS and conda set for their own libraries.

    The wheels of pyproj and pyogrio prefer their own data anyway. Rasterio looks into `os.environ`
    whenever it opens a file, so the variables leave that, but stay set for programs started later.
    """
    from rasterio import env

    if folder := env.PROJDataFinder().search_wheel():
        for name in _VARIABLES & os.environ.keys():
            os.putenv(name, os.environ.pop(name))
        env.set_proj_data_search_path(folder)


if _VARIABLES & os.environ.keys():
    _use_rasterios_own_data()
