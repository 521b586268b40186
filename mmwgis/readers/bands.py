"""Which network a table's rows are of: their operator, and their band by any column that tells."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mmwgis._arrays import Array, Floats
from mmwgis._report import warn
from mmwgis.readers.columns import Column, key, keys
from mmwgis.readers.tables import Table
from mmwgis.scenario.values import same_band

UNDER_FR2_GHZ = 3.0
"""Stands for any carrier that is known only to lie under NR's second range."""

_FILLERS = keys(
    "nr 5 4 g lte ss ssb dl downlink tx center centre central carrier serving primary pcell cell "
    "first current operating channel assigned emission emr lb de da number no name indicator"
)
_FREQUENCY = Column(
    "frequency_ghz",
    "the carrier frequency",
    (r"(fre[qck]\w*|frq|f|taajuus|czestotliwosc|частота|주파수|周波数|频率)?[kmg]hz|frq"
     r"|fre[qck](u?en(c[eyi]a?|za?|tie|s))?|taajuus|czestotliwosc|частота|주파수|周波数|频率",),
    _FILLERS,
    # A bare number is in the unit that makes it a radio's carrier.
    units={"ghz": 1, "mhz": 1e-3, "khz": 1e-6, "hz": 1e-9}
    | {"": lambda bare: bare / 1000.0 ** np.searchsorted([3e2, 3e5, 3e8], bare)},
    span=(0.1, 1000),
)  # fmt: skip
_CHANNEL = Column("arfcn", "the channel number", (r"(nr?|e|u)?arfcn",), _FILLERS)
_BAND = Column(
    "band",
    "the band",
    (r"(fre[qck]\w*)?(band[ae]?s?|faixa|pasmo|диапазон)", (r"fr|fre[qck]\w*range", "fr ?[12].*")),
    _FILLERS,
)
TECHNOLOGY = Column(
    "technology",
    "the technology",
    (r"(net(work)?)?(tech(nolog(y|ie|ia))?|tecnologia)|net(work)?(mode|type)|rat|act|radio"
     r"|generation|systeme?",),
    _FILLERS - keys("5 4 g"),
)  # fmt: skip
OPERATOR = Column(
    "operator",
    "the operator",
    (
        r"operat(or|ore|eur)|operadora?|(netz)?betreiber|mno|licensee|entidade|serviceprovider|(mcc)?mnc"
        r"|plmn|оператор|통신사|运营商|事業者",
        ("carrier|provider", r"(?!gps|network|fused|passive|[ps]c(c|ell))[^\d]{2}.*"),
    ),
    keys("home network net mobile serving name nome nom nombre id code long short"),
)
# 20 and 13 are Android's numbers.
_GENERATIONS = {5: "5G|NR|^20$", 4: "4G|LTE|^13$", 3: "3G|UMTS|HS[DU]?PA|WCDMA", 2: "2G|GSM|EDGE"}
LOGGED_TECHNOLOGY = replace(
    TECHNOLOGY,
    names=(*TECHNOLOGY.names, (".*", r"([2-5]g|nr|lte|umts|hs[du]?pa|wcdma|gsm|edge)\b.{0,6}")),
)
"""In a log, a column of any name that holds nothing else."""
_IN_A_NAME = {5: r"^(nr|narfcn|ssb?(rsrp|arfcn))|5g|nrarfcn", 4: "lte|4g|earfcn", 3: "uarfcn"}
_FR2_BANDS_GHZ = {257: 28, 258: 25.9, 259: 41.5, 260: 38.5, 261: 27.9, 262: 47.7, 263: 64}
# TS 38.104, table 5.4.2.1-1: NR's channel numbers run evenly between these frequencies in GHz.
_NR_CHANNELS = ((0, 600_000, 2_016_667, 3_279_165), (0, 3, 24.25008, 99.99996))


def generation_in(column: str) -> int | None:
    """Return 5 for a name such as `nr_rsrp` and 4 for `earfcn`; None if it could be of any."""
    return next((n for n, pattern in _IN_A_NAME.items() if re.search(pattern, key(column))), None)


def band_columns(table: Table) -> list[str]:
    """Return the columns that say which band a row is in, the most exact first."""
    found = [column for kind in (_FREQUENCY, _CHANNEL, _BAND) for column in table.all_of(kind)]
    # A plain channel may be any radio's, but only NR's numbers are so high.
    plain = [column for column in table.columns if key(column) in ("channel", "dlchannel", "kanal")]
    return found + [name for name in plain if (table.values(name, _CHANNEL) > 1e5).any()]


def generations(table: Table, column: str | None) -> Floats:
    """Return the newest generation that each row names in a column of technologies, or NaN."""
    named = pd.Series(table.text(column) if column else [""] * len(table), dtype=str).str.upper()
    found = [named.str.contains(words).to_numpy(bool) for words in _GENERATIONS.values()]
    return np.select(found, list(_GENERATIONS), np.nan)


def carriers_ghz(table: Table, columns: list[str], frequency_ghz: float) -> Floats:
    """Return each row's carrier by the first of the columns that tells it; NaN if none does.

    A row that names several bands, or only `mmWave`, gets `frequency_ghz` if that is one of them.
    """
    found = np.full(len(table), np.nan)
    for column in columns:
        # 3GPP's ssbFrequency is a channel number.
        is_channel = "ssbfreq" in key(column) and (table.values(column, _CHANNEL) > 1e5).any()
        if _FREQUENCY.rank(column) is not None and not is_channel:
            own = table.values(column, _FREQUENCY)
            own = np.where(np.isnan(own), _of_bands(table, column, frequency_ghz), own)
        elif _BAND.rank(column) is not None or TECHNOLOGY.rank(column) is not None:
            own = _of_bands(table, column, frequency_ghz)
        else:
            channel = table.values(column, _CHANNEL)
            own = np.interp(channel, *_NR_CHANNELS, right=np.nan)
            own[(channel > 0) & (channel < _NR_CHANNELS[0][1])] = UNDER_FR2_GHZ  # Or LTE's.
        found = np.where(np.isnan(found) & (own > 0) & (own < 1000), own, found)
    return found


def other_bands(table: Table, frequency_ghz: float | None) -> Array | str:
    """Return a reason to leave out each station of another band, unless that is all of them."""
    columns, technologies = band_columns(table), table.all_of(TECHNOLOGY)
    if frequency_ghz is None or {*columns, *technologies} - {*table.unsettled}:
        return ""
    carrier_ghz = carriers_ghz(table, [*columns, *technologies], frequency_ghz)
    generation = generations(table, next(iter(technologies), None))
    carrier_ghz[np.isnan(carrier_ghz) & (generation < 5)] = UNDER_FR2_GHZ
    ours = same_band(carrier_ghz, frequency_ghz)
    other = ~ours & ~np.isnan(carrier_ghz)
    reason = f"in another band (by `{[*columns, *technologies, ''][0]}`)"
    if (ours | (~other & (generation == 5))).any():
        return np.where(other, reason, "")
    if other.any():
        warn(
            f"{table.name}: its stations are {reason}, and are taken as sites for radios at "
            f"{frequency_ghz:g} GHz."
        )
    return ""


def _of_bands(table: Table, column: str, frequency_ghz: float) -> Floats:
    """Read `n261`, `B3`, `78`, `26 GHz`, `NR 3500`, `27.5-28.35`, `n78/n258` or `FR2`."""
    codes, cells = pd.factorize(pd.Series(table.text(column), dtype=object).str.lower())
    if TECHNOLOGY.rank(column) is not None:  # Its other numbers are those of standards.
        cells = cells.where(cells.str.fullmatch(r"(5g|nr)[ nr_-]*(\d{3,5}|mm.*|fr[12]|sub.*)"), "")
    # In a list of sites, 28 is gigahertz unless other cells show that bands go by their numbers.
    numbered = (
        table.what == "measurements" or cells.str.contains(r"\b(?:[nb] ?\d|2[56]\d|7[78])").any()
    )

    def named_ghz(letters: str, number: float, cell: str) -> float:
        if number in _FR2_BANDS_GHZ or number > 300:
            return _FR2_BANDS_GHZ.get(int(number), number / 1000)
        in_ghz = re.search(r"\d ?g", cell) or number % 1 or not (numbered or letters)
        return number if in_ghz else UNDER_FR2_GHZ

    def carrier_ghz(cell: str) -> float:
        bare = re.sub(r"\b(?<![.,])[2-5]g(?![a-z])|fr ?[12]|sub.?6", " ", cell)
        parts = re.findall(r"([a-z]*) ?(\d+(?:[.,]\d+)?)", bare)
        found = [named_ghz(word, float(number.replace(",", ".")), bare) for word, number in parts]
        if not found and re.search(r"mm.?w|millim|fr ?2|high.?band", cell):
            return max(frequency_ghz, _FR2_BANDS_GHZ[258])
        if not found:
            return UNDER_FR2_GHZ if re.search(r"sub|fr ?1|(c|low|mid).?band", cell) else np.nan
        return min(found, key=lambda one: abs(one - frequency_ghz))

    return np.asarray(np.array([carrier_ghz(cell) for cell in cells])[codes], np.float64)
