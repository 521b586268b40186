"""Which encoding some text is in."""

import re
from pathlib import Path

import chardet

_UNICODE = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"
# What Windows and Excel save. A table has too few words to tell these from rarer ones.
_CODE_PAGES = "cp850", "cp874", "cp932", "cp949", "gb18030", "big5", "mac-roman"
_CANDIDATES = *_UNICODE, *_CODE_PAGES, *(f"cp{page}" for page in range(1250, 1259))
_PIECE_BYTES = 2**16


def encoding_of(data: bytes) -> str:
    """Return Python's name for the likeliest encoding."""
    if b"\0" not in data:  # Among rows of numbers, the few words that tell would drown.
        data = b" ".join(cell for cell in re.split(rb"[,;\t\r\n]", data) if not cell.isascii())
    found = chardet.detect(data, include_encodings=_CANDIDATES, compat_names=False)
    return found["encoding"] or "utf-8"


def telling_piece(path: Path) -> bytes:
    """Return the first piece of a file that is not plain ASCII, or else its last."""
    piece = b""
    with path.open("rb") as stream:
        while piece.isascii() and b"\0" not in piece and stream.peek(1):
            piece = stream.read(_PIECE_BYTES) + stream.readline(_PIECE_BYTES)
    return piece
