import numpy as np
import pytest
import rasterio
import shapely
from PIL import Image

from mmwgis.geometry.grid import Grid
from tests.support.footprints import CENTER, UTM, X, Y, houses, write

AT = f"{CENTER[1]},{CENTER[0] - 0.0001}"


def words(text):
    return " ".join(text.split())


def write_raster(file, ground_m, roofs_m):
    grid = Grid(X - 200, Y + 200, 200, 200, 2)
    built = shapely.contains_xy(houses().union_all(), *grid.centres(np.arange(40_000)))
    profile = {"width": 200, "height": 200, "count": 1, "dtype": "float32", "crs": UTM}
    with rasterio.open(file, "w", transform=grid.transform, **profile) as raster:
        raster.write((ground_m + roofs_m * built).reshape(1, 200, 200))


def test_footprints(cli, tmp_path):
    frame = houses(
        height_ft=[30, 40, 50, 60], status=["", "", "", "demolished"], owner=list("abcd")
    )
    write(frame, tmp_path / "city.gpkg", layer="buildings")
    write(houses(), tmp_path / "city.gpkg", layer="parcels")
    status, out, _ = cli("check", "city.gpkg")
    assert status == 0
    for line in (
        "city.gpkg: buildings Layer buildings CRS EPSG:32632",
        "heights in feet",
        "(80 × 20 m)",
        "Columns used height_ft, status Passed over owner",
        "Heights 9.1 to 15.2 m, median 12.2",
        "1 demolished",
    ):
        assert line in words(out)
    assert [file.name for file in tmp_path.iterdir()] == ["city.gpkg"]


@pytest.mark.parametrize(
    ("name", "text", "kind", "fact"),
    [
        ("a.csv", f"lon,lat,hba\n{AT},9", "stations", "Passed over hba"),
        ("my_users.csv", f"lon,lat\n{AT}", "users", "Read 1 user"),
        ("fiber.csv", f"lon,lat,capacity\n{AT},10G", "fibre", "used lon, lat, capacity"),
        ("a.csv", f"lon,lat,species,height\n{AT},Tilia,7", "trees", "Heights all 7 m"),
        ("a.csv", f"lon,lat,RSRP,PCI\n{AT},-91,5", "measurements", "RSRP, all -91 dBm"),
        ("a.csv", f"lon,lat,RSRP,act\n{AT},-91,LTE", "measurements", "`calibrate` refuses"),
        ("a.csv", "sinr_db,rate_mbps\n2,100\n12,900", "rates", "100 to 900 Mbit/s"),
        ("a.csv", f'shape_text\n"{houses().to_crs(4326).geometry[0]}"', "buildings", "all 15 m"),
        ("area.geojson", houses(1).to_crs(4326).to_json(), "area", "0.0004 km²"),
    ],
    ids=lambda value: value[:12],
)
def test_a_file_is_taken_for_what_it_holds(cli, tmp_path, name, text, kind, fact):
    (tmp_path / name).write_text(text)
    status, out, _ = cli("check", name)
    assert (status, out.splitlines()[0]) == (0, f"{name}: {kind}")
    assert fact in words(out)


def test_rasters_are_held_against_the_footprints_and_drawn(cli, tmp_path):
    write(houses(4), tmp_path / "city.gpkg")
    write_raster(tmp_path / "scan.tif", 100, 20)
    out = words(cli("check", "scan.tif", "city.gpkg", "--size", "100", "-o", "map.png").out)
    assert "scan.tif: surface" in out
    assert "Heights of 4 buildings are from the surface, not the default: median 20.0 m" in out
    assert "gives no heights" not in out
    colours = np.array(Image.open(tmp_path / "map.png").convert("RGB"))
    assert (np.abs(colours - (253, 231, 36)) < 3).all(
        axis=2
    ).sum() > 5000  # The highest colour of the scale.
    (tmp_path / "scan.tif").rename(tmp_path / "dem.tif")
    assert "looks like a surface" in words(cli("check", "dem.tif", "city.gpkg").out)
    assert "100 to 120 m" in cli("check", "dem.tif", "--as", "surface").out


def test_homes_are_read_into_the_footprints(cli, tmp_path):
    write(houses(id=list("abcd")), tmp_path / "city.gpkg")
    (tmp_path / "a.csv").write_text("building,dwellings\na,3\nc,5")
    assert "Read 8 dwellings in 2 buildings" in cli("check", "a.csv", "city.gpkg").out
    assert "give the footprints too" in cli("check", "a.csv").out


def test_roads_and_an_area_are_checked(cli, tmp_path):
    lines = [shapely.LineString([(X - 50, Y - n), (X + 50, Y - n)]) for n in (5, 9)]
    write(houses(highway=["primary", "footway"]).set_geometry(lines, crs=UTM), tmp_path / "a.gpkg")
    write(houses(1), tmp_path / "b.gpkg")
    assert "a.gpkg: roads" in (out := words(cli("check", "a.gpkg").out))
    assert "Read 1 road" in out
    assert "b.gpkg: area" in cli("check", "b.gpkg", "--as", "area").out


def test_a_refused_file_does_not_stop_the_others(cli, tmp_path):
    (tmp_path / "a.csv").write_text(f"lon,lat,height\n{AT},tall")
    write(houses(), tmp_path / "city.gpkg")
    (tmp_path / "plan.toml").write_text('buildings.files = ["city.gpkg"]')
    status, out, err = cli("check", "a.csv", "gone.gpkg", "plan.toml")
    assert (status, "refuse a.csv, gone.gpkg" in err) == (2, True)
    assert "line 2: 'tall'" in out
    assert "Read 4 buildings" in out


def test_a_run_keeps_what_it_took_from_a_surface(cli, tmp_path):
    import mmwgis

    write(houses(4), tmp_path / "city.gpkg")
    write_raster(tmp_path / "scan.tif", 100, 20)
    options = (
        "--size",
        "60",
        "--bs-density",
        "300",
        "--mac",
        "su",
        "--set",
        "surface.trees=true",
        "-o",
        "out",
    )
    assert cli("run", "--buildings", "city.gpkg", "--surface", "scan.tif", *options).status == 0
    (tmp_path / "scan.tif").unlink()
    kept = mmwgis.run(tmp_path / "out").buildings
    assert kept[["height_m", "height_source"]].to_numpy().tolist() == [[20, "surface"]] * 4


def test_lines_are_taken_for_roads_and_drawn(cli, tmp_path):
    write(houses(), tmp_path / "city.gpkg")
    line = shapely.LineString([(X - 40, Y - 5), (X + 90, Y - 5)])
    write(houses()[:1].set_geometry([line], crs=UTM), tmp_path / "lines.gpkg")
    status, out, _ = cli("check", "city.gpkg", "lines.gpkg", "-o", "map.png")
    assert status == 0
    assert "lines.gpkg: roads" in words(out)
    assert "Read 1 road from" in words(out)
    assert (tmp_path / "map.png").stat().st_size
