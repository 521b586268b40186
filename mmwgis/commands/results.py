"""The commands that look into a finished run: `probe` and `view`."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from time import sleep
from typing import Annotated, Any

from cyclopts import Parameter, validators

import mmwgis
from mmwgis._wording import counted
from mmwgis.api.summary_text import number, table
from mmwgis.commands.flags import RunFolder
from mmwgis.commands.terminal import show, tell
from mmwgis.errors import SettingError
from mmwgis.scenario.values import position

_PORTS = validators.Number(gte=0, lte=65_535)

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
    if schemes := _schemes(found.rasters):
        show(f"\nThe run's heatmaps here:\n{schemes}")


def _route(path: Mapping[str, Any]) -> str:
    words = {"los": "line of sight", "reflected": counted(int(path["bounces"]), "bounce")}
    kind = words.get(path["kind"], path["kind"])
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


def _schemes(rasters: Mapping[str, float | None]) -> str:
    from mmwgis.allocation.schemes import SCHEMES
    from mmwgis.simulation.rasters import ALLOCATED, ONE_MORE_USER

    kinds = {"allocated_": ALLOCATED, "": ONE_MORE_USER}
    rows = [
        (
            f"{mac.upper()} {kind}",
            number(rasters[f"{mac}_{infix}sinr_db"], 1),
            number(rasters[f"{mac}_{infix}rate_mbps"]),
        )
        for mac in SCHEMES
        for infix, kind in kinds.items()
        if f"{mac}_{infix}sinr_db" in rasters
    ]
    return table([("", "SINR dB", "Mbit/s"), *rows]) if rows else ""


def view(
    folder: RunFolder,
    /,
    *,
    port: Annotated[int, Parameter(help="Port (any free one)", metavar="N", validator=_PORTS)] = 0,
    no_browser: Annotated[bool, Parameter(help="Only print the address")] = False,
) -> None:
    """Serve a run's map on this computer, with a street map under it, and open it."""
    import webbrowser

    from mmwgis.export.serve import serving
    from mmwgis.scenario.shipped import run_file

    with serving(run_file(folder, "map.html").parent, port) as url, suppress(KeyboardInterrupt):
        show(url)
        tell("Press Ctrl-C to stop.")
        if not no_browser:
            # A text browser would not return until it is closed.
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        while True:
            sleep(1)
