"""Read MSI Planet files: a few `KEY value` lines, then two cuts of `angle loss` lines.

Horizontal angles run clockwise from boresight, seen from above. Vertical ones run downward from the
horizon ahead: 90 is the ground, 180 the horizon behind and 270 the sky.
"""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mmwgis import _report
from mmwgis._arrays import Floats
from mmwgis._encodings import encoding_of
from mmwgis._wording import quoted
from mmwgis.errors import InputError
from mmwgis.geometry.patterns import Pattern
from mmwgis.readers.numbers import NUMBER, parse_number

DIPOLE_GAIN_DBI = 2.15

_MOST_BYTES = 4 * 2**20
_WIDEST_GAP_DEG = 45
_DEEPEST_DB = 200  # Far under the floor of any gain, and far over the smallest float.
_ROW = re.compile(rf"({NUMBER})°?(?: ?; ?| ?, | )({NUMBER})(?: ?db)?")
_COMMA_ROW = re.compile(r"([-+]?[0-9.]{1,30}),([-+]?[0-9.]{1,30})")
_KEY = re.compile(r"(gain|frequency|horizontal|vertical)(?![a-z])[ :=;,_]*(.*)")
_GAIN = re.compile(rf"[(\[]?(db[id])?[)\]]?[ :=;]*({NUMBER})[ ;,]*[(\[]?(db[id]?)?[)\]]?")
_REMEDY = "Export the pattern again in MSI Planet format."


@dataclass
class _Cut:
    promised: int | None
    rows: list[tuple[float, float]] = field(default_factory=list)


def read_pattern(file: Path) -> Pattern:
    """Return the pattern in an MSI Planet file, whatever its suffix."""
    header, cuts = _parse(file, _read_text(file))
    if missing := [key for key in ("horizontal", "vertical") if key not in cuts]:
        cause = "it is cut short" if "horizontal" in cuts else "it is no MSI Planet file"
        raise InputError(f"{file}: there is no {missing[0].upper()} cut, so {cause}. {_REMEDY}")
    gain_dbi = _gain_dbi(file, header.get("gain"))
    azimuth_deg, across_db = _losses(file, "HORIZONTAL", cuts["horizontal"])
    downward_deg, around_db = _losses(file, "VERTICAL", cuts["vertical"])
    if min(across_db.min(), around_db.min()) > 3:
        raise InputError(
            f"{file}: neither cut comes near 0, so they are not losses below the GAIN. {_REMEDY}"
        )
    _check_gaps(file, "HORIZONTAL", np.append(azimuth_deg, azimuth_deg[0] + 360))
    elevation_deg, up_db = _facing_half(file, downward_deg, around_db)
    return Pattern(
        gain_dbi,
        _frequency_ghz(header.get("frequency", "")),
        azimuth_deg,
        across_db - across_db.min(),
        elevation_deg,
        up_db - up_db.min(),
    )


def _read_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            data = stream.read(_MOST_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{file}: there is no such antenna file. Check its name.") from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if file.is_dir() else getattr(error, "strerror", None) or error
        raise InputError(f"{file}: cannot read this antenna file: {cause}.") from None
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise InputError(f"{file}: this is an archive. Unpack it and name one pattern in it.")
    if data.startswith(b"\xd0\xcf\x11\xe0") or len(data) > _MOST_BYTES:
        raise InputError(f"{file}: this is no antenna pattern. Name an MSI Planet text file.")
    return data.decode(encoding_of(data), errors="replace")


def _parse(file: Path, text: str) -> tuple[dict[str, str], dict[str, _Cut]]:
    """Return the header's values and the cuts, by their keys in lower case."""
    header: dict[str, str] = {}
    cuts: dict[str, _Cut] = {}
    cut = None
    for number, typed in enumerate(re.split(r"\r*\n|\r", text), 1):
        line = _tidy(typed)
        key, value = found.groups() if (found := _KEY.fullmatch(line)) else ("", "")
        opens_cut = key in ("horizontal", "vertical") and re.fullmatch(r"[0-9]{0,9}", value)
        if (opens_cut and key in cuts) or (key == "gain" and header.get(key, value) != value):
            raise InputError(
                f"{file}, line {number}: a second {key.upper()}. Keep one pattern in each file."
            )
        if opens_cut:
            cut = cuts[key] = _Cut(int(value) if value else None)
        elif key:
            header[key] = value
        elif cut and (row := _row(line)):
            cut.rows.append(row)
        elif cut and re.match(r"[-+.,]*[0-9]", line):
            raise InputError(
                f"{file}, line {number}: {quoted(typed.strip())} is not an angle and a loss. "
                "The file is cut short or damaged; each such line needs two numbers."
            )
    return header, cuts


def _tidy(line: str) -> str:
    line = unicodedata.normalize("NFKC", line).lower().replace("−", "-")
    line = re.sub(r'[\ufeff\u200b\x00\x1a"]|(#|//|!).*', "", line)
    return " ".join(line.split()).strip(";, ")


def _row(line: str) -> tuple[float, float] | None:
    found = _ROW.fullmatch(line) or _COMMA_ROW.fullmatch(line)
    row = (parse_number(found[1]), parse_number(found[2])) if found else None
    return row if row and abs(row[0]) <= 360 and np.isfinite(row[1]) else None


def _gain_dbi(file: Path, text: str | None) -> float:
    found = _GAIN.fullmatch(text or "")
    if not found:
        problem = "there is no GAIN" if text is None else f"the GAIN {quoted(text)} is unclear"
        raise InputError(f"{file}: {problem}. Give it in a line such as GAIN 17.5 dBi.")
    gain, unit = parse_number(found[2]), found[1] or found[3]
    if not -30 <= gain <= 70:
        raise InputError(f"{file}: no antenna has a GAIN of {gain:g}. Give it in dBi or dBd.")
    if unit not in ("dbi", "dbd"):
        _report.warn(
            f"{file.name} gives its GAIN without dBi or dBd. It is read as dBd, as the format "
            f"says: {gain + DIPOLE_GAIN_DBI:g} dBi."
        )
    return gain if unit == "dbi" else gain + DIPOLE_GAIN_DBI


def _frequency_ghz(text: str) -> float | None:
    found = re.search(r"[0-9]{1,12}(?:\.[0-9]+)?", re.sub(r",(?=[0-9]{3}\b)", "", text))
    if not found:
        return None
    value = float(found[0])
    # The format says MHz, but a bare 28 or 60 means GHz.
    return value if "ghz" in text or (value < 100 and "mhz" not in text) else value / 1000


def _losses(file: Path, name: str, cut: _Cut) -> tuple[Floats, Floats]:
    """Return a cut's angles, rising from 0 to under 360, and its losses."""
    if len(cut.rows) < max(cut.promised or 0, 3):
        raise InputError(
            f"{file}: the {name} cut has {len(cut.rows)} of {max(cut.promised or 0, 3)} lines, "
            f"so the file is cut short or damaged. {_REMEDY}"
        )
    angle_deg, loss_db = np.array(cut.rows).T
    if len(set(cut.rows)) > len(set(angle_deg)):
        raise InputError(f"{file}: the {name} cut gives an angle two different losses. {_REMEDY}")
    if loss_db.max() <= 0.5 and loss_db.min() < -loss_db.max():  # Some write losses as negative.
        loss_db = -loss_db
    if loss_db.min() < -0.5:
        raise InputError(
            f"{file}: the {name} cut has values of both signs, so they are not losses below the "
            f"GAIN. {_REMEDY}"
        )
    angle_deg, first = np.unique(angle_deg % 360, return_index=True)
    return angle_deg, np.minimum(loss_db[first], _DEEPEST_DB)


def _facing_half(file: Path, downward_deg: Floats, loss_db: Floats) -> tuple[Floats, Floats]:
    """Return the vertical cut by elevation: its front half, unless the beam is plainly behind."""
    ahead = (downward_deg <= 90) | (downward_deg >= 270)
    if loss_db[ahead].min(initial=np.inf) > loss_db.min() + 3:
        downward_deg = (180 - downward_deg) % 360
    elevation_deg = 180 - (downward_deg + 180) % 360
    order = np.argsort(elevation_deg)
    order = order[abs(elevation_deg[order]) <= 90]
    _check_gaps(file, "VERTICAL", np.concatenate([[-90], elevation_deg[order], [90]]))
    return elevation_deg[order], loss_db[order]


def _check_gaps(file: Path, name: str, angle_deg: Floats) -> None:
    gap_deg = np.diff(angle_deg).max()
    if gap_deg > _WIDEST_GAP_DEG:
        raise InputError(f"{file}: the {name} cut leaves out {gap_deg:g}° at a stretch. {_REMEDY}")
