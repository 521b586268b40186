"""The readers: `memory` of the formats that are held whole, and the accuracy of `surface`."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
import shapely
from rasterio import features
from scipy import ndimage

import mmwgis
from benchmarks.common import print_machine
from mmwgis._report import muted
from mmwgis.geometry.grid import Grid
from mmwgis.readers.site import load_site

_READ = "import sys, mmwgis; mmwgis.read_buildings(sys.argv[1], center=(50, 9))"


def write_town(file: Path, count: int) -> None:
    """Write houses of eight corners, 25 m apart, in the format that the file's name says."""
    turn = np.linspace(0, 2 * np.pi, 9)
    spots = np.transpose(np.divmod(np.arange(count), int(count**0.5))) * 25.0
    rings_m = spots[:, None] + 9 * np.column_stack([np.cos(turn), np.sin(turn)]).round(2)
    rings = (rings_m / (71_700, 111_200) + (9, 50)).round(7).tolist()
    if file.suffix == ".kml":
        placemarks = (
            '<Placemark><ExtendedData><Data name="height"><value>12</value></Data></ExtendedData>'
            "<Polygon><outerBoundaryIs><LinearRing><coordinates>"
            + " ".join(f"{lon},{lat}" for lon, lat in ring)
            + "</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark>"
            for ring in rings
        )
        file.write_text(f"<kml><Document>{''.join(placemarks)}</Document></kml>")
    elif file.name.endswith(".city.json"):
        walls = [[n, (n + 1) % 8, (n + 1) % 8 + 8, n + 8] for n in range(8)]
        faces = [[*range(7, -1, -1)], [*range(8, 16)], *walls]
        shells = ([[[16 * n + at for at in face]] for face in faces] for n in range(count))
        solids = ({"type": "Solid", "lod": "1", "boundaries": [shell]} for shell in shells)
        corners = (rings_m[:, :8] * 100).astype(int).tolist()
        model = {
            "type": "CityJSON",
            "metadata": {"referenceSystem": "EPSG:32632"},
            "transform": {"scale": [0.01] * 3, "translate": [500_000, 5_538_630, 0]},
            "CityObjects": {n: {"type": "Building", "geometry": [s]} for n, s in enumerate(solids)},
            "vertices": [[x, y, z] for ring in corners for z in (0, 1200) for x, y in ring],
        }
        file.write_text(json.dumps(model, separators=(",", ":")))
    else:
        lines = ([{"lat": lat, "lon": lon} for lon, lat in ring] for ring in rings)
        tags = {"building": "yes", "height": "12"}
        ways = [{"type": "way", "id": n, "tags": tags, "geometry": g} for n, g in enumerate(lines)]
        file.write_text(json.dumps({"elements": ways}))


def memory(folder: Path) -> None:
    """Read a 750 m site out of a district's file, and out of one ten times as large. Linux only."""
    print_machine()
    for name in ("town.kml", "town.city.json", "overpass.json"):
        for count in (10_000, 100_000):
            # A child's peak counts this process's memory too, so another one writes the file.
            subprocess.run(
                [sys.executable, "-m", __spec__.name, folder / name, str(count)], check=True
            )
            process = subprocess.Popen([sys.executable, "-W", "ignore", "-c", _READ, folder / name])
            _, status, usage = os.wait4(process.pid, 0)
            assert not status
            print(
                f"{name}, {count:,} buildings, {(folder / name).stat().st_size / 1e6:.0f} MB: "
                f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss / 1e6:.2f} GB"
            )


def surface(folder: Path) -> None:
    """Put Helsinki on hills, with trees, cars and noise, and take its heights back from that."""
    with muted():
        site = load_site(mmwgis.load_scenario("helsinki"))
    grid, random = Grid.covering(site.extent.buffer(150).bounds, 0.5), np.random.default_rng(0)
    x, y = (axis.reshape(grid.shape) for axis in grid.centres(np.arange(grid.rows * grid.columns)))
    ground_m = 30 + 0.03 * (x - x.mean()) + 8 * np.sin(y / 90) * np.cos(x / 130)
    top_m = ground_m.copy()
    for radius_m, height_m in [(5, 13), (1.3, 1.5)] * 2500:
        row, column = random.integers(20, np.array(grid.shape) - 20)
        near = np.s_[row - 14 : row + 15, column - 14 : column + 15]
        out = np.hypot(x[near] - x[row, column], y[near] - y[row, column]) / radius_m
        above_m = height_m * (1 - out**2 / 2 + random.normal(0, 0.04, out.shape)) * (out < 1)
        top_m[near] = np.maximum(top_m[near], ground_m[near] + above_m)
    buildings = site.buildings[site.buildings["base_m"] == 0].sort_values("height_m")
    numbered = zip(buildings.geometry, range(len(buildings)), strict=True)
    owner = features.rasterize(numbered, grid.shape, -1, transform=grid.transform, dtype="int32")
    feet_m = np.array(
        [
            ground_m[grid_box][owner[grid_box] == n].min() if grid_box else np.nan
            for n, grid_box in enumerate(ndimage.find_objects(owner + 1, len(buildings)))
        ]
    )
    roofs_m = feet_m + buildings["height_m"].to_numpy()
    top_m = np.roll(np.where(owner >= 0, roofs_m[owner], top_m), 1, axis=1)  # Half a metre off.
    for name, values_m in (("dsm", top_m + random.normal(0, 0.05, grid.shape)), ("dtm", ground_m)):
        profile = {"height": grid.rows, "width": grid.columns, "count": 1, "dtype": "float32"}
        with rasterio.open(
            folder / f"{name}.tif", "w", crs=site.crs, transform=grid.transform, **profile
        ) as raster:
            raster.write(values_m, 1)
    outdoors = shapely.contains_xy(site.extent, x, y) & (owner < 0)
    footprints = buildings[["geometry"]].reset_index(drop=True)
    for terrain in (folder / "dtm.tif", None):
        with muted():
            scenario = mmwgis.load_scenario(
                "helsinki", buildings=footprints, surface=folder / "dsm.tif", terrain=terrain
            )
            found = load_site(scenario)
        true_m = buildings["height_m"].to_numpy()[found.buildings["id"].astype(int)]
        heights = np.percentile(np.abs(found.buildings["height_m"] - true_m), [50, 95])
        grounds = np.abs(found.ground_m(x[outdoors], y[outdoors]) - ground_m[outdoors])
        print(
            f"{'With' if terrain else 'Without'} terrain, {len(true_m)} prisms: heights are off by "
            f"{heights[0]:.2f} m (median) and {heights[1]:.2f} m (95 %), the ground by "
            f"{np.percentile(grounds, 95):.2f} m (95 %) and {grounds.max():.2f} m (most)"
        )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        write_town(Path(sys.argv[1]), int(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            {"memory": memory, "surface": surface}[sys.argv[1]](Path(scratch))
