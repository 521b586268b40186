"""Read a TOML file, and find the files that it names."""

import io
import re
import tomllib
from pathlib import Path, PureWindowsPath
from typing import Any

from mmwgis import _report
from mmwgis._encodings import encoding_of
from mmwgis.errors import InputError

MAX_BYTES = 2**22
_SINGLE_QUOTES = r"Put a path with backslashes in single quotes, as in 'data\trees.csv'."

DATA_KEYS = ("file", "files", "area", "paths", "angles", "assignment")
"""The names, in any table, of the settings that hold a file or a frame."""
NAME_OR_FILE_KEYS = ("antenna", "rate_table")


def read_toml(file: Path) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check the path.") from error
    text = io.TextIOWrapper(io.BytesIO(data), encoding_of(data), "replace").read()
    if len(data) > MAX_BYTES or "\0" in text:
        raise _not_toml(file)
    if not text.strip():
        _report.warn(f"{file} is empty, so it sets nothing.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file}: {_syntax_problem(error, text)}") from error
    except (RecursionError, ValueError) as error:
        raise _not_toml(file) from error


def _not_toml(file: Path) -> InputError:
    return InputError(f"{file}: not a TOML file. `mmwgis init` writes a scenario to start from.")


def _syntax_problem(error: tomllib.TOMLDecodeError, text: str) -> str:
    reason, _, place = str(error).partition(" (at ")
    lines = text.rstrip().split("\n")
    number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines)
    line = lines[min(number, len(lines)) - 1].strip()[:80]
    if re.search("[“”„‘’\xa0]", line):
        remedy = "Retype its typographic quotes and no-break spaces as plain ones."
    elif "\\" in line:
        remedy = _SINGLE_QUOTES
    elif reason.startswith(("Cannot overwrite", "Cannot declare")):
        remedy = "It is given twice: keep one."
    else:
        remedy = 'Write key = 1.5, key = "text", key = true or key = [1, 2].'
    return f"line {number} is not valid TOML ({reason}): {line}\n{remedy}"


def path_from(folder: Path, text: str) -> Path:
    """Return the absolute path of a file that is named relative to `folder`."""
    if re.search(r"[\b\t\n\f\r]", text):
        raise InputError(f"{text!r}: in double quotes, a backslash is an escape. {_SINGLE_QUOTES}")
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
