import itertools
import json
import zipfile

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from mmwgis.errors import InputError
from mmwgis.scenario import limits
from tests.support.footprints import UTM, box, houses, load


def block(footprint, bottom, top):
    ring = shapely.get_coordinates(footprint)
    walls = [
        [(*a, bottom), (*b, bottom), (*b, top), (*a, top)] for a, b in itertools.pairwise(ring)
    ]
    return walls + [[(*point, z) for point in ring[:-1]] for z in (bottom, top)]


# A house, a church of two parts, and a tower and podium in one solid, on ground 100 m high.
TOWN = {
    "house": [block(box(0, 0, 10, 10), 100, 108)],
    "church": [block(box(20, 0, 40, 10), 100, 112), block(box(40, 0, 50, 10), 100, 140)],
    "office": [
        block(box(60, 0, 90, 10), 100, 106)
        + block(box(80, 0, 90, 10), 106, 150)[:4]
        + block(box(80, 0, 90, 10), 106, 150)[5:]
    ],
}


def assert_the_town(loaded):
    assert [loaded.roof_m(east, 5) for east in (5, 15, 30, 45, 70, 85)] == [8, 0, 12, 40, 6, 50]
    whole = loaded.site.whole_buildings
    assert dict(zip(whole["id"], whole["height_m"], strict=True)) == {
        "house": 8,
        "church": 40,
        "office": 50,
    }


def cityjson(town):
    vertices, objects = [], {}

    def solid(faces, lod):
        shell = []
        for face in faces:
            shell.append([list(range(len(vertices), len(vertices) + len(face)))])
            vertices.extend(np.round((np.array(face) - [476_000, 5_550_000, 0]) * 1000).tolist())
        return {"type": "Solid", "lod": lod, "boundaries": [shell]}

    for name, parts in town.items():
        children = [f"{name}-{n}" for n in range(len(parts))]
        objects[name] = {"type": "Building", "children": children}
        for child, faces in zip(children, parts, strict=True):
            rough = solid(block(box(0, 0, 99, 99), 0, 1), "1.2")
            shapes = [rough, solid(faces, "2.2")]
            objects[child] = {"type": "BuildingPart", "parents": [name], "geometry": shapes}
    objects["tree"] = {"type": "SolitaryVegetationObject", "geometry": [rough]}
    return {"CityObjects": objects, "vertices": vertices}


HEADER = {
    "type": "CityJSON",
    "transform": {"scale": [0.001] * 3, "translate": [476_000, 5_550_000, 0]},
    "metadata": {"referenceSystem": "https://www.opengis.net/def/crs/EPSG/0/32632"},
}


def citygml(srs_name, convert=lambda x, y: (x, y), extra=""):
    def body(faces):
        lists = [
            " ".join(f"{v}" for x, y, z in [*f, f[0]] for v in (*convert(x, y), z)) for f in faces
        ]
        polygons = "".join(
            f"<g:Polygon><g:exterior><g:LinearRing><g:posList>{numbers}</g:posList>"
            "</g:LinearRing></g:exterior></g:Polygon>"
            for numbers in lists
        )
        return (
            f"{extra}<b:boundedBy><b:lod2MultiSurface>{polygons}</b:lod2MultiSurface></b:boundedBy>"
        )

    members = ""
    for name, (own, *parts) in TOWN.items():
        inner = "".join(f"<b:BuildingPart>{body(part)}</b:BuildingPart>" for part in parts)
        members += f'<b:Building g:id="{name}">{body(own)}{inner}</b:Building>'
    return (
        '<CityModel xmlns:b="http://www.opengis.net/citygml/building/2.0" '
        'xmlns:g="http://www.opengis.net/gml">'
        f'<g:Envelope srsName="{srs_name}"/>{members}</CityModel>'
    )


def in_poland(tmp_path, srs_name, north_first, wound=True):
    """A house whose coordinates fit EPSG:2180 in both orders, and its place."""
    *walls, floor, roof = block(shapely.box(637_400, 486_700, 637_410, 486_730), 100, 112)
    faces = [*walls, floor[::-1] if wound else floor, roof]
    order = [1, 0, 2] if north_first else [0, 1, 2]
    rings = "".join(
        "<Polygon><LinearRing><posList>"
        + " ".join(map(str, np.array([*face, face[0]])[:, order].ravel()))
        + "</posList></LinearRing></Polygon>"
        for face in faces
    )
    (file := tmp_path / "a.gml").write_text(
        f'<CityModel><Envelope srsName="{srs_name}"/>'
        f"<Building><lod1Solid>{rings}</lod1Solid></Building></CityModel>"
    )
    return file, Transformer.from_crs(2180, 4326, always_xy=True).transform(637_405, 486_715)[::-1]


@pytest.mark.parametrize("north_first", [False, True])
@pytest.mark.parametrize("srs_name", ["EPSG:2180", "urn:ogc:def:crs:EPSG::2180"])
def test_a_model_that_fits_both_orders_of_axes_is_not_mirrored(tmp_path, srs_name, north_first):
    def east_edge(loaded):
        return round(loaded.site.buildings.to_crs(2180).total_bounds[2])

    file, center = in_poland(tmp_path, srs_name, north_first)
    by_its_faces = load(file, site={"center": None})
    assert east_edge(by_its_faces) == 637_410
    assert f"read with {'north' if north_first else 'east'} first" in by_its_faces.warned
    wrong = load(
        file, site={"center": None}, axis_order=f"{'east' if north_first else 'north'}-first"
    )
    assert east_edge(wrong) == 486_730
    file, _ = in_poland(tmp_path, srs_name, north_first, wound=False)
    by_the_site = load(file, site={"center": center})
    assert east_edge(by_the_site) == 637_410
    assert "order of axes" not in by_the_site.warned + wrong.warned


def test_the_heights_of_citygml_3(tmp_path):
    def height(high, low, value):
        return (
            f"<height><Height><highReference>{high}</highReference><lowReference>{low}"
            f'</lowReference><value uom="ft">{value}</value></Height></height>'
        )

    ring = " ".join(f"{x} {y} 90" for x, y in shapely.get_coordinates(box(0, 0, 9, 9)))
    heights = [
        height("generalEave", "lowestGroundPoint", 30),
        height("topOfConstruction", "bottomOfConstruction", 70),
        height("topOfConstruction", "lowestGroundPoint", 50),
    ]
    (tmp_path / "a.gml").write_text(
        f'<CityModel><Envelope srsName="{UTM}"/><Building>{"".join(heights)}<lod0MultiSurface>'
        f"<Polygon><LinearRing><posList>{ring}</posList></LinearRing></Polygon></lod0MultiSurface>"
        "</Building></CityModel>"
    )
    assert load(tmp_path / "a.gml").heights_m == [15.24]


def test_cityjson(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(cityjson(TOWN) | HEADER))
    assert_the_town(load(tmp_path / "a.json"))
    assert_the_town(load(tmp_path / "a.json", site={"center": None}))


def test_a_sequence_of_cityjson_features(tmp_path):
    lines = [HEADER | {"CityObjects": {}, "vertices": []}]
    lines += [{"type": "CityJSONFeature"} | cityjson({name: TOWN[name]}) for name in TOWN]
    (tmp_path / "a.city.jsonl").write_text("\n".join(map(json.dumps, lines)))
    assert_the_town(load(tmp_path / "a.city.jsonl"))


def test_cityjson_without_a_crs_or_with_flaws(tmp_path, monkeypatch):
    file = tmp_path / "a.json"
    file.write_text(json.dumps(cityjson(TOWN) | HEADER | {"metadata": {}}))
    with pytest.raises(InputError, match="--input-crs"):
        load(file)
    assert_the_town(load(file, input_crs=UTM))
    monkeypatch.setattr(limits, "MAX_JSON_BYTES", 100)
    with pytest.raises(InputError, match="the limit"):
        load(file)


def test_one_malformed_building_does_not_stop_the_run(tmp_path):
    model = cityjson(TOWN | {"shed": [block(box(0, 20, 5, 25), 100, 103)]}) | HEADER
    model["CityObjects"]["shed-0"]["geometry"][1]["boundaries"] = [[[[0, 1, 10**6]]]]
    (tmp_path / "a.json").write_text(json.dumps(model))
    shed = '<b:Building g:id="shed"><b:lod1Solid><g:Polygon><g:LinearRing><g:posList>1 x'
    shed += "</g:posList></g:LinearRing></g:Polygon></b:lod1Solid></b:Building></CityModel>"
    (tmp_path / "a.gml").write_text(citygml(UTM).replace("</CityModel>", shed))
    for name in ("a.json", "a.gml"):
        assert_the_town(loaded := load(tmp_path / name))
        assert "1 without a usable shape (id shed)" in loaded.warned


@pytest.mark.parametrize(
    ("srs_name", "code", "north_first"),
    [
        ("urn:adv:crs:ETRS89_UTM32*DE_DHHN2016_NH", 25832, False),
        ("urn:ogc:def:crs,crs:EPSG:6.12:25832,crs:EPSG:6.12:5783", 25832, False),
        ("http://www.opengis.net/def/crs/EPSG/0/4979", 4326, True),
        ("EPSG:31467", 31467, True),
        ("EPSG:31467", 31467, False),
    ],
)
def test_citygml_in_any_crs_and_order_of_axes(tmp_path, srs_name, code, north_first):
    convert = Transformer.from_crs(UTM, code, always_xy=not north_first).transform
    (tmp_path / "a.gml").write_text(citygml(srs_name, convert))
    assert_the_town(load(tmp_path / "a.gml"))


def test_a_stated_height_tells_how_much_of_a_model_is_underground(tmp_path):
    extra = '<b:measuredHeight uom="m">5</b:measuredHeight>'
    (tmp_path / "a.gml").write_text(citygml(UTM, extra=extra))
    assert load(tmp_path / "a.gml").roof_m(5, 5) == 5


def test_citygml_cut_short(tmp_path):
    (tmp_path / "a.gml").write_text(citygml(UTM).removesuffix("</CityModel>"))
    with pytest.raises(InputError, match="cut short"):
        load(tmp_path / "a.gml")


def test_plateau_is_read_from_the_tiles_on_the_site(tmp_path):
    model = citygml("EPSG:4979", Transformer.from_crs(UTM, 4326).transform)
    corners = "><g:lowerCorner>{} 0</g:lowerCorner><g:upperCorner>{} 9</g:upperCorner></g:Envelope>"
    unread = "<broken></CityModel>"
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("bldg/1_bldg.gml", model.replace("/>", corners.format("50 8", "51 9"), 1))
        far = model.replace("/>", corners.format("52 8", "53 9"), 1)
        archive.writestr("bldg/2_bldg.gml", far.replace("</CityModel>", unread))
        archive.writestr("dem/1_dem.gml", model.replace("</CityModel>", unread))
        archive.writestr("index.geojson", houses().to_json(to_wgs84=True))
    assert_the_town(load(tmp_path / "a.zip"))
