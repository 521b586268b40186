"""The formats of `mmwgis export`, by the suffix that chooses them."""

from importlib import import_module
from pathlib import Path

from mmwgis._report import collecting_warnings, progress
from mmwgis.export.folder import check_file
from mmwgis.export.tables import known_suffix
from mmwgis.simulation.outcome import Outcome

FORMATS = {".kmz": "kmz", ".pdf": "report", ".xlsx": "workbook", ".xml": "sionna"}
"""Each one's module in this folder, which has `write(outcome, file, force=...)`."""
OF_CHANNELS = (".npz", ".mat")
_SUFFIXES = (*FORMATS, *OF_CHANNELS)


def is_of_channels(file: Path) -> bool:
    """Tell whether a file is for channels or else a document. Refuse any other."""
    return known_suffix(file, _SUFFIXES) in OF_CHANNELS


def check_document(file: Path, *, force: bool = False) -> None:
    """Raise now what `write_document` would raise after the work."""
    known_suffix(file, _SUFFIXES)
    check_file(file, force=force)


def write_document(outcome: Outcome, file: Path, *, force: bool = False) -> None:
    """Write a run in the format that the file's suffix names, whole or not at all."""
    check_file(file, force=force, read=outcome.inputs.files)
    module = import_module(f"{__package__}.{FORMATS[known_suffix(file, FORMATS)]}")
    with progress(f"Writing {file.name}"), collecting_warnings():  # so that each is given once
        module.write(outcome, file.expanduser(), force=force)
