"""What a table says of each station's own radio, of its cost and of its fibre."""

import re
from pathlib import Path

import numpy as np

from mmwgis._arrays import Array, Floats
from mmwgis._report import warn
from mmwgis._wording import quoted
from mmwgis.readers.columns import Column, any_of, has_in_name, keys
from mmwgis.readers.numbers import blanks, truths
from mmwgis.readers.tables import Table
from mmwgis.scenario.settings import StationSettings

_FILLERS = keys("deg degree degrees grad in of true tn north from eur euro usd gbp chf")
_OF_AN_ANTENNA = _FILLERS | keys("tx ant antenna antenne antena sector cell main angle nb aer de")
_DEGREES = dict.fromkeys(["", "°", "º", "deg", "deg.", "degree", "degrees", "grad"], 1)
_ANTENNA_NAME = r"iso|ideal-\d+|(panel-)?\d+ ?[x×] ?\d+"
_TRANSMIT_POWER = any_of("tx_power transmit_power tx_pwr ptx sendeleistung")
_POWER = any_of("power pwr max_power leistung puissance potencia")


def _span(setting: str) -> tuple[float, float]:
    rules = StationSettings.model_fields[setting].metadata
    low, high = (next(getattr(r, end) for r in rules if hasattr(r, end)) for end in ("ge", "le"))
    return low, high


def _dbm(power_mw: Floats) -> Floats:
    return 10 * np.log10(power_mw)


AZIMUTH = Column(
    "azimuth_deg",
    "the azimuth",
    (r"a[zc][iy]m(u[dt]\w?)?|az[im]?|boresight|(haupt)?strahlrichtung|азимут|방위각|方位角",),
    _OF_AN_ANTENNA,
    hint=r"a[zc][iy]m|\baz[im]?\b|bearing|heading|orient|richt[ui]ng|^dir(e[ck]+[tc]ion)?$|азимут",
    units=_DEGREES,
    span=_span("azimuth_deg"),
)
_COLUMNS = (
    Column(
        "power_dbm",
        "the transmit power",
        (
            f"({_TRANSMIT_POWER})(dbm|dbw|mw|w)|({_POWER})dbm",
            (_TRANSMIT_POWER, ".*(dbm|w)"),
            (_POWER, ".*dbm"),  # A lamp's power is in watts.
        ),
        _FILLERS,
        hint="eirp|^erp|erp$|dbm|dbw|power|pwr|^p?tx[pw]?$|leistung|puissance|^pire|pot[ee]n(cia|za)"
        "|vermogen|^moc|effekt|teho|vykon|мощност|출력|出力|功率",
        cell_hint="db[mw]$",
        units={
            "": 1,
            "dbm": 1,
            "dbw": lambda dbw: dbw + 30,
            "mw": _dbm,
            "w": lambda w: _dbm(w) + 30,
        },
        span=_span("power_dbm"),
    ),
    Column(
        "antenna",
        "the antenna",
        (
            any_of("antenna antenna_file antenna_pattern pattern_file msi msi_file"),
            ("antenn?[ae](type|model)?|pattern", rf"{_ANTENNA_NAME}|.*\.msi"),
        ),
        hint="^(antenn?[ae](type|model)?|pattern)$",
        units={},
    ),
    AZIMUTH,
    Column(
        "tilt_deg",
        "the mechanical tilt",
        ("(m|mech(anical)?)?(down)?tilt",),
        _OF_AN_ANTENNA,
        rival="tilt|neigung|inclina",  # A second tilt would add to the first.
        units=_DEGREES,
        span=_span("tilt_deg"),
    ),
    Column(
        "sectors",
        "the number of sectors",
        ("(n|num|number)?sectors|sectorcount|sektoren",),
        _FILLERS,
        span=_span("sectors"),
        whole=True,
    ),
    Column(
        "max_beams",
        "the most beams",
        ("(max|n|num)?beams|beamlimit|nlimit",),
        _FILLERS,
        span=(1, 1e9),
        whole=True,
    ),
    Column(
        "cost",
        "the cost",
        (any_of("cost costs site_cost price kosten preis coût coste costo capex"),),
        _FILLERS,
        units=dict.fromkeys(["", *"$€£¥₩", "eur", "usd", "gbp", "chf"], 1),
        span=(0, 1e15),
    ),
)
_FIBRE = Column("fibre", "", ("(has|is|on|at)?(fibre|fiber|glasfaser|fibra)(pop|available)?",))
_TICKS = frozenset("xX✓✔☑✅")


def may_be_equipment(column: str) -> bool:
    """Tell whether a column's name is, or is like, one that `read_equipment` reads."""
    return any(
        one.rank(column) is not None or has_in_name(column, f"{one.hint}|{one.rival}")
        for one in _COLUMNS
    )


def read_equipment(table: Table) -> dict[str, tuple[str, Array]]:
    """Return, by our name for it, each column that the table has: its own name and its values.

    An empty cell stays missing. Of stations, only a column `cost` of plain numbers is their cost.
    """
    found: dict[str, tuple[str, Array]] = {}
    for wanted in _COLUMNS:
        column = (
            None if wanted.name == "cost" and table.what != "candidates" else table.find(wanted)
        )
        if column is not None and wanted.name == "antenna":
            found[wanted.name] = column, _antennas(table, column)
        elif column is not None:
            if wanted.units is _DEGREES and table.decimal_mark != ",":
                lists = np.array([bool(re.search(r",\d\d", cell)) for cell in table.text(column)])
                table.refuse_any(lists, column, "may be several angles. Give each sector a row.")
            found[wanted.name] = column, table.numbers(column, wanted, optional=True)
    if table.what == "stations" and "cost" in table.columns:
        cost = table.values("cost", _COLUMNS[-1])
        found |= {"cost": ("cost", np.where(cost >= 0, cost, np.nan))} if (cost >= 0).any() else {}
    for column in table.all_of(_FIBRE)[:1]:
        cells = table.text(column)
        said = np.where(blanks(cells), 0, truths("yes" if c in _TICKS else c for c in cells))
        if (said == 1).any():
            found["fibre"] = column, said == 1
        if np.isnan(said).any():
            odd = cells[np.isnan(said).argmax()]
            warn(
                f"{table.name}: {quoted(odd)} in {quoted(column)} counts as no fibre. "
                "Write yes or no."
            )
    return found


def _antennas(table: Table, column: str) -> Array:
    """Return antennas' names as typed, and pattern files as absolute paths."""
    cells = np.array(table.labels(column), dtype=object)
    antennas: Array = cells.copy()
    antennas[blanks(cells)] = None
    for text in dict.fromkeys(filter(None, antennas)):
        if not re.fullmatch(_ANTENNA_NAME, text.lower()):
            file = _existing(table.folder / text.replace("\\", "/"))
            complaint = (
                "is neither an antenna (iso, ideal-10, 8x8, panel-8x8 …) nor a pattern file, "
                f"looked for from {table.folder}. Correct it, leave it empty, or rename the column."
            )
            table.refuse_any((cells == text) & (file is None), column, complaint)
            antennas[cells == text] = str(file)
    return antennas


def _existing(file: Path) -> Path | None:
    try:
        return file.resolve() if file.is_file() else None
    except (OSError, ValueError):
        return None
