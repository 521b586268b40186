"""The usual names of a footprint's columns, and the words in those of elevations and ids."""

import re
from collections.abc import Iterable

import pandas as pd

from mmwgis.readers.columns import HEIGHTS, key, keys, without_accents, words
from mmwgis.readers.vectors import BUILDING_WORDS

# Written as `bare_key` gives them, best first. A shapefile cuts names to ten letters.
HEIGHT = """
    partheight tierheight
    height buildingheight bldgheight bldheight bldghgt bldght bldhgt buildinght buildhgt
    heightroof hgt heightagl hgtagl aglheight agl measuredheight renderheight heightaboveground
    relhmax heightrelativemax relativeheightmaximum relh2 heightrelativeroofbase relativeheight
    relheight heightmean meanheight avgheight averageheight heightavg avght avghgt medianheight
    heightmedian hgtmedian heightmax hmax hgtmax maxhgt totalheight estheight approxhgt
    structureextrusion buildheight bheight buildingh bldgh buildh heights ht
    heightroo measuredhe renderhei bldgheigh
    hohe hoehe gebaudehohe gebaeudehoehe gebhoehe gebhohe objekthoehe objekthohe gesamthoehe
    hauteur hauteurbatiment hauteurmean hauteurmoyenne altura alturaedificio edaltura altezza
    unvolav hoogte gebouwhoogte pandhoogte relatievehoogte hojd hoyde hojde korkeus wysokosc vyska
    yukseklik высота 높이 건물높이 건축물높이 高さ 建物高さ 計測高さ 高度 建筑高度 建築高度 建物高度
""".split()  # noqa: SIM905
LEVELS = """
    buildinglevels levels numfloors floors numlevels nfloors nofloors numberoffloors floorcount
    storeysaboveground storeys stories numstoreys numstories nostories nstories numberofstories
    numberofstoreys numberoffloorsaboveground floorsaboveground bldglevels floornum floor
    storeysabo buildingle buildingl
    geschosse geschosszahl anzahlgeschosse anzahlderoberirdischengeschosse anzahlgs aog gastw
    vollgeschosse stockwerke etagen etages nbetages nombredetages niveaux nbniveaux nbniveau
    niveauxhorsol plantas numplantas nplantas numeroplantas pisos numpisos npisos numeropisos
    connpisos constru pavimentos piani numpiani bouwlagen aantalbouwlagen b3bouwlagen verdiepingen
    kerrosluku ikerrlkm liczbakondygnacji liczkondy lkond pocetpodlazi pocetpodl этажность этажи
    grofloco grndflr 층수 지상층수 階数 地上階数 层数 楼层 楼层数 樓層數
""".split()  # noqa: SIM905
TOP = """
    roofelevation roofelev elevroof topelevation topelev elevtop top roofz ztop topz zroof zmax
    maxz elevmax maxelev maxelevation rooflevel toplevel heightmsl roofeleva abshmax absh2
    heightabsolutemax absoluteheightmaximum b3hdak70p b3h70p hdak70p b3hnok b3hdakmax dakhoogte
    nokhoogte altitudemaximaletoit zmaxtoit firsthoehe firsthohe dachhoehe dachhohe dachmax okote
    quotagronda
""".split()  # noqa: SIM905
BASE = """
    groundelevation groundelev elevground baseelevation baseelev elevbase gndelev grdelev surfelev
    groundheight groundlevel baseheight baselevel ground base bottom groundz zground zbase basez
    zmin minz elevmin minelev minelevation groundele baseeleva abshmin heightabsolutemin
    absoluteheightminimum b3hmaaiveld hmaaiveld maaiveld maaiveldhoogte altitudeminimalesol
    zminsol bodenhoehe bodenhohe gelaendehoehe gelandehohe gelaende gelaendepunkt tkote quotasuolo
    hoehegrund gndmin
""".split()  # noqa: SIM905
ROOF_HEIGHT = ["roofheight", "topheight"]
"""An elevation beside a ground height, the roof's own height in OSM, and elsewhere a height."""
OFTEN_FEET = ["heightroof", "heightroo"]
"""New York publishes these in feet, also in files whose CRS is in degrees."""
MIN_HEIGHT = ["minheight", "buildingminheight", "renderminheight"]
MIN_LEVEL = ["buildingminlevel", "minlevel", "minfloor"]
ID = "id osmid buildingid bldgid gmlid toid identificatie objectid uid bin kmlid".split()  # noqa: SIM905

_UNIT = re.compile(r"([\W_]+(in[\W_]+)?(m|ft)|[\W_]*(in[\W_]+)?(cm|feet|met(er|re)s?))\W*$")
_YEAR = re.compile(r"[\W_]+(19|20)\d\d$")
_STATISTIC = re.compile(r"(max|mean|avg|average|median)h|(height|hgt|h)(max|mean|avg|median)")
_LIKE_A_HEIGHT = re.compile(
    "heig|hgt|hoh|hoeh|haut|altu|hoog|floor|stor(ey|ie)|levels|elev|extrusion|^h$|"
    + "|".join(word for word in sorted(HEIGHTS) if word != "ht")
)
_ELEVATION = keys(
    "z elevation elev el alt altitude altitud altitudine level lvl rl msl amsl asl aod ahd nap ngf "
    "nn nhn navd kote kota cota cote quota rzedna отметка 표고 標高 高程"
)
_ROOF = keys("roof rooftop ridge dach first dak nok toit faitage tejado cubierta techo tetto tak")
_GROUND = keys(
    "ground gnd grd terrain dtm dem boden gelände gelaende maaiveld sol suelo terreno suolo solo "
    "mark teren"
)
_HIGHEST = keys("max maximum maximale maxima massima top highest upper oben")
_LOWEST = keys("min minimum minimale minima base bottom lowest lower unten pied piede")
_BUILDING_ID = re.compile(
    rf"(({BUILDING_WORDS}|struct(ure)?|bld|bat|geb)(id|no|nr|number|nummer|code|key|ref)"
    rf"|(id|cod(e|igo|ice)?)({BUILDING_WORDS}|struct(ure)?|bat)|identificatie|egid)"
)


def bare_key(name: str) -> str:
    """Return a column's name without case, accents, punctuation, year or unit."""
    plain = _UNIT.sub("", _YEAR.sub("", without_accents(name).strip().lower()))
    return re.sub(r"(?<=height)(m|ft)$", "", key(plain))


def find(columns: Iterable[str], names: list[str]) -> list[str]:
    """Return the columns that bear one of the names, best first."""
    keyed = [(bare_key(column), column) for column in columns]
    return [column for name in names for plain, column in keyed if plain == name]


def tops(columns: Iterable[str]) -> list[str]:
    """Return the columns of a roof's elevation, best first."""
    return _elevations(list(columns), TOP, _ROOF | _HIGHEST, _GROUND | _LOWEST)


def bases(columns: Iterable[str]) -> list[str]:
    """Return the columns of the ground's elevation, or that of a footprint's foot, best first."""
    return _elevations(list(columns), BASE, _GROUND | _LOWEST, _ROOF)


def _elevations(
    columns: list[str], listed: list[str], telling: frozenset[str], against: frozenset[str]
) -> list[str]:
    """Add to the listed names those such as `footprint_max_elevation` and `cota_suelo`."""
    worded = [
        column
        for column in columns
        for said in [set(words(column))]
        if said & telling and not said & against
        if said & (_ELEVATION - {"level", "lvl"})
        or (said & _ELEVATION and said & (_ROOF | _GROUND))
    ]
    return list(dict.fromkeys(find(columns, listed) + worded))


def is_building_id(column: str) -> bool:
    """Tell whether a column names whole buildings, as `structure_id` and `id_batiment` do."""
    return bool(_BUILDING_ID.fullmatch(key(column)))


def ids(columns: Iterable[str]) -> list[str]:
    """Return the columns that may name a footprint or its building, best first."""
    every = list(columns)
    worded = [c for c in every if is_building_id(c) or "id" in words(c) or key(c) == "cleabs"]
    return list(dict.fromkeys(find(every, ID) + worded))


def has_statistics(columns: Iterable[str]) -> bool:
    """Tell whether the columns sum up a scan of each roof, as `mean_height` does."""
    return any(_STATISTIC.match(bare_key(column)) for column in columns)


def suggestive(columns: Iterable[str]) -> list[str]:
    """Return the columns whose names hint at a height."""
    return [column for column in columns if _LIKE_A_HEIGHT.search(bare_key(column))]


def own_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that came from the file."""
    return [c for c in frame.columns if c != "geometry" and not c.startswith("_")]


def filled_columns(frame: pd.DataFrame) -> list[str]:
    """Return those of them that hold anything."""
    return [column for column in own_columns(frame) if frame[column].notna().any()]
