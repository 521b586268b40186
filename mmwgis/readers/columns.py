"""Columns declared by meaning, and names compared whatever their case, accents and spacing."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

import numpy as np

from mmwgis._arrays import Bools, Floats
from mmwgis._wording import listed, quoted
from mmwgis.errors import InputError
from mmwgis.readers.numbers import parse_heights_m, split_units

NO_COLUMN = "none"
"""As a setting's value, says that no column means what the setting asks for."""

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


def any_of(names: str | frozenset[str]) -> str:
    """Return a pattern for the keys of these names."""
    return "|".join(sorted(keys(names) if isinstance(names, str) else names))


@dataclass(frozen=True, eq=False)
class Column:
    """What a kind of table may say in one column. `Table.find` and `Table.numbers` go by it.

    Attributes:
        name: Ours, which ends in our unit. A column that is so named outweighs all others.
        meaning: What a message calls it.
        names: Patterns for the `key` of a whole name, surest first. Where one comes with a second
            pattern, all cells must match that.
        fillers: Words that a name may have besides.
        hint: A pattern within names that may mean it. They are reported where it is not found.
        rival: A pattern within names that are reported even where it is.
        cell_hint: A pattern within cells for which a column of any name is reported.
        usual: Values for which a column of any unknown name is reported.
        stand_in: Whether the last of `names` only stands in for it, as a mast does for an antenna.
        setting: Names the column, in the table's section of the settings.
        units: What turns each unit of a cell or a name into ours; `""` is that of a bare number.
            None for a length, and empty for text.
        span: The least and the greatest value.
        whole: Whether values are whole numbers.
    """

    name: str
    meaning: str
    names: tuple[str | tuple[str, str], ...] = ()
    fillers: frozenset[str] = frozenset()
    hint: str = "(?!)"
    rival: str = "(?!)"
    cell_hint: str = ""
    usual: tuple[float, float] | None = None
    stand_in: bool = False
    setting: str = ""
    units: Mapping[str, float | Callable[[Floats], Floats]] | None = field(
        default_factory=lambda: {"": 1}
    )
    span: tuple[float, float] = (-math.inf, math.inf)
    whole: bool = False

    def rank(self, column: str, cells: Iterable[str] = ()) -> int | None:
        """Say how surely a column is this one: 0 is surest, and None is not at all."""
        bare = key(column, self.fillers) or key(column)
        if self.units is None:  # `groundheight` has fillers too, and `heightft` has no word break.
            is_ground = re.search("^ground|ofground$", key(column))
            bare = key(column) if is_ground else bare.removesuffix("ft")
        for rank, tier in enumerate(self.names):
            name, form = (tier, "") if isinstance(tier, str) else tier
            is_named = re.fullmatch(name, bare) or re.fullmatch(name, key(column))
            if is_named and (not form or all(re.fullmatch(form, cell.lower()) for cell in cells)):
                return rank
        return None

    def fits(self, values: Floats) -> Bools:
        """Tell which values are possible."""
        within: Bools = (values >= self.span[0]) & (values <= self.span[1])
        return within & (values % 1 == 0) if self.whole else within

    def could_fill(self, cells: list[str]) -> bool:
        """Tell whether some of these filled cells are of its kind: text, or numbers but 0."""
        return bool(cells if self.units == {} else (self._sizes(cells) > 0).any())

    def looks_like(self, column: str, cells: list[str]) -> bool:
        """Tell whether a column may be this one by its distinct cells, whatever its name."""
        if self.usual is None:
            return any(re.search(self.cell_hint, cell.lower()) for cell in cells)
        sizes = self._sizes(cells)
        counts = len(cells) > 1 and self.fits(sizes).all() and sizes.max() > 1
        return may_measure(column, sizes, *self.usual) and bool(counts or not self.whole)

    def converted(self, numbers: Floats, units: list[str], column: str) -> Floats:
        """Return numbers in our unit, from each one's own or else the one that ends their name."""
        known, name = self.units or {}, key(column, self.fillers)
        ends = [one for one in known if key(one) and name.endswith(key(one))]
        if self.rank(column) is None:  # The last letter of `rating` is no unit.
            ends = [one for one in ends if len(one) > 1 or one in words(column)]
        bare = max(ends, key=len, default="")
        values = np.full(len(numbers), np.nan)
        for unit in set(units):
            rows = np.broadcast_to(np.array(units) == unit, values.shape)
            how = known.get(unit or bare, np.nan)
            with np.errstate(divide="ignore", invalid="ignore"):
                values[rows] = how(numbers[rows]) if callable(how) else numbers[rows] * how
        return np.where(np.isfinite(values), values, np.nan)

    def _sizes(self, cells: list[str]) -> Floats:
        return np.abs(parse_heights_m(split_units(cells, self.units or ())[0]))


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
LENGTH_FILLERS = keys(
    "m meter meters metre metres cm mm ft feet in agl above ground über grund desc description "
    "value est estimated total of de du la del della der dell sobre suelo sol au dessus"
)
HEIGHT_HINT = (
    "|".join(word for word in sorted(HEIGHTS) if len(word) > 3 or not word.isascii())
    + r"|(hgt|agl)\b|\b(h|ht|z|alt|altitude?|ele|elev|elevation|asl|amsl|cota|quota)\b"
)
_OTHER_THINGS = NAMES | keys(
    "id fid oid gid uid objectid num index idx seq order rank priority count n total type class "
    "category group version status year month day hour age zone district board ward tract block "
    "lot borough region county state precinct zip postcode plz house street floor area length "
    "width perimeter radius range distance dist arm diameter diam dbh girth size weight score "
    "percent pct cost price rent fee freq frequency frq ghz mhz band bandwidth bw channel pci tac "
    "lac mcc mnc cell sector sectors gain loss db dbi bi watt watts wattage volt voltage lumen "
    "speed rate mbps capacity users units population pop angle beamwidth deg hdop vdop pdop sat "
    "accuracy circumference umfang stammumfang circonference perimetro num numero housenumber "
    "huisnummer hausnummer hausnr hnr civic civico portal unit apt level levels floors storeys "
    "etage oppervlakte flaeche flache superficie surface"
)


def usual_names_in(row: Iterable[str]) -> int:
    """Count the different cells of a row that read like the usual names of columns."""
    names = {cell for cell in row if 0 < len(cell) <= _LONGEST_NAME}
    return sum(
        key(name) in _TELLING or (len(parts) <= 3 and not _TELLING.isdisjoint(parts))
        for name, parts in ((name, words(name)) for name in names)
    )


def may_measure(column: str, values: Floats, low: float, high: float) -> bool:
    """Tell whether a column, whose name says nothing else, has mostly values in this range."""
    said = [key(column), *words(column)]
    ends = tuple(word for word in _OTHER_THINGS if len(word) > 3)  # As in ARMLENGTH and ASSETTYPE.
    if any(w in _OTHER_THINGS or w.startswith(ends) or w.endswith((*ends, "id")) for w in said):
        return False
    known = values[values > 0]
    counts_rows = len(known) > 2 and (np.diff(known) == 1).all()
    fitting = np.sum((known >= low) & (known <= high))
    return bool(fitting > 0.6 * len(known) and not counts_rows)


def has_in_name(column: str, pattern: str) -> bool:
    """Tell whether a pattern is within a name's key, or within its words with spaces between."""
    return any(re.search(pattern, gap.join(words(column))) for gap in ("", " "))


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


def unique_ids(typed: Sequence[str], made_up: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return ids as typed, a repeat like `a#2` and an empty one made up; and those that changed."""
    unclaimed, taken, uses = set(typed) - {""}, set(typed), Counter[str]()
    ids, changed = [], []
    for label, fallback in zip(typed, made_up, strict=True):
        name = stem = label or fallback
        if label in unclaimed:
            unclaimed.remove(label)
        else:
            while name in taken:
                uses[stem] += 1
                name = f"{stem}#{uses[stem] + 1}"
            taken.add(name)
            changed.append(name)
        ids.append(name)
    return ids, changed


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
