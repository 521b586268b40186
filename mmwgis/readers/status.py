"""Rows whose attributes say that nothing stands there: demolished, unbuilt, underground, felled."""

import re
from datetime import date

import numpy as np
import pandas as pd

from mmwgis._arrays import Array
from mmwgis.readers.columns import NAMES, key, keys, words
from mmwgis.readers.formats.request import FOLDER
from mmwgis.readers.numbers import cell_text

DEMOLISHED = "demolished or removed"
UNBUILT = "not built"
UNDERGROUND = "underground"
NO_TREE = "felled or not planted"

# Patterns for whole words as `words` gives them. The first of a pair is plain in any column, the
# second only in a column of statuses: elsewhere, what is `planned` may be a new roof.
_BUILDINGS = {
    DEMOLISHED: (
        r"demolished|razed|torn down|gesloopt|afgebroken|abgerissen|abgebrochen|demolie?s?"
        r"|demoli[dt][oa]|derribad[oa]|derruido|nedrevet|revet|riv(en|et)|purettu|z?burzony"
        r"|wyburzony|rozebrany|zbouran[aoy]|снесен[оа]?|멸실|철거|已?拆除|解体済み?|滅失",
        r"destroyed|removed|dismantled|decommissioned|demolition|zerstort|beseitigt|detruite?"
        r"|destruid[oa]|distrutto|zniszczony|말소",
    ),
    UNBUILT: (
        r"unbuilt|(not|never)( yet)? (built|constructed|reali[sz]ed)|niet gerealiseerd"
        r"|ten onrechte opgevoerd|bouwvergunning verleend|nicht (gebaut|realisiert|errichtet)"
        r"|non (construite?|realisee?|costruito)|(no|nao) construid[oa]",
        r"proposed|planned|projected|cancell?ed|(marked|approved) for construction|ge(plant|pland)"
        r"|projektiert|in planung|en projet|projetee?|proyectad[oa]|en proyecto|proje[ct]+ad[oa]"
        r"|in progetto|projekteret|planerad|planlagt|suunniteltu|projektowany|planowany|계획|計画",
    ),
    UNDERGROUND: (
        r"unter der erdoberflache",
        r"underground|subterranean|below ground|tunnel|unterirdisch\w*|tiefgarage|ondergronds\w*"
        r"|souterraine?|subterrane[oa]|(sotterrane|interrat)[oa]|podziemny|underjordisk|지하|地下",
    ),
}
_TREES = {
    NO_TREE: (
        r"stumps?|felled|(vacant|empty|planting) (site|pit|space|basin)|no tree|(baum)?stumpf"
        r"|(baum)?stubben|gefallt|souche|abattu|tocon|talado|alcorque vacio|ceppo|ceppaia|abbattuto"
        r"|(boom)?stronk|stobbe|gekapt|geveld|toco|cepo|stubbe|kanto|parez|pniak|пень|그루터기|切り?株",
        r"removed|retired|vacant|empty|missing|cut down|proposed|planned|not planted|entfernt"
        r"|gerodet|geplant|supprime|eliminado|marra|rimosso|verwijderd",
    )
}
_STILL_THERE = re.compile(
    r"\b(to be|(marked|slated|due|approved|scheduled|planned|proposed) (for )?(demol|remov)\w*|not"
    r"|part(ly|ial\w*)|permit\w*|pending|under|extension|renovation|with|above|(re)?sprout\w*"
    r"|(demolition|removal) (planned|proposed|approved|cancell?ed)|zu|wird|nicht|teil\w*|mit|te"
    r"|niet|deels|gedeeltelijk|non|no|parcial\w*|partiel\w*|parzial\w*"
    r"|ab(riss|bruch)|sloop\w*|예정|予定)\b"
)
_STATUS = re.compile(
    r"stat(us|e|o|ut)|condition|lifecycle|zustand|^etat|estado|situa[cz]|toestand|tilstand"
    r"|^(stan|stav|tila|phase|stage|fase|lage|art|kind|class|category)$|placement|relativeto"
    r"|underground|ondergrond"
    r"|^(building|bldg|feature|footprint|structure|object|site|plant)?(type?|tipo)$"
    r"|состояние|статус|상태|状态|状態"
)
_FREE_TEXT = NAMES | keys("address addr street strasse rue calle owner note notes comment remarks")
_OF_A_FLAG = keys("is date year yr on")
_YES = re.compile(r"y|yes|true|ja|oui|si|1")
_YEAR = re.compile(r"\b(1[89]|20)\d\d")
_MOST_WORDS = 3  # Of a cell in a column that is not named like a status.
_MOST_VALUES = 2000


def may_be_status(column: str) -> bool:
    """Tell whether a column is named like one of statuses."""
    return column == FOLDER or bool(_STATUS.search(key(column)))


def reasons_of_absence(table: pd.DataFrame, what: str) -> Array:
    """Return for each row why nothing stands there, and by which column; empty where it does."""
    vocabulary = _TREES if what == "trees" else _BUILDINGS
    reasons = np.full(len(table), "", dtype=object)
    for column in table.columns:
        cells, is_status = table[column], may_be_status(column)
        if column == FOLDER:
            cells = cells.map(lambda names: names[-1] if len(names) > 1 else "")
        elif column == "geometry" or column.startswith("_"):
            continue
        name = " ".join(word for word in words(column) if word not in _OF_A_FLAG)
        flag = next((r for r, (sure, _) in vocabulary.items() if re.fullmatch(sure, name)), "")
        is_text = cells.dtype.kind == "O" and _FREE_TEXT.isdisjoint(words(column))
        if not (flag or is_text or (is_status and cells.dtype.kind == "O")):
            continue
        codes, values = pd.factorize(cells.map(cell_text))
        if flag:
            found = [flag if _is_set(value) else "" for value in values]
        elif is_status or len(values) <= _MOST_VALUES:
            found = [_reason(value, vocabulary, is_status=is_status) for value in values]
        else:
            continue
        source = "their folder" if column == FOLDER else f"`{column}`"
        said = np.array([reason and f"{reason} (by {source})" for reason in found], dtype=object)
        reasons = np.where(reasons == "", said[codes], reasons)
    return reasons


def _is_set(cell: str) -> bool:
    """Tell whether a cell says yes, or gives a year that has come."""
    year = _YEAR.search(cell)
    return 1900 < int(year[0]) <= date.today().year if year else bool(_YES.fullmatch(cell.lower()))


def _reason(cell: str, vocabulary: dict[str, tuple[str, str]], *, is_status: bool) -> str:
    # INSPIRE gives a status as the address of its definition.
    parts = words(cell.rpartition("/")[2] if "://" in cell else cell)
    text = " ".join(parts)
    for reason, (sure, likely) in (
        vocabulary.items() if is_status or len(parts) <= _MOST_WORDS else ()
    ):
        found = re.search(rf"\b({sure}|{likely})\b" if is_status else rf"\b({sure})\b", text)
        if found and not any(
            doubt.start() < found.start() or doubt.end() > found.end()
            for doubt in _STILL_THERE.finditer(text)
        ):
            return reason
    return ""
