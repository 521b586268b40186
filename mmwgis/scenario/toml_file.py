"""Read TOML as people save and type it: any Unicode encoding, any line ends, Windows paths."""

import re
import tomllib
from pathlib import Path, PureWindowsPath
from typing import Any

from mmwgis import _report
from mmwgis._encodings import marked_encoding
from mmwgis.errors import InputError

MAX_BYTES = 2**22

DATA_KEYS = ("file", "files", "area", "paths", "angles")
"""The names, in any table, of the settings that hold a file or a frame."""
NAME_OR_FILE_KEYS = ("antenna", "rate_table")
_PATH_KEYS = (*DATA_KEYS, *NAME_OR_FILE_KEYS, "sites", "antennas", "bs_antenna", "ue_antenna")
"""With those that hold a file or a name, in scenarios and in studies."""

# Comments and single-quoted strings are matched only to be stepped over.
_STRINGS = re.compile(
    r"""#.*|'{3}(?s:.*?)'{3,5}|'.*?'|"{3}(?s:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*\""""
)
_DELIBERATE_ESCAPES = re.compile(r'\\(?:[\\"\n]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')


def read_toml(file: Path) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check the path.") from error
    if len(data) > MAX_BYTES:
        raise _not_toml(file)
    text = _decode(data, file)
    if not text.strip():
        _report.warn(f"{file} is empty, so it sets nothing.")
    try:
        return parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file}: {_syntax_problem(error, text)}") from error
    except (RecursionError, ValueError) as error:
        raise _not_toml(file) from error


def _decode(data: bytes, file: Path) -> str:
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = re.sub("[\udc80-\udcff]", _as_cp1252, data.decode("utf-8-sig", "surrogateescape"))
        values = _STRINGS.sub(lambda match: "" if match[0][0] == "#" else match[0], text)
        if "\0" not in text and not values.isascii():
            _report.warn(f"{file} is not UTF-8 and was read as Windows-1252. Save it as UTF-8.")
    if "\0" in text:
        raise _not_toml(file)
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _as_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _not_toml(file: Path) -> InputError:
    return InputError(f"{file}: not a TOML file. `mmwgis init` writes a scenario to start from.")


def _syntax_problem(error: tomllib.TOMLDecodeError, text: str) -> str:
    reason, _, place = str(error).partition(" (at ")
    lines = text.rstrip().split("\n")
    number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines)
    line = lines[min(number, len(lines)) - 1].strip()[:80]
    if re.search("[“”„‘’\xa0]", line):
        remedy = "Retype its typographic quotes and no-break spaces as plain ones."
    elif reason.startswith(("Cannot overwrite", "Cannot declare")):
        remedy = "It is given twice: keep one."
    else:
        remedy = 'Write key = 1.5, key = "text", key = true or key = [1, 2].'
    return f"line {number} is not valid TOML ({reason}): {line}\n{remedy}"


def parse_toml(text: str) -> dict[str, Any]:
    r"""Parse TOML, reading `file = "data\trees.csv"` as the path it is, with no tab in it.

    Any other string keeps its backslashes only if it would not be valid TOML otherwise.
    """
    as_text = tomllib.loads(_STRINGS.sub(_as_text, text))
    as_paths = tomllib.loads(_STRINGS.sub(_as_path, text))
    tables: dict[str, Any] = _with_paths(as_text, as_paths)
    return tables


def _as_path(match: re.Match[str]) -> str:
    """Double a string's backslashes, unless all of them are plainly meant as escapes."""
    text = match[0]
    if text[0] != '"' or "\\" not in _DELIBERATE_ESCAPES.sub("", text):
        return text
    return re.sub(r'\\[\\"]?', lambda found: found[0] * (1 if found[0] == '\\"' else 2), text)


def _as_text(match: re.Match[str]) -> str:
    if match[0][0] == '"':
        try:
            tomllib.loads(f"text = {match[0]}")
        except tomllib.TOMLDecodeError:
            return _as_path(match)
    return match[0]


def _with_paths(as_text: Any, as_paths: Any) -> Any:
    """Join two readings of one file: paths from the second, and all else from the first."""
    if isinstance(as_text, list):
        return list(map(_with_paths, as_text, as_paths))
    if not isinstance(as_text, dict):
        return as_text
    return {
        key: other if key.rpartition(".")[2] in _PATH_KEYS else _with_paths(value, other)
        for (key, value), other in zip(as_text.items(), as_paths.values(), strict=True)
    }


def path_from(folder: Path, text: str) -> Path:
    """Return the absolute path of a file that is named relative to `folder`."""
    if "\\" in text and not is_file(folder / text):
        text = text.replace("\\", "/")
    if PureWindowsPath(text).drive and not Path(text).drive and not text.startswith("/"):
        return _from_another_system(folder, Path(text))
    try:
        path = folder / (Path(text).expanduser() if text.startswith("~/") else text)
        return path.parent.resolve() / path.name
    except (OSError, RuntimeError, ValueError):
        return folder / text  # Whoever opens it says what is wrong with it.


def is_file(path: Path) -> bool:
    """Tell whether a file exists, also where the system refuses its name."""
    try:
        return path.is_file()
    except OSError:
        return False


def _from_another_system(folder: Path, path: Path) -> Path:
    """Find a file of drive C: that has travelled here along with the scenario."""
    for start in range(1, len(path.parts)):
        here = folder.joinpath(*path.parts[start:])
        if is_file(here):
            _report.warn(f"There is no {path} on this system; using {here} in its place.")
            return here
    return path
