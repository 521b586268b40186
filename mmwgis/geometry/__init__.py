"""The model of a place: site, grid, ground and open ground. No files and no settings."""

import os


def _use_rasterios_own_data() -> None:
    """Undo `PROJ_LIB` and its kin, which PostGIS, QGIS and conda set for their own libraries.

    The wheels of pyproj and pyogrio prefer their own data anyway. The variables stay as they are,
    for the programs that the user starts.
    """
    import rasterio
    from rasterio import env

    with rasterio.Env():  # The first one reads the variables again.
        pass
    if folder := env.PROJDataFinder().search_wheel():
        env.set_proj_data_search_path(folder)
    if folder := env.GDALDataFinder().search_wheel():
        env.set_gdal_config("GDAL_DATA", folder)


if {"PROJ_LIB", "PROJ_DATA", "GDAL_DATA"} & os.environ.keys():
    _use_rasterios_own_data()
