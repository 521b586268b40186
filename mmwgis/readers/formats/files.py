"""A file's content, within the limits: out of its archive, and parsed if it is JSON or XML."""

import bz2
import codecs
import gzip
import json
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from mmwgis._encodings import encoding_of
from mmwgis.errors import InputError
from mmwgis.readers.formats.request import Request
from mmwgis.scenario import limits

MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)
"""What walking a document of the wrong structure raises."""

_COMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
POINT_CLOUDS = (".las", ".laz")
_PACKED = {".zip", ".kmz", ".gz", ".bz2", ".xz"}
_MOST_NESTING = 3
_CHUNK_BYTES = 1 << 20
_HELD_BYTES = 12  # For each byte of a document, by benchmarks/readers.py.


@contextmanager
def unpacked(path: Path, request: Request) -> Iterator[tuple[list[Path], Path]]:
    """Yield the plain files of a file, an archive or a folder, and a scratch folder."""
    try:
        if not path.exists():
            remedy = "Download it first." if path.parts[0].endswith(":") else "Check the path."
            raise InputError(f"{request.label}: there is no such file of {request.what}. {remedy}")
        with tempfile.TemporaryDirectory(prefix="mmwgis-", ignore_cleanup_errors=True) as folder:
            yield _Unpacker(Path(folder), request).files(path.absolute()), Path(folder)
    except OSError as error:
        raise InputError(
            f"{request.label} cannot be read: {error.strerror or error}. Check the file, its "
            "permissions and, if it is an archive, the space in the temporary folder."
        ) from error


def is_las(file: Path) -> bool:
    """Tell whether a file begins as LAS, LAZ and COPC do."""
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(4) == b"LASF"


def refuse_point_cloud(path: Path, request: Request) -> None:
    """Refuse a LAS or LAZ file as what it is."""
    if is_las(path):
        raise InputError(
            f"{request.label} is a point cloud. Give it as --surface, which takes the ground, the "
            "roofs and the trees from it."
        )


def check_swelling(size: int, packed_size: int, label: str) -> None:
    """Refuse an archive that unpacks to more than any real data does."""
    fair = max(limits.MAX_SWELLING * packed_size, limits.FREE_SWELLING_BYTES)
    if size > min(fair, limits.MAX_UNPACKED_BYTES):
        raise InputError(
            f"{label} swells past the limit when unpacked ({limits.MAX_SWELLING} times its size, "
            f"or {limits.MAX_UNPACKED_BYTES >> 30} GiB). If you trust it, unpack it yourself and "
            "name the file inside."
        )


class _Unpacker:
    """Unpacks archives into a scratch folder, and counts how much they come to."""

    def __init__(self, scratch: Path, request: Request) -> None:
        self._scratch, self._request, self._label = scratch, request, request.label
        self._packed_bytes = self._unpacked_bytes = 0

    def files(self, path: Path, depth: int = 0) -> list[Path]:
        """Return the plain files, or File Geodatabases, that `path` stands for."""
        if path.is_dir():
            return [path] if path.suffix.lower() == ".gdb" else self._in_folder(path, depth)
        with path.open("rb") as stream:
            magic = stream.read(6)
        opener = next((o for start, o in _COMPRESSORS.items() if magic.startswith(start)), None)
        if not (opener or magic.startswith((b"PK\3\4", b"PK\5\6"))):
            return [path]
        if depth >= _MOST_NESTING:
            raise InputError(f"{self._label} holds archives within archives. Unpack it.")
        if not path.is_relative_to(self._scratch):
            self._packed_bytes += path.stat().st_size
        name = path.stem if path.suffix.lower() in _PACKED else path.name
        target = Path(tempfile.mkdtemp(dir=self._scratch)) / name
        try:
            if opener:
                with path.open("rb") as packed, opener(packed) as stream:
                    self._copy(stream, target, packed)
            elif not self._unzip(path, target):
                return [path]
        except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, lzma.LZMAError) as e:
            raise self._request.damaged(e) from e
        except RuntimeError as error:
            raise InputError(
                f"{self._label} has a password or an unusual compression. Unpack it."
            ) from error
        if not opener and not any(target.glob("*.gdbtable")):
            return self._in_folder(target, depth + 1)
        return self.files(target, depth + 1)

    def _in_folder(self, folder: Path, depth: int) -> list[Path]:
        found = []
        for path in sorted(folder.rglob("*")):
            suffix = path.suffix.lower()
            hidden = any(p.startswith((".", "__MACOSX")) for p in path.relative_to(folder).parts)
            if not hidden and (path.is_file() or suffix == ".gdb"):
                found += self.files(path, depth) if suffix in _PACKED else [path]
        return found

    def _unzip(self, path: Path, folder: Path) -> bool:
        """Unpack a zip, unless it is a workbook, and tell whether it was unpacked."""
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > limits.MAX_ARCHIVE_MEMBERS:
                raise InputError(
                    f"{self._label} holds over {limits.MAX_ARCHIVE_MEMBERS:,} files, "
                    "which is the limit. Unpack it and name the files you need."
                )
            stated = sum(member.file_size for member in members)
            check_swelling(self._unpacked_bytes + stated, self._packed_bytes, self._label)
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                return False
            for member in members:
                with archive.open(member) as stream:
                    self._copy(stream, folder.joinpath(*_safe_parts(member)))
        return True

    def _copy(self, stream: IO[bytes], target: Path, packed: IO[bytes] | None = None) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as copy:
            while chunk := stream.read(_CHUNK_BYTES):
                self._unpacked_bytes += len(chunk)
                check_swelling(self._unpacked_bytes, self._packed_bytes, self._label)
                if packed:  # A stream states no size, so it is judged as it goes.
                    check_swelling(copy.tell(), packed.tell(), self._label)
                copy.write(chunk)


def _safe_parts(member: zipfile.ZipInfo) -> list[str]:
    """Return a member's folders and name, such that they stay inside the scratch folder."""
    name = member.filename
    if not name.isascii() and not member.flag_bits & 0x800:  # The flag for UTF-8 names.
        raw = name.encode("cp437", errors="replace")
        name = raw.decode(encoding_of(raw), errors="replace")
    parts = PurePosixPath(name.replace("\\", "/").replace(":", "_")).parts
    return [part for part in parts if part.strip("./ ")] or ["unnamed"]


def is_json(path: Path) -> bool:
    """Tell JSON from XML."""
    with path.open("rb") as stream:
        return not stream.read(1 << 16).removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"<")


def load_json(path: Path, request: Request) -> Any:
    """Parse a whole file."""
    check_whole_size(path.stat().st_size, request)
    return parse_json(path.read_bytes(), request)


def parse_json(raw: bytes, request: Request) -> Any:
    """Parse one document."""
    try:
        return json.loads(raw.decode("utf-8-sig", errors="replace"))
    except (ValueError, RecursionError) as error:
        raise request.damaged(error) from error


def check_whole_size(size: int, request: Request) -> None:
    """Refuse a document too large to hold in memory."""
    if size > limits.MAX_JSON_BYTES:
        raise InputError(
            f"{request.label} has {size >> 20:,} MiB, and the limit for a file that is read in one "
            f"piece is {limits.MAX_JSON_BYTES >> 20} MiB. It could take "
            f"{_HELD_BYTES * size / 1e9:.0f} GB of memory. Use smaller tiles, or a GeoPackage, "
            "CityJSONSeq or an .osm.pbf."
        )


def local_name(element: Element) -> str:
    """Return an element's name without its namespace."""
    return element.tag.rpartition("}")[2]


def stream_elements(path: Path, names: set[str], request: Request) -> Iterator[Element]:
    """Yield the outermost elements of these names, whole. Nothing else stays in memory."""
    parents: list[Element] = []
    wanted: Element | None = None
    try:
        with path.open("rb") as stream:
            for event, element in iterparse(stream, events=("start", "end")):
                if wanted is not None and element is not wanted:
                    continue
                if event == "start":
                    parents.append(element)
                    wanted = element if local_name(element) in names else None
                    continue
                if wanted is not None:
                    yield wanted
                wanted = None
                parents.pop()
                if parents:
                    parents[-1].remove(element)
    except (ParseError, DefusedXmlException, LookupError) as error:
        raise request.damaged(error) from error
