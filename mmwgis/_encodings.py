"""Which encoding some text is in."""

import codecs
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ("cp1252", "cp1250", "cp850", "macintosh")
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
# A header has too few letters for statistics, so the usual names of columns decide first.
_USUAL_WORDS = re.compile(
    "높이|층수|건물|건축|경도|위도|좌표|이름|명칭|번호|高さ|階数|建物|建築|経度|經度|緯度|座標|名前"
    "|番号|高度|层数|楼层|樓層|建筑|经度|纬度|坐标|名称|编号|высот|этаж|здани|долгот|широт|назван"
    "|höhe|bäude|bâtiment|étage|höjd|høyde|výška|wysokość",
    re.IGNORECASE,
)
_CELL = re.compile(rb"[^,;\t\r\n]+")
_SAMPLE_BYTES = 2**16


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero halves of UTF-16."""
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    start = head[:_SAMPLE_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def foreign_cells(data: bytes) -> list[bytes]:
    """Return the first cells of a table that are not ASCII."""
    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start()) + 1 if first else 0
    cells = _CELL.findall(data, start, start + _SAMPLE_BYTES)
    return list(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:200]


def likely_encodings(cells: list[bytes]) -> list[str]:
    """Return the encodings that words with letters beyond ASCII may be in, likeliest first."""
    sound = sum(not (_decoded(cell, "utf-8") or "").isascii() for cell in cells)
    # Any code page would garble UTF-8 in which only some cells are broken.
    if sound == len(cells) or 2 * sound > max(len(cells), 2):
        return ["utf-8"]
    pages = [p for p in _LATIN_PAGES + _OTHER_PAGES if None not in (_decoded(c, p) for c in cells)]
    return sorted(pages, key=lambda page: _implausibility(cells, page))


def _decoded(cell: bytes, encoding: str) -> str | None:
    """Return a cell's text, which a field of fixed width may have cut within a letter."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(cell)
    except UnicodeError:
        return None


def _implausibility(cells: list[bytes], page: str) -> tuple[int, float]:
    """Score a reading by the usual words that it yields, and then by its share of odd letters."""
    texts = [cell.decode(page, "replace") for cell in cells]
    oddness = [
        _oddness(before, letter, after, page)
        for text in texts
        for before, letter, after in zip(f" {text}", text, f"{text[1:]} ", strict=False)
        if not letter.isascii()
    ]
    return -len(_USUAL_WORDS.findall(" ".join(texts))), sum(oddness) / max(len(oddness), 1)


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
