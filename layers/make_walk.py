"""Remake `helsinki_walk.csv`, the tutorial's made-up walk test: `python layers/make_walk.py`."""

from pathlib import Path

import numpy as np
import shapely
from geopandas import GeoSeries
from pandas import DataFrame
from rasterio.transform import rowcol
from scipy.ndimage import gaussian_filter1d

import mmwgis

STEP_M, OFFSET_DB, SPREAD_DB, GPS_ERROR_M, WEAKEST_DBM = 3, -5, 4, 1.5, -125


def main() -> None:
    """Walk the streets of the tutorial's first run, and log a weaker, noisy RSRP."""
    result = mmwgis.run("helsinki", size=400, preset="nr-28ghz", bs_density=25, mac="su")
    random = np.random.default_rng(0)
    # A path round corners hugs the walls, as a pavement does.
    routes = result.paths.query("kind == 'corner' and length_m < 300").geometry
    walks = routes.sample(8, random_state=0).segmentize(STEP_M)
    places = shapely.get_coordinates(walks.to_numpy())
    places += random.normal(0, GPS_ERROR_M, places.shape)
    levels = result.rasters["rsrp_dbm"]
    rows, columns = np.clip(rowcol(result.transform, *places.T), 0, len(levels) - 1)
    shadowing = gaussian_filter1d(random.normal(size=len(places)), 1.5)
    rsrp_dbm = levels[rows, columns] + OFFSET_DB + SPREAD_DB * shadowing / shadowing.std()
    degrees = GeoSeries(shapely.points(places), crs=result.crs).to_crs(4326)
    log = DataFrame({"lat": degrees.y.round(6), "lon": degrees.x.round(6), "ss_rsrp": rsrp_dbm})
    log = log[rsrp_dbm > WEAKEST_DBM].round({"ss_rsrp": 0}).astype({"ss_rsrp": int})
    log.to_csv(Path(__file__).with_name("helsinki_walk.csv"), index=False)


if __name__ == "__main__":
    main()
