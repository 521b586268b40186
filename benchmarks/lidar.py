"""Fixed links against a real survey's raw points, and the reading of large clouds.

python -m benchmarks.lidar delft FOLDER   The AHN3 cut of Delft: its LAZ files and footprints
python -m benchmarks.lidar reading        Made-up clouds of 12.5 to 50 million points
"""

import sys
import tempfile
import warnings
from pathlib import Path

import geopandas
import laspy
import numpy as np
import shapely
from pyproj import CRS
from scipy.spatial import KDTree

import mmwgis
from benchmarks.common import command, print_machine

NEAR_M, OVER_THE_ROOF_M = 0.25, 3.0
_CHUNK_POINTS = 2_500_000


def raw_points(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the (n, 3) points of a folder's clouds, less noise, and their classes."""
    clouds = [laspy.read(file) for file in sorted(folder.glob("*.laz"))]
    kind = np.concatenate([cloud.classification for cloud in clouds])
    kept = ~np.isin(kind, (7, 18))
    return np.vstack([cloud.xyz for cloud in clouds])[kept], kind[kept]


def masts(footprints: geopandas.GeoDataFrame, points: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Return (4, 3) x, y and height above ground: over the highest roof in each quarter."""
    roofs, ground = points[kind == 6], points[kind == 2]
    roofs = roofs[shapely.contains_xy(footprints.buffer(-1).union_all(), *roofs[:, :2].T)]
    quarter = (roofs[:, :2] > np.median(roofs[:, :2], axis=0)) @ [1, 2]
    tops = np.array([(own := roofs[quarter == one])[own[:, 2].argmax()] for one in range(4)])
    tops[:, 2] += OVER_THE_ROOF_M - ground[KDTree(ground[:, :2]).query(tops[:, :2])[1], 2]
    return tops


def delft_figures(folder: Path, *, sight_lines: bool = True) -> dict[str, float]:
    """Return the share of homes passed, and how their links fare against the raw points."""
    footprints = geopandas.read_file(folder / "delft_footprints.gpkg")
    points, kind = raw_points(folder)
    x, y, height_m = masts(footprints, points, kind).T
    stations = geopandas.GeoDataFrame(
        {"height_m": height_m}, geometry=shapely.points(x, y), crs=footprints.crs
    )
    settings = {"surface.input_crs": "EPSG:28992", "surface.sight_lines": sight_lines}
    with warnings.catch_warnings(action="ignore"):
        homes = mmwgis.run(
            buildings=footprints, size=240, surface=folder, stations=stations,
            preset="mesh-60ghz", settings=settings,
        ).homes  # fmt: skip
    tree, roofs = KDTree(points), points[kind == 6]
    in_plan, cut, under, masts_m = KDTree(roofs[:, :2]), [], [], []
    for line in homes["path"][homes["passed"]]:
        station, home = shapely.get_coordinates(line, include_z=True)
        along = np.linspace(station, home, int(np.linalg.norm(home - station) / 0.05))
        cut.append(len(set().union(*tree.query_ball_point(along, NEAR_M))) >= 3)
        masts_m.append(home[2] - roofs[in_plan.query_ball_point(home[:2], 0.5), 2].max(initial=0))
        under.append(masts_m[-1] < 0)
    return {
        "passed": homes["passed"].mean(),
        "near three points": np.mean(cut),
        "under a roof": np.mean(under),
        "median mast, m": np.median(masts_m),
    }


def write_cloud(file: Path, count: int, side_m: float) -> None:
    """Write a LAZ of level ground with a block of 20 m in each square of 50."""
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales, header.offsets = [0.01] * 3, [500_000, 5_500_000, 0]
    header.add_crs(CRS.from_epsg(32632))
    random = np.random.default_rng(0)
    with laspy.open(file, "w", header=header) as writer:
        for _ in range(count // _CHUNK_POINTS):
            east, north = random.uniform(0, side_m, (2, _CHUNK_POINTS))
            roof = (east % 50 < 20) & (north % 50 < 20)
            chunk = laspy.ScaleAwarePointRecord.zeros(_CHUNK_POINTS, header=header)
            chunk.x, chunk.y, chunk.z = 500_000 + east, 5_500_000 + north, 100 + 12 * roof
            chunk.classification = np.where(roof, 6, 2)
            writer.write_points(chunk)


def reading(side_m: int = 2000) -> None:
    """Print the time and memory of a whole run on ever denser clouds of one square."""
    x, y = np.mgrid[0:side_m:50, 0:side_m:50].reshape(2, -1) + np.array([[500_000], [5_500_000]])
    blocks = geopandas.GeoDataFrame(geometry=shapely.box(x, y, x + 20, y + 20), crs=32632)
    for count in 12_500_000, 25_000_000, 50_000_000:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            blocks.to_file(folder / "blocks.gpkg")
            write_cloud(folder / "cloud.laz", count, side_m)
            done = command([
                "run", f"--buildings={folder / 'blocks.gpkg'}", f"--size={side_m - 50}",
                f"--surface={folder / 'cloud.laz'}", "--preset=mesh-60ghz", "--only=tables",
                "-o", str(folder / "out"),
            ])  # fmt: skip
        print(f"{count:,} points: {done.seconds:.1f} s, {done.memory_gb:.2f} GB")


if __name__ == "__main__":
    print_machine()
    if sys.argv[1:] == ["reading"]:
        reading()
    else:
        for name, on in ("On the surface", True), ("On prisms", False):
            figures = delft_figures(Path(sys.argv[2]), sight_lines=on)
            print(f"{name}: {', '.join(f'{key} {value:.3f}' for key, value in figures.items())}")
