"""The commands that look into a finished run: `probe`, `view` and `export`."""

import threading
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from time import sleep
from typing import Annotated, Any

from cyclopts import Parameter, validators

import mmwgis
from mmwgis._wording import counted, scheme_label
from mmwgis.api.summary_text import number, table
from mmwgis.commands.flags import Force, RunFolder, output
from mmwgis.commands.terminal import show, tell
from mmwgis.errors import InputError, SettingError
from mmwgis.scenario.options import flag
from mmwgis.scenario.values import position

_PORTS = validators.Number(gte=0, lte=65_535)

Port = Annotated[int, Parameter(help="Port (any free one)", metavar="N", validator=_PORTS)]
NoBrowser = Annotated[bool, Parameter(help="Only print the address")]
Spot = Annotated[str, Parameter(name="LAT,LON", help="The spot, in degrees")]


def probe(folder: RunFolder, spot: Spot, /) -> None:
    """List every path to one spot of a finished run, each with its link budget."""
    try:
        lat, lon = position(spot)
    except ValueError as error:
        raise SettingError(f"The spot {spot.strip()} {error}.") from None
    found = mmwgis.probe(folder, lat, lon)
    if found.building is not None:
        show(f"{lat},{lon} is indoors, in building {found.building}. No path is traced indoors.")
        return
    paths = found.paths.to_dict("records")
    if not paths:
        show(f"{lat},{lon} is outdoors, but no path from any station reaches it.")
        return
    stations = counted(found.paths["station"].nunique(), "station")
    show(f"{lat},{lon}: {counted(len(paths), 'path')} from {stations}, best first.")
    show("Each budget is for a lone user, with both antennas aimed along that path.")
    for place, path in enumerate(paths, 1):
        show(f"\n{place}. {_route(path)}\n{_budget(path)}")
    if heatmaps := _heatmaps(found.rasters):
        show(f"\nThe run's heatmaps here:\n{heatmaps}")


def _route(path: Mapping[str, Any]) -> str:
    from mmwgis.export.styles import LINK_STYLES

    bounces = int(path["bounces"])
    kind = counted(bounces, "bounce") if bounces else LINK_STYLES[path["kind"]].label.lower()
    leaves, arrives = (
        f"azimuth {number(path[f'{end}_az_deg'], 1)}, elevation {number(path[f'{end}_el_deg'], 1)}"
        for end in ("aod", "aoa")
    )
    return (
        f"Station {path['station']}: {kind}, {path['length_m']:.1f} m\n"
        f"   Leaves at {leaves}; arrives from {arrives}"
    )


def _budget(path: Mapping[str, Any]) -> str:
    losses = [
        (column.removesuffix("_db").replace("_", " ").capitalize(), -value, "dB")
        for column, value in path.items()
        if column.endswith("_loss_db")
    ]
    terms = [
        ("Transmit power", path["power_dbm"], "dBm"),
        ("Station gain", path["station_gain_dbi"], "dBi"),
        ("User gain", path["user_gain_dbi"], "dBi"),
        *losses,
    ]
    # Equation 5 sums all of the station's paths that the two beams catch.
    received_dbm = path["snr_db"] + path["noise_dbm"]
    rows = [
        *terms,
        ("Other paths in beam", received_dbm - sum(value for _, value, _ in terms), "dB"),
        ("Received power", received_dbm, "dBm"),
        ("Noise", path["noise_dbm"], "dBm"),
        ("SNR", path["snr_db"], "dB"),
    ]
    lines = [f"   {name:<20}{number(value, 2):>9} {unit}" for name, value, unit in rows]
    return "\n".join([*lines, f"   {'Rate':<20}{number(path['rate_mbps']):>9} Mbit/s"])


def _heatmaps(values: Mapping[str, float | None]) -> str:
    """Return a table of the rasters that all schemes share, and one with two rows a scheme."""
    from mmwgis.simulation.rasters import BY_NAME, Scale

    common, by_scheme = [], defaultdict[str, dict[str, str]](dict)
    for raster in (raster for name, raster in BY_NAME.items() if name in values):
        value, scale = values[raster.name], raster.colours
        if isinstance(scale, Scale):
            words = number(value, 0 if scale.high is None else 1 + (scale.high - scale.low < 10))
        elif not isinstance(scale, str):
            words = next((one.label for one in scale if one.value == value), number(None))
        else:
            continue  # A station's number: the first path names it.
        if raster.mac is None:
            common.append((f"{raster.title} {raster.unit}".strip(), words))
        else:
            row = by_scheme[f"{scheme_label(raster.mac)} {raster.group}"]
            row[f"{raster.measure} {raster.unit}".strip()] = words
    columns = dict.fromkeys(column for row in by_scheme.values() for column in row)
    rows = [(name, *(row.get(one, "") for one in columns)) for name, row in by_scheme.items()]
    return "\n\n".join(table(part) for part in (common, rows and [("", *columns), *rows]) if part)


def view(
    folder: RunFolder,
    /,
    *,
    port: Port = 0,
    no_browser: NoBrowser = False,
) -> None:
    """Serve a run's map on this computer, with a street map under it, and open it."""
    from mmwgis.export.serve import serving
    from mmwgis.stored.folder import MAP, ResultFolder

    stored = ResultFolder(folder.parent if folder.is_file() else folder)
    if stored.is_result and not stored.has(MAP):
        raise InputError(f"{folder} was saved without its map. Add it: mmwgis run {folder}")
    with serving(stored.file(MAP), port) as url:
        open_until_stopped(url, no_browser=no_browser)


def open_until_stopped(url: str, *, no_browser: bool) -> None:
    """Print a page's address, open it, and return on Ctrl-C."""
    import webbrowser

    with suppress(KeyboardInterrupt):
        show(url)
        tell("Press Ctrl-C to stop.")
        if not no_browser:
            # A text browser would not return until it is closed.
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        while True:
            sleep(1)


def _of_channels(metavar: str, words: str) -> Parameter:
    return Parameter(metavar=metavar or None, help=words, group="Channels")


def export(
    folder: RunFolder,
    /,
    *,
    file: Annotated[Path, output("FILE", "A .pdf, .kmz, .xlsx, .xml, .npz or .mat file to write")],
    bs_array: Annotated[str | None, _of_channels("NxM", "The stations' array (1x1)")] = None,
    ue_array: Annotated[str | None, _of_channels("NxM", "The users' array (1x1)")] = None,
    subcarriers: Annotated[int | None, _of_channels("N", "Evenly over the bandwidth (1)")] = None,
    corners: Annotated[bool | None, _of_channels("", "Take corner paths, without phase")] = None,
    force: Force = False,
) -> None:
    """Write a finished run as a report, for Google Earth, Excel or Sionna RT, or its channels.

    The file's ending decides: .pdf, .kmz, .xlsx or .xml, and for channels .npz or .mat.
    """
    from mmwgis.export.documents.formats import check_document, is_of_channels

    check_document(file, force=force)
    options: dict[str, Any] = {
        "bs_array": bs_array, "ue_array": ue_array, "subcarriers": subcarriers, "corners": corners,
    }  # fmt: skip
    if not (options := {name: own for name, own in options.items() if own is not None}):
        show(f"Wrote {mmwgis.load(folder).export(file, force=force)}.")
    elif is_of_channels(file):
        show(f"Wrote {mmwgis.load(folder).channels(**options).save(file, force=force)}.")
    else:
        raise SettingError(f"{flag(next(iter(options)))} is for channels. Write a .npz or a .mat.")
