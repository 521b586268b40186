"""A few houses in any format, and a way to load them while listening."""

import json
import zipfile
from dataclasses import dataclass
from xml.sax.saxutils import quoteattr

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pyproj import Transformer

from mmwgis import _report
from mmwgis.geometry.site import Site
from mmwgis.readers.site import load_site
from mmwgis.scenario.settings import Scenario

UTM = "EPSG:32632"
X, Y = 476_000, 5_550_000
TO_DEGREES = Transformer.from_crs(UTM, 4326, always_xy=True).transform
CENTER = TO_DEGREES(X, Y)[::-1]
HEIGHTS_M = [9.0, 12.5, 21.0, 30.0]


def box(west, south, east, north):
    """A rectangle given in metres from the centre."""
    return shapely.box(X + west, Y + south, X + east, Y + north)


def houses(count=None, **columns):
    """A row of houses, each 20 m square, with the columns given or else with heights."""
    if count is None:
        columns = columns or {"height": HEIGHTS_M}
        count = len(next(iter(columns.values())))
    shapes = [box(30 * n - 50, 0, 30 * n - 30, 20) for n in range(count)]
    return GeoDataFrame(columns, geometry=shapes, crs=UTM)


def write(frame, file, **options):
    file.parent.mkdir(parents=True, exist_ok=True)
    if file.suffix == ".parquet":
        frame.to_parquet(file, **options)
    elif file.suffix == ".csv":
        frame.to_crs(4326).to_wkt(rounding_precision=-1).to_csv(file, index=False, **options)
    elif file.suffix == ".kml":
        frame.to_file(file, driver="LIBKML")
    else:
        frame.to_file(file, **options)
    return file


def zipped(folder, file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in sorted(folder.rglob("*")):
            archive.write(member, member.relative_to(folder))
    return file


class Transcript(_report.Listener):
    def __init__(self):
        self.notes, self.warnings = [], []

    def note(self, message):
        self.notes.append(message)

    def warn(self, message):
        self.warnings.append(message)


@dataclass
class Loaded:
    site: Site
    said: str
    warned: str

    @property
    def heights_m(self):
        """From west to east."""
        buildings = self.site.buildings
        return buildings["height_m"].iloc[np.argsort(buildings.centroid.x)].round(3).tolist()

    def spans_m(self, east, north):
        """The base and top of each prism over a spot given in metres from the centre."""
        buildings = self.site.buildings.to_crs(UTM)
        over = buildings[buildings.contains(shapely.Point(X + east, Y + north))]
        return sorted(zip(over["base_m"], over["height_m"], strict=True))

    def roof_m(self, east, north):
        """The height of what stands on the ground at a spot; 0 on open ground."""
        return max((top for base, top in self.spans_m(east, north) if base == 0), default=0)

    def is_outdoors(self, east, north):
        return self.site.outdoors.ravel()[self.site.grid.cells_at(X + east, Y + north)]


def scenario(*files, site=None, sections=None, **buildings):
    site = {"center": CENTER, "size_m": 400, "cell_m": 5, **(site or {})}
    return Scenario(site=site, buildings={"files": files, **buildings}, **(sections or {}))


def load(*files, **settings):
    with _report.listening(heard := Transcript()):
        site = load_site(scenario(*files, **settings))
    return Loaded(site, "\n".join(heard.notes + heard.warnings), "\n".join(heard.warnings))


def assert_the_houses(loaded):
    assert loaded.heights_m == HEIGHTS_M
    found = loaded.site.buildings.to_crs(UTM)
    assert found.union_all().symmetric_difference(houses().union_all()).area < 5


class Osm:
    """A small OpenStreetMap, written in each of its formats."""

    def __init__(self):
        self.nodes, self.ways, self.relations = {}, [], []

    def way(self, points, tags=None):
        points = shapely.get_coordinates(points) if hasattr(points, "area") else points
        spots = [tuple(round(value, 7) for value in TO_DEGREES(*point)) for point in points]
        nodes = [self.nodes.setdefault(spot, len(self.nodes) + 1) for spot in spots]
        key = len(self.ways) + 1
        self.ways.append({"type": "way", "id": key, "nodes": nodes, "tags": tags or {}})
        return key

    def relation(self, tags, **roles):
        members = [{"type": "way", "ref": w, "role": role} for role in roles for w in roles[role]]
        key = len(self.relations) + 1
        self.relations.append({"type": "relation", "id": key, "members": members, "tags": tags})

    def reply(self, inline=False):
        nodes = {n: {"lon": lon, "lat": lat} for (lon, lat), n in self.nodes.items()}
        if not inline:
            listed = [{"type": "node", "id": n, **spot} for n, spot in nodes.items()]
            return {"elements": self.relations + self.ways + listed}
        lines = {way["id"]: [nodes.get(n) for n in way["nodes"]] for way in self.ways}
        ways = [{**way, "geometry": lines[way["id"]]} for way in self.ways if way["tags"]]
        relations = [
            {**r, "members": [{**m, "geometry": lines.get(m["ref"], [])} for m in r["members"]]}
            for r in self.relations
        ]
        return {"elements": ways + relations}

    def xml(self):
        lines = [f'<node id="{n}" lon="{x}" lat="{y}"/>' for (x, y), n in self.nodes.items()]
        for one in self.ways + self.relations:
            lines.append(f'<{one["type"]} id="{one["id"]}">')
            lines += [f'<nd ref="{node}"/>' for node in one.get("nodes", ())]
            for member in one.get("members", ()):
                lines.append(f'<member type="way" ref="{member["ref"]}" role="{member["role"]}"/>')
            lines += [f'<tag k="{k}" v={quoteattr(v)}/>' for k, v in one["tags"].items()]
            lines.append(f"</{one['type']}>")
        return '<?xml version="1.0"?>\n<osm version="0.6">\n' + "\n".join(lines) + "\n</osm>\n"

    def write(self, folder, kind):
        if "json" in kind:
            file = folder / "reply.json"
            file.write_text(json.dumps(self.reply("inline" in kind)), encoding="utf-8")
            return file
        file = folder / "map.osm"
        file.write_text(self.xml(), encoding="utf-8")
        if kind == "xml":
            return file
        import osmium

        with osmium.SimpleWriter(folder / "map.osm.pbf") as writer:
            osmium.apply(file, writer)
        return folder / "map.osm.pbf"
