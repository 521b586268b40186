"""A table file's bytes, out of its gzip or zip and within the limits."""

import gzip
import lzma
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from mmwgis.errors import InputError

MAX_TABLE_BYTES = 2**30
TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".psv", ".dat")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
ZIP_MAGIC = b"PK\x03\x04"
ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError)

_GZIP_MAGIC = b"\x1f\x8b"
_SMALL_BYTES = 2**25
_MAX_SWELLING = 100  # Real tables pack to a twentieth at best.
_CHUNK_BYTES = 2**22


def is_table_file(path: Path) -> bool:
    """Tell a text table or workbook, packed or not, from a GIS layer."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".zip" and zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                suffixes = {_suffix(member) for member in _members(archive)}
        except ARCHIVE_ERRORS:
            return False
        others = {".md", ".pdf", ".html", ""}
        return bool(suffixes - others) and suffixes <= {*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, *others}
    return suffix in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, ".xls", ".ods", "")


def table_bytes(path: Path) -> bytes:
    """Return the content of a table file."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the table in it.")
        with path.open("rb") as file:
            magic = file.read(4)
        if magic.startswith(_GZIP_MAGIC):
            return _gunzipped(path)
        if magic == ZIP_MAGIC and path.suffix.lower() == ".zip":
            return _unzipped(path)
        check_size(path, path.stat().st_size, path.stat().st_size)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and folder.") from None
    except (*ARCHIVE_ERRORS, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path} cannot be unpacked: it is damaged, cut short or encrypted. Get it again."
        ) from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error


def check_size(path: Path, packed: int, unpacked: int, limit: int = MAX_TABLE_BYTES) -> None:
    """Refuse a file that is too large, or that swells as no real table does."""
    if unpacked > limit:
        raise InputError(
            f"{path} holds more than {limit // 2**20:,} MiB, the limit for such a table. "
            "Cut it to the site, or save it as a GeoPackage."
        )
    if unpacked > max(_SMALL_BYTES, _MAX_SWELLING * packed):
        raise InputError(
            f"{path} swells to over {_MAX_SWELLING} times its size when unpacked, which is the "
            "limit for a table. If it is a real one, save it as a plain CSV file."
        )


def _gunzipped(path: Path) -> bytes:
    packed = path.stat().st_size
    with gzip.open(path) as file:
        while file.read(_CHUNK_BYTES):  # Measure first: gzip does not state a reliable size.
            check_size(path, packed, file.tell())
        file.seek(0)
        return file.read()


def _unzipped(path: Path) -> bytes:
    with zipfile.ZipFile(path) as archive:
        tables = [m for m in _members(archive) if _suffix(m) in TEXT_SUFFIXES + WORKBOOK_SUFFIXES]
        tables = [member for member in tables if _suffix(member) != ".txt"] or tables
        if len(tables) != 1:
            raise InputError(f"{path} holds {len(tables)} tables. Unpack it and name one.")
        check_size(path, path.stat().st_size, tables[0].file_size)
        with archive.open(tables[0]) as file:
            return file.read(tables[0].file_size + 1)


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]


def _suffix(member: zipfile.ZipInfo) -> str:
    return PurePosixPath(member.filename).suffix.lower()
