"""Pack the Processing plugin of `templates/qgis_plugin`, and tell it where this mmwgis is."""

import json
import os
import site
import sys
import zipfile
from pathlib import Path

from mmwgis.export.folder import writing_file
from mmwgis.export.markup import render
from mmwgis.export.tables import known_suffix
from mmwgis.scenario.shipped import preset_names

_SOURCE = Path(__file__).parents[1] / "templates" / "qgis_plugin"
_FOLDER = "mmwgis_processing"
"""QGIS imports it by this name, which must not hide the package mmwgis."""
_NEEDED = ("PYTHONHOME", "PYTHONPATH", "PROJ_DATA", "PROJ_LIB", "GDAL_DATA", "LD_LIBRARY_PATH")
"""The plugin clears QGIS's values of these, and sets those with which mmwgis works now."""


def write_plugin(file: Path, version: str, *, force: bool = False) -> None:
    """Write a zip for QGIS's Install from ZIP."""
    known_suffix(file, [".zip"])
    environment = {name: os.environ[name] for name in _NEEDED if name in os.environ}
    home = str(Path(__file__).parents[3])
    if home not in (*site.getsitepackages(), site.getusersitepackages()):  # A checkout.
        paths = [home, environment.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    command = [sys.executable, "-P", "-m", "mmwgis"]
    installation = {"command": command, "environment": environment, "presets": preset_names()}
    members = {one.name: one.read_text("utf-8") for one in _SOURCE.iterdir() if one.is_file()}
    members["metadata.txt"] = render("qgis_plugin/metadata.txt", version=version)
    members["installation.json"] = json.dumps(installation, indent=2)
    with writing_file(file, force=force) as staged, zipfile.ZipFile(staged, "w") as archive:
        for name, text in sorted(members.items()):
            archive.writestr(f"{_FOLDER}/{name}", text, zipfile.ZIP_DEFLATED)
