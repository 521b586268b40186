"""Call mmwgis as a separate process, and pass on what it says."""

from __future__ import annotations

import json
import os
import queue
import re
import subprocess
import threading
from pathlib import Path
from typing import IO

from qgis.core import QgsProcessingException, QgsProcessingFeedback, QgsSettings

SETTING = "MMWGIS_PROGRAM"
INSTALLATION = json.loads(Path(__file__).with_name("installation.json").read_bytes())
"""Of the mmwgis that wrote this plugin: its `command`, `environment` and `presets`."""

# These would lead another Python to QGIS's own libraries and data, which are of other versions.
_SET_BY_QGIS = re.compile(
    r"PYTHON|__PYVENV|PROJ_|GDAL_|OGR_|GEOTIFF_|QT_|MPLBACKEND|(DY)?LD_\w*LIBRARY_PATH",
    re.IGNORECASE,
)
_PROGRESS = re.compile(r"progress: (\d+) % (.*)")
_POLL_S, _STOP_S = 0.1, 5
_WHERE = "Settings > Options > Processing > Providers > mmwgis"


def call(arguments: list[str], feedback: QgsProcessingFeedback, scratch: str) -> None:
    """Run mmwgis to its end, or until Cancel. Its messages are shown without `scratch` in them."""
    process, lines = _start(arguments), queue.SimpleQueue()
    threading.Thread(target=_forward, args=(process.stdout, lines), daemon=True).start()
    said: list[str] = []
    try:
        while not feedback.isCanceled():
            try:
                line = lines.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            if line is None:
                process.wait()
                break
            _show(line.rstrip().replace(scratch + os.sep, ""), said, feedback)
    finally:
        _stop(process)
    if feedback.isCanceled():
        raise QgsProcessingException("Cancelled.")
    if process.returncode:
        text = "\n".join(said)
        ours = re.search(r"(?ms)^error: (.*)", text)
        failure = (
            f"mmwgis ended with status {process.returncode}. Check its program under {_WHERE}."
        )
        raise QgsProcessingException(ours[1] if ours else "\n".join([failure, *said[-5:]]))


def _start(arguments: list[str]) -> subprocess.Popen:
    chosen = QgsSettings().value(f"Processing/Configuration/{SETTING}", "")
    command = [chosen] if chosen else INSTALLATION["command"]
    environment = {key: value for key, value in os.environ.items() if not _SET_BY_QGIS.match(key)}
    environment.update({} if chosen else INSTALLATION["environment"])
    environment.update(PYTHONIOENCODING="utf-8", MMWGIS_PROGRESS="percent")
    try:
        return subprocess.Popen(
            [*command, *arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise QgsProcessingException(
            f"Cannot start {command[0]}: {error.strerror}. Name the mmwgis program under {_WHERE}."
        ) from None


def _forward(stream: IO[str], lines: queue.SimpleQueue) -> None:
    with stream:
        for line in stream:
            lines.put(line)
    lines.put(None)


def _show(line: str, said: list[str], feedback: QgsProcessingFeedback) -> None:
    if progress := _PROGRESS.fullmatch(line):
        feedback.setProgress(int(progress[1]))
        if progress[1] == "0":
            feedback.setProgressText(progress[2])
        return
    said.append(line)
    if line.startswith("warning: "):
        feedback.pushWarning(line.partition(" ")[2])
    elif not line.startswith("error: "):
        # The log would close up the columns of a table.
        feedback.pushConsoleInfo(line.replace(" ", "\N{NO-BREAK SPACE}") if "  " in line else line)


def _stop(process: subprocess.Popen) -> None:
    """Ask first, so that mmwgis can remove what it has half written."""
    process.terminate()
    try:
        process.wait(_STOP_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
