"""Zipped and compressed files, unpacked into a scratch folder within limits."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from mmwgis.errors import InputError
from mmwgis.readers.formats.request import Request
from mmwgis.scenario import limits

_COMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_PACKED = {".zip", ".kmz", ".gz", ".bz2", ".xz"}
_DATA = {".shp", ".gpkg", ".geojson", ".json", ".fgb", ".parquet", ".geoparquet", ".kml", ".gml"}
_DATA |= {".citygml", ".cityjson", ".jsonl", ".geojsonl", ".geojsons", ".ndjson", ".osm", ".pbf"}
_DATA |= {".gdb", ".tab", ".mif", ".sqlite", ".dxf"}
# Beside real layers these hold only metadata.
_LESSER_DATA = {".csv", ".tsv", ".xml", ".xlsx"}
_MOST_NESTING = 3
_CHUNK_BYTES = 1 << 20


class Unpacker:
    """Finds the data files in a file, an archive or a folder."""

    def __init__(self, scratch: Path, request: Request) -> None:
        self._scratch = scratch
        self._request = request
        self._packed_bytes = 0
        self._unpacked_bytes = 0

    def datasets(self, path: Path, depth: int = 0) -> list[Path]:
        """Return the plain files, or File Geodatabases, that `path` stands for."""
        if path.is_dir():
            return [path] if path.suffix.lower() == ".gdb" else self._in_folder(path, depth)
        with path.open("rb") as stream:
            magic = stream.read(6)
        opener = next((o for start, o in _COMPRESSORS.items() if magic.startswith(start)), None)
        zipped = magic.startswith(b"PK") and path.suffix.lower() not in {".xlsx", ".ods"}
        if not (opener or zipped):
            return [path]
        if depth >= _MOST_NESTING:
            raise InputError(f"{self._request.label} holds archives within archives. Unpack it.")
        if not path.is_relative_to(self._scratch):
            self._packed_bytes += path.stat().st_size
        folder = Path(tempfile.mkdtemp(dir=self._scratch))
        try:
            if opener:
                target = folder / (path.stem if path.suffix.lower() in _PACKED else path.name)
                with path.open("rb") as packed, opener(packed) as stream:
                    self._copy(stream, target, packed)
            else:
                target = folder / path.stem
                self._unzip(path, target)
        except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, lzma.LZMAError) as e:
            raise self._request.damaged(e) from e
        except RuntimeError as error:
            raise InputError(
                f"{self._request.label} has a password or an unusual compression. Unpack it."
            ) from error
        if zipped and not any(target.glob("*.gdbtable")):
            return self._in_folder(target, depth + 1)
        return self.datasets(target, depth + 1)

    def _in_folder(self, folder: Path, depth: int) -> list[Path]:
        members = [
            path
            for path in sorted(folder.rglob("*"))
            if not any(p.startswith((".", "__MACOSX")) for p in path.relative_to(folder).parts)
            and (path.is_file() or path.suffix.lower() == ".gdb")
        ]
        for suffixes in (_DATA | _PACKED, _LESSER_DATA):
            files = [path for path in members if path.suffix.lower() in suffixes]
            if found := [inner for path in files for inner in self.datasets(path, depth)]:
                return found
        return []

    def _unzip(self, path: Path, folder: Path) -> None:
        folder.mkdir()
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > limits.MAX_ARCHIVE_MEMBERS:
                raise InputError(
                    f"{self._request.label} holds over {limits.MAX_ARCHIVE_MEMBERS:,} files, "
                    "which is the limit. Unpack it and name the files you need."
                )
            stated = sum(member.file_size for member in members)
            self._check(self._unpacked_bytes + stated, self._packed_bytes)
            for member in members:
                target = folder.joinpath(*_safe_parts(member))
                target.parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as stream:
                    self._copy(stream, target)

    def _copy(self, stream: IO[bytes], target: Path, packed: IO[bytes] | None = None) -> None:
        with target.open("wb") as copy:
            while chunk := stream.read(_CHUNK_BYTES):
                self._unpacked_bytes += len(chunk)
                self._check(self._unpacked_bytes, self._packed_bytes)
                if packed:  # A stream states no size, so it is judged as it goes.
                    self._check(copy.tell(), packed.tell())
                copy.write(chunk)

    def _check(self, size: int, packed_size: int) -> None:
        fair = max(limits.MAX_SWELLING * packed_size, limits.FREE_SWELLING_BYTES)
        if size > min(fair, limits.MAX_UNPACKED_BYTES):
            raise InputError(
                f"{self._request.label} swells past the limit when unpacked "
                f"({limits.MAX_SWELLING} times its size, or {limits.MAX_UNPACKED_BYTES >> 30} "
                "GiB). If you trust it, unpack it yourself and name the file inside."
            )


def _safe_parts(member: zipfile.ZipInfo) -> list[str]:
    """Return a member's folders and name, such that they stay inside the scratch folder."""
    name = member.filename
    if not name.isascii() and not member.flag_bits & 0x800:  # The flag for UTF-8 names.
        from mmwgis.readers.formats.code_pages import guess_encoding

        raw = name.encode("cp437", errors="replace")
        name = raw.decode(guess_encoding(raw), errors="replace")
    parts = PurePosixPath(name.replace("\\", "/").replace(":", "_")).parts
    return [part for part in parts if part.strip("./ ")] or ["unnamed"]
