"""Which encoding a text file is in."""

import codecs
import re
import unicodedata
from pathlib import Path

from mmwgis._report import warn
from mmwgis._wording import quoted
from mmwgis.errors import InputError, SettingError
from mmwgis.readers.tables.columns import usual_names_in

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ("cp1252", "cp1250", "cp850", "mac_roman")
_OTHER_PAGES = (
    "cp949", "cp932", "gb18030", "cp950", "cp1251", "cp1253", "cp1255", "cp1256", "cp874",
)  # fmt: skip
# For each page of two-byte characters, the lead bytes of those in everyday use.
_EVERYDAY_LEADS = {
    "cp949": ("euc_kr", range(0xB0, 0xC9)),
    "cp932": ("shift_jis", range(0x81, 0x99)),
    "gb18030": ("gb2312", range(0xB0, 0xD8)),
    "cp950": ("big5", range(0xA4, 0xC7)),
}
_EVERYDAY_SIGNS = "°º²€£§–—‘’“”„«»×·±\xa0"
_RARE_LETTERS = "ðÐþÞýÝÿŸƒªµˆı"
_CELL = re.compile(rb"[^,;\t\r\n]+")
_SAMPLE_BYTES = 2**16
_CHUNK_BYTES = 2**22


def find_encoding(data: bytes, path: Path, chosen: str | None, section: str) -> str:
    """Return the encoding that the file marks, else the chosen one, else a guess with a warning."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or (_known(chosen, section) if chosen else _wide(data) or "utf-8")
    line = _first_bad_line(data, encoding)
    if line is None:
        return encoding
    if encoding == "utf-8" and not chosen and not _is_partly_utf8(data):
        return _guess(data, path, section)
    raise InputError(
        f"{path}, line {line}: this is not {encoding.removesuffix('-sig')} text. Save the file "
        f"again as UTF-8, or set {section}.encoding to its code page, such as cp1252."
    )


def _known(encoding: str, section: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise SettingError(
            f"{section}.encoding: {encoding!r} is unknown. Give one such as utf-8, cp1252 or cp949."
        ) from None
    return encoding


def _wide(data: bytes) -> str | None:
    """Recognise UTF-16 without its mark by the zero half of each digit."""
    start = data[:_SAMPLE_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_bad_line(data: bytes, encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for start in range(0, len(data), _CHUNK_BYTES):
        end = start + _CHUNK_BYTES
        try:
            line += decoder.decode(data[start:end], final=end >= len(data)).count("\n")
        except UnicodeError as error:
            return line + data.count(b"\n", start, start + getattr(error, "start", 0))
    return None


def _is_partly_utf8(data: bytes) -> bool:
    """Tell UTF-8 with some broken cells, which any code page would garble."""
    cells = _foreign_cells(data)
    return 2 * sum(_first_bad_line(cell, "utf-8") is None for cell in cells) > max(len(cells), 2)


def _foreign_cells(data: bytes) -> list[bytes]:
    """Return the first cells that are not ASCII."""
    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start()) + 1 if first else 0
    cells = _CELL.findall(data, start, start + _SAMPLE_BYTES)
    return list(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:200]


def _guess(data: bytes, path: Path, section: str) -> str:
    cells = _foreign_cells(data)
    pages = [page for page in _LATIN_PAGES + _OTHER_PAGES if _first_bad_line(data, page) is None]
    pages.sort(key=lambda page: _implausibility(cells, page))
    readings: dict[str, str] = {}
    for page in pages:
        readings.setdefault(b"".join(cells[:1]).decode(page, "replace"), page)
    two = [f"{quoted(text)} in {page}" for text, page in readings.items()][:2]
    if b"\0" not in data:  # What is no text at all is refused later.
        warn(
            f"{path} is not UTF-8 and was read as {pages[0]}. One cell reads {' or '.join(two)}. "
            f"Set {section}.encoding to choose."
        )
    return pages[0]


def _implausibility(cells: list[bytes], page: str) -> tuple[float, int]:
    """Score a reading by its share of odd characters, and then by the column names it yields."""
    texts = [cell.decode(page, "replace") for cell in cells]
    oddness = [
        _oddness(before, letter, after, page)
        for text in texts
        for before, letter, after in zip(f" {text}", text, f"{text[1:]} ", strict=False)
        if not letter.isascii()
    ]
    names = usual_names_in(re.sub(r"[ -~]+", "", t) if page in _OTHER_PAGES else t for t in texts)
    return sum(oddness) / max(len(oddness), 1), -names


def _oddness(before: str, letter: str, after: str, page: str) -> float:
    """Say how unlikely a character is between its neighbours, from 0 to 1."""
    if letter in _EVERYDAY_SIGNS:
        return 0.8 if before.isalpha() and after.isalpha() else 0.1
    if unicodedata.category(letter)[0] not in "LM" or (letter.isupper() and before.islower()):
        return 1
    if page in _LATIN_PAGES:
        if not (before.isascii() or after.isascii()):
            return 1
        return 0.6 if letter in _RARE_LETTERS or not (before + after).isascii() else 0
    if any(neighbour.isascii() and neighbour.isalpha() for neighbour in (before, after)):
        return 1
    if page not in _EVERYDAY_LEADS:
        return 0.05 + 0.3 * (letter.isupper() and before.isalpha())
    core, leads = _EVERYDAY_LEADS[page]
    code = letter.encode(core, "ignore")
    return 0 if len(code) == 2 and code[0] in leads else 1
