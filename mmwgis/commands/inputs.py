"""The commands that write what a run starts from: `init`, `fetch` and `qgis-plugin`."""

import io
import sys
from pathlib import Path
from typing import Annotated, Unpack

from cyclopts import Parameter

import mmwgis
from mmwgis._wording import counted
from mmwgis.commands.flags import Force, ScenarioName, output, with_options
from mmwgis.commands.terminal import show, tell
from mmwgis.scenario.options import FetchOptions, Options
from mmwgis.scenario.values import HIDDEN


@with_options()
def init(
    scenario: Annotated[str | None, Parameter(help="A TOML file or a site to start from")] = None,
    /,
    *,
    file: Annotated[Path | None, output("FILE", "File to write (standard output)")] = None,
    force: Force = False,
    **options: Unpack[Options],
) -> None:
    """Write a commented scenario file that lists every setting."""
    from mmwgis.api.jobs import Job
    from mmwgis.scenario.section import flat
    from mmwgis.scenario.text import public, starter_toml

    if file is None and scenario and scenario.endswith(".toml") and not Path(scenario).exists():
        file, scenario = Path(scenario), None  # `mmwgis init new.toml` can mean nothing else.
    job = Job("init", scenario, options)
    settings = job.scenario
    for key in (key for key, value in flat(settings).items() if public(key, value) != value):
        tell(f"{key} is written with {HIDDEN} for what may be a secret. Fill that in yourself.")
    if file is not None:
        from mmwgis.export.folder import check_file, write_text

        check_file(file, force=force, read=[job.file] if job.file else [])
        write_text(starter_toml(settings, file.expanduser().resolve().parent), file, force=force)
        show(f"Wrote {file}. Edit it, then: mmwgis run {file}")
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # TOML is UTF-8, whatever the console's code page.
    show(starter_toml(settings, Path.cwd().resolve()).rstrip())
    tell("Add -o FILE.toml to save this.")


@with_options()
def fetch(
    scenario: ScenarioName = None,
    /,
    *,
    file: Annotated[Path, output("FILE", "A .gpkg, .geojson, .parquet or .fgb file to write")],
    force: Force = False,
    **options: Unpack[FetchOptions],
) -> None:
    """Download a site's footprints from OpenStreetMap."""
    from mmwgis.export.folder import check_file
    from mmwgis.export.tables import BUILDING_SUFFIXES, known_suffix, write_buildings

    known_suffix(file, BUILDING_SUFFIXES)
    settings = mmwgis.load_scenario(scenario, **options)
    check_file(file, force=force, read=[settings.site.area] if settings.site.area else [])
    buildings = mmwgis.fetch_buildings(settings, **options)
    write_buildings(buildings, file, force=force)
    count = counted(buildings["id"].nunique(), "building")
    show(f"Wrote {file}: {count}. {buildings.attrs['credit']}")


def qgis_plugin(
    *,
    file: Annotated[Path, output("FILE", "The zip to write (mmwgis.zip)")] = Path("mmwgis.zip"),
    force: Force = False,
) -> None:
    """Write a plugin that puts mmwgis in QGIS's Processing toolbox."""
    from mmwgis.export.qgis.plugin import write_plugin

    write_plugin(file, mmwgis.__version__, force=force)
    show(f"Wrote {file}. In QGIS: Plugins > Manage and Install Plugins > Install from ZIP.")
