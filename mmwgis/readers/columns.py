"""The usual names of columns, and how to find one whatever its case, accents and spacing."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

import numpy as np

from mmwgis._arrays import Floats
from mmwgis._wording import listed, quoted
from mmwgis.errors import InputError

_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)|(?<=\d)(?=\D)")
_SPELLED_OUT = str.maketrans({"ß": "ss", "ø": "o", "æ": "ae", "ł": "l", "ı": "i", "đ": "d"})


def without_accents(name: str) -> str:
    """Return a name in plain letters."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return unicodedata.normalize("NFC", "".join(letters))


def words(name: str) -> list[str]:
    """Split a name into plain lower-case words: `centrLat`, `Höhe (m)`, `POLE_HEIGHT`."""
    parts = _WORD_BREAK.split(without_accents(name))
    return [word.lower().translate(_SPELLED_OUT) for word in parts if word]


def key(name: str, without: frozenset[str] = frozenset()) -> str:
    """Return a name as one plain word, less the words in `without`."""
    return "".join(word for word in words(name) if word not in without)


def keys(names: str) -> frozenset[str]:
    """Return the keys of names that are set apart by spaces."""
    return frozenset(key(name) for name in names.split())


LONGITUDES = keys(
    "lon long lng longitude longitud longitudine länge laenge längengrad laengengrad lengtegraad "
    "længdegrad lengdegrad pituusaste długość délka boylam bujur долгота 경도 经度 經度 経度"
)
LATITUDES = keys(
    "lat latitude latitud latitudine breite breitengrad breedtegraad breddegrad leveysaste "
    "szerokość šířka enlem lintang широта 위도 纬度 緯度"
)
EASTINGS = keys("easting eastings east e rechtswert ostwert ost rw este itä")
NORTHINGS = keys("northing northings north n hochwert nordwert nord hw norte pohjoinen")
XS = keys("x xcoord xcoordinate coordx xkoord xpos posx pointx utmx x좌표 좌표x x坐标 x座標")
YS = keys("y ycoord ycoordinate coordy ykoord ypos posy pointy utmy y좌표 좌표y y坐标 y座標")
PLACES = keys(
    "wkt geometry geom the_geom wkt_geom geometrie shape point geopoint geo_point_2d location "
    "position coordinates coords koordinaten coordonnées coordenadas gps latlon latlng latlong "
    "lonlat lnglat longlat latitude_longitude longitude_latitude georeference"
)
NAMES = keys(
    "name label title code nr no number nummer bezeichnung standort nom nombre nome naam nimi navn "
    "namn nazwa název название имя 이름 명칭 번호 관리번호 名称 名前 编号 番号"
)
HEIGHTS = keys(
    "height hgt ht höhe hoehe hauteur altura altezza hoogte korkeus höjd høyde højde wysokość "
    "výška yükseklik высота 높이 高さ 高度"
)

_TELLING = LONGITUDES | LATITUDES | EASTINGS | NORTHINGS | XS | YS | PLACES | NAMES | HEIGHTS
_TELLING |= keys("id station user bounces rsrp sinr snr mcs rate throughput")
_TELLING -= keys("e n no")  # As likely to be a cell's value.
_LONGEST_NAME = 80
_HEIGHT_HINTS = HEIGHTS | keys(
    "h z alt altitude altitud ele elev elevation agl asl amsl cota quota"
)
_NO_HEIGHTS = NAMES | keys(
    "id fid oid gid uid objectid num index idx seq order rank priority count n total type class "
    "category group version status year month day hour age zone district board ward tract block "
    "lot borough region county state precinct zip postcode plz house street floor area length "
    "width perimeter radius range distance dist arm diameter diam dbh girth size weight score "
    "percent pct cost price rent fee freq frequency frq ghz mhz band bandwidth bw channel pci tac "
    "lac mcc mnc cell sector sectors gain loss db dbi bi watt watts wattage volt voltage lumen "
    "speed rate mbps capacity users units population pop angle beamwidth deg hdop vdop pdop sat "
    "accuracy circumference umfang stammumfang circonference perimetro"
)


def usual_names_in(row: Iterable[str]) -> int:
    """Count the different cells of a row that read like the usual names of columns."""
    names = {cell for cell in row if 0 < len(cell) <= _LONGEST_NAME}
    return sum(
        key(name) in _TELLING or (len(parts) <= 3 and not _TELLING.isdisjoint(parts))
        for name, parts in ((name, words(name)) for name in names)
    )


def may_measure(column: str, values_m: Floats, low_m: float, high_m: float) -> bool:
    """Tell whether a column, whose name says nothing else, has the values of such heights."""
    said = [key(column), *words(column)]
    ends = tuple(word for word in _NO_HEIGHTS if len(word) > 3)  # As in ARMLENGTH and ASSETTYPE.
    if any(w in _NO_HEIGHTS or w.startswith(ends) or w.endswith((*ends, "id")) for w in said):
        return False
    known_m = values_m[values_m > 0]
    counts_rows = len(known_m) > 2 and (np.diff(known_m) == 1).all()
    fitting = np.sum((known_m >= low_m) & (known_m <= high_m))
    return bool(fitting > 0.6 * len(known_m) and not counts_rows)


def hints_at_height(column: str) -> bool:
    """Tell whether a name has a word for a height or an elevation in it."""
    name = key(column)
    inside = any(word in name for word in HEIGHTS if len(word) > 3 or not word.isascii())
    return inside or not _HEIGHT_HINTS.isdisjoint(words(column)) or name.endswith(("hgt", "agl"))


def find_column(columns: Iterable[str], wanted: str) -> str | None:
    """Return the column of a name: as typed, else in any letter case, else with any punctuation."""
    names = list(columns)
    for form in (str, lambda name: name.strip().lower(), key):
        if len(alike := [name for name in names if form(name) == form(wanted)]) == 1:
            return alike[0]
    return None


def named_column(columns: Iterable[str], wanted: str, setting: str, source: str) -> str:
    """Return the column that a setting names, or refuse the setting."""
    names = list(columns)
    if column := find_column(names, wanted):
        return column
    by_key = {key(name): name for name in names}
    near = get_close_matches(key(wanted), by_key, 1)
    hint = f" Did you mean {quoted(by_key[near[0]])}?" if near else ""
    raise InputError(
        f"{source} has no column {quoted(wanted)} ({setting}).{hint} "
        f"Its columns are {listed(names, 40) or 'none'}."
    )


def unique_names(header: Sequence[str]) -> list[str]:
    """Name unnamed columns by number, and mark a repeated name with a `*` for each repeat."""
    seen: Counter[str] = Counter()
    names: dict[str, None] = {}
    for number, cell in enumerate(header, 1):
        name = " ".join(cell.split()) or f"column {number}"
        while name + "*" * seen[name] in names:
            seen[name] += 1
        names[name + "*" * seen[name]] = None
    return list(names)
