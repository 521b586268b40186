"""Read values back from a run's folder."""

from pathlib import Path

import rasterio
from rasterio.errors import RasterioError

from mmwgis.errors import InputError


def raster_values(folder: Path, x: float, y: float) -> dict[str, float | None]:
    """Return each stored raster's value at a point of the working CRS; None for nodata."""
    values: dict[str, float | None] = {}
    for file in sorted((folder / "rasters").glob("*.tif")):
        try:
            with rasterio.open(file) as raster:
                (sample,) = raster.sample([(x, y)], indexes=1, masked=True)
        except RasterioError as error:
            raise InputError(
                f"{file} cannot be read ({error}). Run the folder's scenario.toml again."
            ) from None
        values[file.stem] = sample.tolist()[0]
    return values
