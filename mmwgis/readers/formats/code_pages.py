"""The encoding of text that does not state one."""

import codecs
import re
import struct
from pathlib import Path

_USUAL = ["cp1252", "cp949", "cp932", "gb18030", "cp950", "cp1251", "cp1250", "cp1253", "cp1256"]
# Too few letters for statistics, so look for the words that matter: height, storeys, building.
_TELLTALES = {
    "cp949": ["높이", "층수", "건물", "건축"],
    "cp932": ["高さ", "階数", "建物", "建築"],
    "gb18030": ["高度", "层数", "楼层", "建筑"],
    "cp950": ["高度", "樓層", "建物", "建築"],
    "cp1251": ["высот", "Высот", "ВЫСОТ", "этаж", "Этаж", "ЭТАЖ", "здани", "Здани"],
    "cp1252": ["höhe", "Höhe", "HÖHE", "bäude", "bâtiment", "étage", "höjd", "høyde"],
    "cp1250": ["výška", "VÝŠKA", "wysokość"],
}
_SAMPLE_BYTES = 1 << 16


def guess_encoding(sample: bytes) -> str:
    """Return the likeliest encoding of some text."""
    if _is_utf8(sample):
        return "utf-8"
    for encoding, words in _TELLTALES.items():
        if any(word.encode(encoding) in sample for word in words):
            return encoding
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_USUAL).best()
    return best.encoding if best else "latin-1"


def dbf_encoding(table: Path, code_page: Path | None) -> str | None:
    """Return the encoding of a shapefile's table, or None if GDAL will get it right."""
    stated = _stated(code_page) if code_page else None
    # Programs write UTF-8 into a .cpg without looking, so that claim is checked.
    if stated not in (None, "utf-8"):
        return stated
    with table.open("rb") as stream:
        sample = stream.read(_SAMPLE_BYTES)
    if len(sample) < 32:
        return None
    (header_bytes,) = struct.unpack_from("<H", sample, 8)
    names = [sample[at : at + 11].split(b"\0")[0] for at in range(32, header_bytes - 1, 32)]
    words = [word for word in names + sample[header_bytes:].split()[:-1] if not word.isascii()]
    return guess_encoding(b" ".join(words)) if words else None


def _stated(code_page: Path) -> str | None:
    name = code_page.read_bytes()[:64].decode("utf-8-sig", errors="replace").strip()
    name = re.sub(r"(?i)^(?:ansi|oem)? ?(\d{3,4})$", r"cp\1", re.sub("^8859", "iso8859", name))
    try:
        found = codecs.lookup(name).name
    except (LookupError, ValueError):
        return None
    # Windows writes its larger code pages under the names of the standards that they extend.
    wider = {"euc_kr": "cp949", "shift_jis": "cp932", "gb2312": "gb18030", "big5": "cp950"}
    return wider.get(found, found.replace("iso8859", "iso-8859"))


def _is_utf8(sample: bytes) -> bool:
    # A fixed-width field may end in the middle of a letter, so allow a few bad bytes.
    text = sample.decode("utf-8", errors="replace")
    foreign = sum(not letter.isascii() for letter in text)
    return text.count("\ufffd") <= foreign / 10
