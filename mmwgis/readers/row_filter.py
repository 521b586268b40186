"""Which rows of a table or layer belong: by the user's `where`, and by what the rows say.

`RULES` has, for each kind of input, the words by which a row says that it does not. No rule looks
at a column that `where` names, since the user has then said what that column means.
"""

import re
from datetime import date
from fnmatch import translate
from operator import ge, gt, le, lt
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmwgis._arrays import Array, Bools
from mmwgis._report import note, warn
from mmwgis._wording import listed, quoted
from mmwgis.errors import InputError
from mmwgis.readers.columns import NAMES, has_in_name, key, keys, named_column, words
from mmwgis.readers.formats.request import FOLDER
from mmwgis.readers.numbers import blanks, cell_text, parse_heights_m, parse_numbers, truths
from mmwgis.scenario.condition import Condition, Joined, columns_in, parse

_STATUS = (
    r"stat(us|e|o|ut)|condition|lifecycle|zustand|^etat|estado|situa[cz]|toestand|tilstand"
    r"|^(stan|stav|tila|phase|stage|fase|lage|art|kind|class|category)$|placement|relativeto"
    r"|underground|ondergrond"
    r"|^(building|bldg|feature|footprint|structure|object|site|plant)?(type?|tipo)$"
    r"|состояние|статус|상태|状态|状態"
)
_OWN_STATUS = (
    r"^(site|station|cell|node|sector|asset|op(er(ating|ational)?)?|install(ation)?|current|service"
    r"|licen[cs]e|admin|build(ing)?|record|logical|address|adres|betriebs?|anlagen|standort|운영"
    r"|nr|5g|pole|mast|construction|lifecycle|pand|vbo|gebaude|bau|road|street)?"
    r"(stat(us|e|o|ut)|zustand|etat|estado|situac\w*|toestand|lifecycle|stan|stav|tila|durum"
    r"|состояние|статус|상태|状态|状態)((de|du|del|da|do|della)\w*|desc\w*|code|te?xt|name)?$"
)
"""The status of the row itself, and not of its backhaul or its Wi-Fi."""
_OF_A_SERVICE = r"fib(re|er)|ftt[bhpx]|broadband|backhaul|wi ?fi|^order|sales|rollout|ausbau"
_OF_A_SERVICE += r"|anschluss"
"""Within the names of columns about a service at the row's place, which no rule reads."""


class Rule(NamedTuple):
    """Patterns, for whole words as `words` gives them, by which a row says that it does not belong.

    Attributes:
        reason: For the count of such rows. `{}` stands for the cell.
        plain: In any column but names and notes.
        likely: In one of `columns`. Elsewhere, what is `planned` may be a new roof.
        columns: A pattern within their keys.
        if_set: The name of a column that says so with a yes or a past date, as `plain` does too.
        unless_set: The name of a column that says so with a no.
        unless: In one of `columns` where any row says `unless_set`, all other words say so too.
    """

    reason: str
    plain: str = "(?!)"
    likely: str = "(?!)"
    columns: str = _STATUS
    if_set: str = "(?!)"
    unless_set: str = "(?!)"
    unless: str = ""


DEMOLISHED = Rule(
    "demolished or removed",
    r"demolished|razed|torn down|gesloopt|afgebroken|abgerissen|abgebrochen|demolie?s?"
    r"|demoli[dt][oa]|derribad[oa]|derruido|nedrevet|revet|riv(en|et)|purettu|z?burzony"
    r"|wyburzony|rozebrany|zbouran[aoy]|снесен[оа]?|멸실|철거|已?拆除|解体済み?|滅失",
    r"destroyed|removed|dismantled|decommissioned|demolition|zerstort|beseitigt|detruite?"
    r"|destruid[oa]|distrutto|zniszczony|말소|(ab|z?u?ruck)gebaut|demontiert|entfernt|demontee?"
    r"|deposee?|desmontad[oa]|desmantelad[oa]|removid[oa]|rimoss[oa]|smantellat[oa]|verwijderd",
    if_set=r"(decommission|remov|dismantl)(ed|ing|al)?",
)
UNBUILT = Rule(
    "not built",
    r"unbuilt|(not|never)( yet)? (built|constructed|reali[sz]ed)|niet gerealiseerd"
    r"|ten onrechte opgevoerd|bouwvergunning verleend|nicht (gebaut|realisiert|errichtet)"
    r"|non (construite?|realisee?|costruito)|(no|nao) construid[oa]",
    r"proposed|planned|projected|cancell?ed|(marked|approved) for construction|ge(plant|pland)"
    r"|projektiert|in planung|en projet|projetee?|proyectad[oa]|en proyecto|proje[ct]+ad[oa]"
    r"|in progetto|projekteret|planerad|planlagt|suunniteltu|projektowany|planowany|계획|計画",
)
UNDERGROUND = Rule(
    "underground",
    r"unter der erdoberflache",
    r"underground|subterranean|below ground|tunnel|unterirdisch\w*|tiefgarage|ondergronds\w*"
    r"|souterraine?|subterrane[oa]|(sotterrane|interrat)[oa]|podziemny|underjordisk|지하|地下",
)
_NO_TREE = Rule(
    "felled or not planted",
    r"stumps?|felled|(vacant|empty|planting) (site|pit|space|basin)|no tree|(baum)?stumpf"
    r"|(baum)?stubben|gefallt|souche|abattu|tocon|talado|alcorque vacio|ceppo|ceppaia|abbattuto"
    r"|(boom)?stronk|stobbe|gekapt|geveld|toco|cepo|stubbe|kanto|parez|pniak|пень|그루터기|切り?株",
    r"removed|retired|vacant|empty|missing|cut down|proposed|planned|not planted|entfernt"
    r"|gerodet|geplant|supprime|eliminado|marra|rimosso|verwijderd",
)
_WITHDRAWN = Rule(
    "withdrawn",
    r"withdrawn|ingetrokken|zuruckgezogen",
    r"retired|deleted|historic\w*|obsolete|invalid|duplicate|rejected|superseded|expired|revoked"
    r"|geloscht|aufgehoben|ungultig|historisch|untergegangen|supprimee?|retiree?|annulee?"
    r"|baja$|(anulad|eliminad|cancelad|soppress|cessat|annullat)[oa]|nedlagt|utgatt|poistettu"
    r"|폐지|廃止",
    columns=_OWN_STATUS,
    if_set=r"retired|deleted|end lifespan version|eind ?(datum|geldigheid)|fecha baja",
)
_IN_USE = (
    r"active?|live|installed|on ?air|online|up|in (service|use|operation)|operati(onal|ng)|enabled"
    r"|existing|built|current|commissioned|connected|aktiv|in (betrieb|gebruik|bedrijf|drift)"
    r"|bestand|actief|acti(f|ve|v[oa])|at+iv[oa]|(en|em|in) (servi\w+|opera\w+|esercizio)|kaytossa"
    r"|operati(onnel|v[oa])|instalad[oa]|installee?|czynn[ay]|aktywn[ay]|работает|운영중?|運用中"
)
_OFF_AIR = Rule(
    "marked {}",
    likely=rf"(not?|non|nicht|niet|nao) ({_IN_USE})|in ?({_IN_USE})|off( ?air|line)?|down|disabled"
    r"|out of (service|use|order)|de ?activated|abandoned|suspended|closed|cancell?ed|terminated"
    r"|ausser betrieb|abgeschaltet|stillgelegt|hors service|(arret|eteint|desactiv|abandonn)e*"
    r"|(apagad|desactivad|desativad|desligad|spent|dismess)[oa]|fuera de servicio|buiten \w+",
    columns=_OWN_STATUS,
    unless_set=_IN_USE,
    unless=rf"{UNBUILT.likely}|new|future|candidate|design\w*|pla[nr]+\w*|pro[jy]e[ck]?t\w*|neu"
    r"|\w*(construc|costruz|bau)\w*|maintenance|repair|upgrad\w*|degraded|test\w*|wartung",
)
_CUSTOMER = Rule(
    "customers",
    likely=r"cpes?|cn|^(demand|subscriber|customer|client)s?( (node|site|point|radio|module))?$",
    columns="type$|^role$",
)
_NO_STREET = Rule(
    "no street",
    likely=r"(foot|cycle|bridle|motor|race|drive|walk|bike|free|rail|guide) ?(way|path)s?|paths?"
    r"|steps|stairs|track|sidewalk|crosswalk|corridor|platform|elevator|construction|proposed"
    r"|parking aisle|drive through|emergency access|private|rail|water|ferry|tunnel|interstate"
    r"|(fuss|geh|rad|wander|feld|wald)weg|pfad|treppe|(bundes)?autobahn|(voet|fiets)pad"
    r"|(auto)?snelweg|sentier|escalier|piste cyclable|autoroute|type autoroutier|sendero"
    r"|senda|carril bici|ciclovia|auto(pista|via|strada)|sentiero|pista ciclabile|bahnstrecke"
    r"|s (1100|1500|1630|17[1-8]0|18[23]0)",  # TIGER's codes.
    columns=r"^(f|sub|road|street|way|func\w*|strassen|weg|rw|feature|obje[ck]t)?(class\w*|type?"
    r"|kind|categor\w+|klasse|art|flags)$|^(tipo|clase|nature|highway$|service$|access$)"
    r"|^(mtfcc|functie|objart|brunnel|bstcode)",
    if_set=r"tunn?el",
)
_NEIGHBOUR = Rule(
    "neighbour cell",
    likely=r"neighbou?r\w*|nbr|n ?cell|detected|monitored|listed|nachbar\w*|voisine?"
    r"|vecin[oa]|vizinha",
    columns="type?$|kind|role|stat(us|e)|serving|^cell$",
    if_set=r"neighbou?r( cell)?",
    unless_set=r"(cell )?(serving|registered|primary)( cell)?",
)
_UNCONNECTED = Rule(_NEIGHBOUR.reason, likely="^none$", columns="^(cell)?connection(status)?$")
# In a list of things, what is `planned` or `removed` in another column is seldom the thing itself.
_GONE = DEMOLISHED._replace(columns=f"{_OWN_STATUS}|^condition")
_TO_COME = UNBUILT._replace(columns=_OWN_STATUS)
RULES = {
    "buildings": (DEMOLISHED, UNBUILT, UNDERGROUND),
    "trees": (_NO_TREE,),
    "stations": (_OFF_AIR, _GONE, _WITHDRAWN, _CUSTOMER),
    "candidates": (_GONE,),
    "users": (_GONE, _WITHDRAWN),
    "homes": (_GONE, _TO_COME, _WITHDRAWN),
    "fibre": (_GONE,),
    "roads": (_NO_STREET, _GONE, _TO_COME),
    "measurements": (_NEIGHBOUR, _UNCONNECTED),
}

_STILL_THERE = re.compile(
    r"\b(to be|(marked|slated|due|approved|scheduled|planned|proposed) (for )?(demol|remov)\w*|not"
    r"|part(ly|ial\w*)|permit\w*|pending|under|extension|renovation|with|above|(re)?sprout\w*"
    r"|(demolition|removal) (planned|proposed|approved|cancell?ed)|zu|wird|nicht|teil\w*|mit|te"
    r"|niet|deels|gedeeltelijk|non|no|parcial\w*|partiel\w*|parzial\w*"
    r"|^(active|live|installed|on air|in service)|ab(riss|bruch)|sloop\w*|예정|予定)\b"
)
_FREE_TEXT = NAMES | keys("address addr street strasse rue calle owner note notes comment remarks")
_OF_A_FLAG = keys("is date year yr flag")
_CODE = r"[\d.-]+|[A-Z]{1,3}"
_YEAR = re.compile(r"\b(1[89]|20)\d\d")
_MOST_WORDS = 3  # Of a cell in a column that is not named like a status.
_MOST_VALUES = 2000


def may_be_status(column: str) -> bool:
    """Tell whether a column is named like one of statuses."""
    return bool(re.search(_STATUS, key(column)))


def meeting(cells: pd.DataFrame, where: str | None, what: str, label: str) -> Bools:
    """Tell which rows meet an input's `where`, and say how many do not."""
    if where is None or not len(cells):
        return np.ones(len(cells), bool)
    rows = _meet(cells, parse(where), what, label)
    if not rows.any():
        column = named_column(cells.columns, columns_in(where)[0], "", label)
        raise InputError(
            f"{label}: no row meets {what}.where. The column {quoted(column)} holds "
            f"{listed(dict.fromkeys(map(cell_text, cells[column])), 12)}."
        )
    note(
        f"{label}: {what}.where leaves out {np.sum(~rows):,} of {len(rows):,} rows, and nothing "
        f"else goes by {listed(dict.fromkeys(columns_in(where)))}."
    )
    return rows


def _meet(cells: pd.DataFrame, condition: Condition, what: str, label: str) -> Bools:
    if isinstance(condition, Joined):
        parts = np.array([_meet(cells, part, what, label) for part in condition.parts])
        return np.asarray(
            {"or": parts.any(0), "and": parts.all(0)}.get(condition.operator, ~parts[0])
        )
    column = named_column(cells.columns, condition.column, f"{what}.where", label)
    codes, distinct = pd.factorize(cells[column].map(cell_text))
    texts, found = np.array([text.casefold() for text in distinct]), np.zeros(len(distinct), bool)
    numbers = parse_numbers(list(distinct), decimal_mark=cells.attrs.get("decimal_mark"))
    numbers = np.where(np.isnan(numbers), parse_heights_m(distinct), numbers)
    for value in condition.values:
        own = numbers if isinstance(value, float) else texts
        wanted = value if isinstance(value, float) else str(value).strip().casefold()
        if condition.operator == "like":
            pattern = re.compile(translate(cell_text(value).casefold().replace("%", "*")))
            found |= [bool(pattern.match(text)) for text in texts]
        elif condition.operator != "in":
            compare = {"<": lt, "<=": le, ">": gt, ">=": ge}[condition.operator]
            found |= compare(own, wanted) & ~blanks(texts)
        elif isinstance(value, bool):
            found |= truths(texts) == value
        else:
            found |= blanks(texts) if value == "" else own == wanted
    return np.asarray(found[codes])


def unsettled(cells: pd.DataFrame, where: str | None) -> list[str]:
    """Return the file's own columns that `where` does not name."""
    named = {key(column) for column in columns_in(where)} | {"geometry"}
    return [c for c in cells.columns if key(c) not in named and (c == FOLDER or c[:1] != "_")]


def reasons_to_leave_out(cells: pd.DataFrame, what: str, where: str | None) -> Array:
    """Return for each row why it does not belong, and by which column; empty where it does."""
    reasons = np.full(len(cells), "", dtype=object)
    for column in unsettled(cells, where):
        if has_in_name(column, _OF_A_SERVICE):
            continue
        own, name = cells[column], " ".join(w for w in words(column) if w not in _OF_A_FLAG)
        if column == FOLDER:
            own, name = own.map(lambda names: names[-1] if len(names) > 1 else ""), "status"
        for rule in RULES.get(what, ()):
            # Beside a folder `Active` may lie one named `Roofs`.
            found = _said(rule._replace(unless="") if column == FOLDER else rule, name, own)
            if found is not None:
                source = "their folder" if column == FOLDER else f"`{column}`"
                said = [
                    f"{rule.reason.format(quoted(cell))} (by {source})"
                    for cell in own[found].map(cell_text)
                ]
                reasons[found] = np.where(reasons[found] == "", said, reasons[found])
    return reasons


def warn_of_mixed(cells: pd.DataFrame, what: str, where: str | None, label: str) -> None:
    """Name a column of statuses or of roads' codes that still differ, as not all may belong."""
    for column in unsettled(cells, where):
        is_status = re.search(_OWN_STATUS, key(column)) and key(column) not in ("state", "estado")
        if is_status or (what == "roads" and re.search(_NO_STREET.columns, key(column))):
            found = [cell for cell in dict.fromkeys(map(cell_text, cells[column])) if cell]
            unknown = [
                cell
                for cell in found
                if (not _says(cell, _IN_USE) if is_status else re.fullmatch(_CODE, cell))
            ]
            if len(found) > 1 and unknown:
                warn(
                    f"{label}: {what} whose {quoted(column)} is {listed(found)} are all used. "
                    f"To choose, add {how_to_choose(what, column, found[0])}."
                )


def how_to_choose(what: str, column: str, value: str) -> str:
    """Return the option that keeps the rows with one value."""
    name = column if column.isidentifier() else f"'{column}'"
    return f'--set {what}.where="{name} == {quoted(value)}"'


def _said(rule: Rule, name: str, cells: pd.Series) -> Bools | None:
    """Tell which cells of the column of this name say what a rule looks for, if any can."""
    if_set = re.fullmatch(f"({rule.plain}|{rule.if_set})( on)?", name)
    unless_set = re.fullmatch(rule.unless_set, name)
    is_telling = bool(re.search(rule.columns, name.replace(" ", "")))
    is_text = cells.dtype.kind == "O" and (is_telling or _FREE_TEXT.isdisjoint(name.split()))
    if not (if_set or unless_set or (is_text and (is_telling or rule.plain != "(?!)"))):
        return None
    codes, distinct = pd.factorize(cells.map(cell_text))
    if if_set:
        found = [_is_set(cell) for cell in distinct]
    elif unless_set and not (np.isnan(truths(distinct)) & ~blanks(distinct)).any():
        found = list(truths(distinct) == 0)
    elif is_telling:
        found = [_says(cell, f"{rule.plain}|{rule.likely}") for cell in distinct]
        if rule.unless and any(_says(cell, rule.unless_set) for cell in distinct):
            pattern = re.compile(rf"\b({rule.unless_set}|{rule.unless})\b")
            fine = [bool(pattern.search(" ".join(words(cell)))) for cell in distinct]
            found = list(found | ~(fine | blanks(distinct)))
    elif len(distinct) <= _MOST_VALUES:
        found = [len(words(cell)) <= _MOST_WORDS and _says(cell, rule.plain) for cell in distinct]
    else:
        return None
    return np.array(found, bool)[codes] if any(found) else None


def _is_set(cell: str) -> bool:
    """Tell whether a cell says yes, or gives a year that has come."""
    year = _YEAR.search(cell)
    return 1900 < int(year[0]) <= date.today().year if year else truths([cell])[0] == 1


def _says(cell: str, pattern: str) -> bool:
    # INSPIRE gives a status as the address of its definition.
    text = " ".join(words(cell.rpartition("/")[2] if "://" in cell else cell))
    found = re.search(rf"\b({pattern})\b", text)
    return found is not None and not any(
        doubt.start() < found.start() or doubt.end() > found.end()
        for doubt in _STILL_THERE.finditer(text)
    )
