"""The page's side of a session: what it may ask, and the answers in the web map's terms.

Spots are in the page's metres, east and south of the grid's north-west corner.
"""

import json
import threading
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from mmwgis._report import muted
from mmwgis._wording import counted, listed
from mmwgis.editor.advice import Adviser
from mmwgis.editor.drafts import Drafts
from mmwgis.editor.others import Others
from mmwgis.editor.session import Session, Stations
from mmwgis.editor.station_cache import COVERED
from mmwgis.editor.stations import SETTINGS, Station, to_table
from mmwgis.editor.target import Target
from mmwgis.errors import SettingError
from mmwgis.export import styles
from mmwgis.export.sampling import sample
from mmwgis.export.webmap import content, heatmaps, shapes
from mmwgis.export.webmap.page import Addition, build_map, map_page
from mmwgis.inputs import ANGLES
from mmwgis.radio.equipment import station_mounts
from mmwgis.scenario.section import flat
from mmwgis.scenario.values import names_a_file
from mmwgis.simulation.backhaul.costs import Prices
from mmwgis.simulation.backhaul.layers import LOADS, load_looks
from mmwgis.simulation.backhaul.operation import on_air, operate
from mmwgis.simulation.backhaul.plant import Supplier, is_costed
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.probe import budget_table
from mmwgis.simulation.raster_store import LazyRasters
from mmwgis.simulation.rasters import BY_NAME, Class
from mmwgis.stored.edits import station_changes

_SCRIPTS = ("requests", "drag", "cards", "main")
_SUGGESTIONS = 5
_SNR = BY_NAME["snr_db"]
_OTHERS = replace(_SNR, name="others")
"""The SNR without one station, which the page draws that station's own over."""
_SELECTED = replace(
    BY_NAME["los"],
    name="selected",
    title="What the selected station covers",
    caption="Covered ground has a link at or over the SNR floor.",
    colours=(
        Class(1, "#d55e00", "Only this station"),
        Class(3, "#f0c04a", "This and others"),
        Class(2, "#a9cfe5", "Only others"),
        Class(0, None, "None"),
    ),
)


class Question(BaseModel):
    """All that a request can hold. None of it is ever taken for a path.

    Attributes:
        action: For an edit.
        revision: That of the stations which the tab shows. An edit of any other is not made.
        id: A station's.
        spot: Where it should go, or where to probe.
        snap_m: A candidate this near to the spot is taken in its place.
        radio: New values as typed, where empty text means the default.
        on: Whether the station should be on.
        moving: Whether one cell of each 2 × 2 suffices for a preview, since another will follow.
        layer: A heatmap's name.
    """

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    action: (
        Literal["change", "add", "remove", "undo", "redo", "aim", "save", "restore", "discard"]
        | None
    ) = None
    revision: int | None = None
    id: str | None = None
    spot: tuple[float, float] | None = None
    snap_m: float = Field(default=0, ge=0, le=1000)
    radio: dict[str, float | str] = {}
    on: bool | None = None
    moving: bool = False
    layer: str = ""


class Page:
    """Answers the page. Only `edit` changes anything; the rest may run beside it."""

    def __init__(self, session: Session, target: Target) -> None:
        self._session, self._target, self._folder = session, target, target.folder
        self._revision = 0
        self._site, self._scenario = session.prepared.site, session.prepared.scenario
        self._adviser = Adviser(session)
        self._drafts = Drafts(self._site, target.source, target.folder)
        self._cells = heatmaps.finest_sample(self._site)
        blocks, numbers = sample(self._site, 2), np.arange(self._site.outdoors.size)
        picked = blocks.of(numbers.reshape(self._site.grid.shape))[blocks.outdoors]
        self._one_in_four = session.prepared.scene.receivers(np.sort(picked))
        self._outcome, self._saved = session.outcome(), session.stations
        self._offer = self._drafts.left()
        self._others: tuple[object, Others] | None = None
        self._finding_others = threading.Lock()
        names = [self._scenario.stations.antenna, *(one.antenna for one in session.stations)]
        names += [candidate.antenna for candidate in self._adviser.candidates]
        patterns = dict.fromkeys(name for name in names if name and names_a_file(name))
        # The page knows a pattern file by a label, and can choose only among these.
        self._patterns = {f"{n}: {Path(name).name}": name for n, name in enumerate(patterns, 1)}

    @property
    def is_saved(self) -> bool:
        """Whether the stations are as they were at the start, or at the last saving."""
        return self._session.stations == self._saved

    def close(self) -> None:
        """Leave unsaved work to the next editor."""
        self._drafts.close()

    def html(self) -> bytes:
        """Return the page, with the stations as they stand."""
        outcome, first = self._outcome, self._session.first
        rasters = [*styles.run_rasters(outcome), _SELECTED] if outcome.rasters else []
        layers = {raster.name: heatmaps.name_layer(outcome, raster) for raster in rasters}
        grid, notes = heatmaps.with_grid(layers, self._cells)
        whole, settings = content.without_heatmaps(outcome), flat(self._scenario)
        whole["opening"]["raster"] = _SNR.name if rasters else None
        whole |= {"heatmaps": grid, "notes": notes + whole["notes"]}
        whole["editor"] = self._state() | {
            "start": _figures(first),
            "folder": str(self._folder),
            "candidates": [self._on_page(x, y) for x, y in self._adviser.places.tolist()],
            "defaults": self._as_shown({name: settings[key] for name, key in SETTINGS.items()}),
            "styles": {kind: style._asdict() for kind, style in styles.LINK_STYLES.items()},
            "patterns": list(self._patterns),
            "columns": self._site.grid.columns,
            "stride": self._cells.stride,
        }
        script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
        added = Addition(_asset("editor.html"), _asset("editor.css"), script)
        return map_page(build_map(outcome, content.to_json(whole), added))

    def edit(self, question: Question) -> dict[str, Any]:
        """Make an edit, keep the draft, and return all that the page must now show."""
        if question.revision != self._revision:
            return self._news("Another tab had changed the plan, so that was not done.", made=False)
        before, said = (self._session.stations, self._offer, self._saved), self._apply(question)
        self._outcome = self._session.outcome()
        try:
            self._drafts.clear() if self.is_saved else self._drafts.keep(self._session.stations)
            if question.action in ("restore", "discard") and self._offer:
                table, self._offer = self._drafts.put_aside(self._offer), self._drafts.left()
                if table and question.action == "discard":
                    said = f"Discarded. If you need those stations after all: --stations {table}"
        except OSError as error:
            said = f"Unsaved work cannot be kept ({error.strerror}), so save often."
        self._revision += before != (self._session.stations, self._offer, self._saved)
        return self._news(said, made=True)

    def changes(self, question: Question) -> dict[str, Any]:
        """Return what a tab must show if another has changed the plan, and else nothing."""
        is_current = question.revision == self._revision
        return {} if is_current else self._news("Another tab changed the plan.", made=False)

    def _news(self, said: str, *, made: bool) -> dict[str, Any]:
        outcome = self._outcome
        network = content.pack_network(outcome)[0] | {
            "caption": styles.run_caption(outcome),
            "shares": content.area_shares(outcome),
            "warnings": list(outcome.summary["warnings"]),
        }
        return {"run": network, "editor": self._state(), "said": said, "made": made}

    def _apply(self, question: Question) -> str:
        session = self._session
        match question.action:
            case "change":
                session.replace(self._changed(question))
            case "add":
                session.add(self._with_radio(self._placed(None, question), question))
            case "remove":
                session.remove(question.id or "")
            case "undo":
                session.undo()
            case "redo":
                session.redo()
            case "aim":
                turned = self._adviser.aim(question.id)
                return (
                    f"Turned {counted(len(turned), 'station')}."
                    if turned
                    else "No angle is better."
                )
            case "restore" if self._offer:
                session.restore(self._offer.stations)
            case "save":
                said, self._saved = self._target.save(session.outcome()), session.stations
                return said
        return ""

    def _changed(self, question: Question) -> Station:
        station = self._session.station(question.id or "")
        if question.spot is not None:
            station = self._placed(station, question)
        station = self._with_radio(station, question)
        return station if question.on is None else station._replace(on=question.on)

    def _with_radio(self, station: Station, question: Question) -> Station:
        radio = {name: None if value == "" else value for name, value in question.radio.items()}
        if (antenna := radio.get("antenna")) in self._patterns:
            radio["antenna"] = self._patterns[str(antenna)]
        elif antenna is not None and names_a_file(str(antenna)):
            raise SettingError(
                "The page opens no files. Choose an antenna from the list, or start the editor "
                "with that pattern in --bs-antenna or in the table of stations."
            )
        return self._session.with_radio(station, radio)

    def _placed(self, station: Station | None, question: Question) -> Station:
        session, (x, y) = self._session, self._spot(question)
        if (candidate := self._adviser.nearest(x, y, question.snap_m)) is None:
            return session.new(x, y) if station is None else session.at(station, x, y)
        if station is None:  # It gets the candidate's radio too.
            return candidate._replace(id=session.new(candidate.x, candidate.y).id)
        return session.on_candidate(station, candidate)

    def preview(self, question: Question) -> tuple[str, bytes]:
        """Return a station as a change would leave it, in JSON, and then its own SNR.

        That is the int32 numbers of the cells where it is the best, then their float32 dB.
        """
        session, station = self._session, self._session.unturned(self._changed(question))
        about: dict[str, Any] = {
            "spot": self._on_page(station.x, station.y),
            "height_m": station.height_m,
        }
        is_fed = True
        if is_costed(self._scenario):
            is_fed, about["network"] = self._network_with(station)
        if not self._outcome.rasters:
            return json.dumps(about), b""
        others = self._without(station.id)
        if not is_fed:
            return json.dumps(about | {"shares": others.shares}), b""
        cells = self._one_in_four if question.moving else session.prepared.cells
        best, shares = others.joined_by(to_table([station], self._site), cells)
        own = best.cell.astype("<i4").tobytes() + best.snr_db.astype("<f4").tobytes()
        return json.dumps(about | {"shares": shares}), own

    def _network_with(self, station: Station) -> tuple[bool, dict[str, Any]]:
        """Return whether a changed station is fed, and the figures before interference."""
        on = [station if one.id == station.id else one for one in self._session.stations]
        table = to_table([one for one in on if one.on or one is station], self._site)
        with muted():
            found = operate(self._session.prepared.part(Supplier), table, listening=False)
        plant, customers = found.plant, found.supplier.customers
        loads = found.carried_mbps[found.edges["child"]] / found.edge_mbps()
        spots = [self._on_page(*point.coords[0]) for point in plant.stations.geometry]
        ends = zip(found.edges["parent"], found.edges["child"], load_looks(loads), strict=True)
        cost = Prices(found.supplier, plant).total(np.arange(len(table)), found.flow)
        served = customers.weight[found.offers["customer"]].sum() / (customers.weight.sum() or 1)
        network = {
            "feeds": [[spots[one], spots[other], LOADS[look].colour] for one, other, look in ends],
            "homes": {"passed_share": served},
            "costs": {"total": cost},
            "sectors": {"most_load": found.load.max()},
        }
        return bool(found.is_fed(table[table["id"] == station.id])[0]), network

    def _without(self, name: str | None) -> Others:
        with self._finding_others:  # A drag asks for their heatmap and its first frame at once.
            key = self._session.stations, self._revision, name  # An edit may be under way.
            if self._others is None or self._others[0] != key:
                self._others = key, Others(self._session.prepared, self._session.totals(name))
            return self._others[1]

    def layer(self, question: Question) -> dict[str, Any]:
        """Return one heatmap as the stations stand."""
        session, outcome, name = self._session, self._outcome, question.layer
        if name == _OTHERS.name:
            raster, values = _OTHERS, self._without(question.id).totals.snr_db
        elif name == _SELECTED.name:
            shares = self._without(question.id).totals.shares
            raster, values = _SELECTED, (shares & COVERED > 0) * np.uint8(2)
            if question.id is not None:
                values[session.reach(session.station(question.id)).covered] += 1
        elif name in outcome.rasters and isinstance(outcome.rasters, LazyRasters):
            raster, values = BY_NAME[name], outcome.rasters.only(name)
        else:
            raise SettingError("This run has no such heatmap. Reload the page.")
        values = values.reshape(self._site.grid.shape)
        layer = heatmaps.pack_layer(outcome, raster, values, self._cells)
        if raster is _SELECTED:
            layer["areas_m2"] = (
                np.bincount(values.ravel(), minlength=4) * self._site.grid.cell_m**2
            ).tolist()
        return layer

    def probe(self, question: Question) -> dict[str, Any]:
        """Return every path to a spot, best first, with its budget and its line."""
        site, (x, y) = self._site, self._spot(question)
        cell = site.grid.cells_at(np.array([x]), np.array([y]))
        if cell[0] < 0 or not site.outdoors.flat[cell[0]]:
            raise SettingError("No path is traced indoors or outside the area. Choose open ground.")
        network = on_air(self._session.prepared, self._outcome.stations)
        paths, _ = network.trace_cells(cell, self._scenario.compute.threads)
        table = budget_table(site, network, paths, end=np.array([x, y]))
        lines = shapes.lines(table.pop("line").to_numpy(), site.grid)
        return {"paths": json.loads(table.to_json(orient="records")), "lines": lines}

    def suggest(self, _: Question) -> dict[str, Any]:
        """Return the best spots for the next station."""
        spots = [
            {
                "spot": self._on_page(station.x, station.y),
                "radio": {key: deg for key in ANGLES if (deg := getattr(station, key)) is not None},
                "share": share,
            }
            for station, share in self._adviser.suggest(_SUGGESTIONS)
        ]
        return {"spots": spots, "criterion": self._adviser.criterion}

    def _state(self) -> dict[str, Any]:
        session, offer = self._session, self._offer
        table = to_table(session.stations, self._site)
        mounts = station_mounts(self._scenario.stations, self._site, table)
        has_sectors = session.prepared.radio(table).has_sectors
        stations = [
            {
                "id": station.id,
                "spot": self._on_page(station.x, station.y),
                "on": station.on,
                "radio": self._as_shown({name: getattr(station, name) for name in SETTINGS}),
                "sectors": int(mounts["sectors"][row] * has_sectors[row]),
                "azimuth_deg": float(mounts["azimuth_deg"][row]),
            }
            for row, station in enumerate(session.stations)
        ]
        return {
            "stations": stations,
            "figures": _figures(self._outcome),
            "kinds": list(styles.link_kinds(self._outcome)),
            "can": {"undo": session.can_undo, "redo": session.can_redo},
            "saved": self.is_saved,
            "revision": self._revision,
            "offer": offer
            and {
                "time": offer.time,
                "changes": self._changes_in(offer.stations),
                "plan": offer.plan,
                "own": offer.is_own,
            },
        }

    def _changes_in(self, draft: Stations) -> str:
        """Return in words what restoring a draft would do."""
        now = self._session.stations
        was_off = {one.id for one in now if not one.on}
        switched = {
            "off": [one.id for one in draft if not one.on and one.id not in was_off],
            "on": [one.id for one in draft if one.on and one.id in was_off],
        }
        words = [str(station_changes(to_table(now, self._site), to_table(draft, self._site)))]
        words += [f"switched {way} {listed(ids)}" for way, ids in switched.items() if ids]
        return "; ".join(filter(None, words))

    def _as_shown(self, radio: dict[str, Any]) -> dict[str, Any]:
        labels = {name: label for label, name in self._patterns.items()}
        antenna = radio["antenna"]
        return radio | {"antenna": labels.get(antenna, antenna and Path(antenna).name)}

    def _spot(self, question: Question) -> tuple[float, float]:
        if question.spot is None:
            raise SettingError("The request names no spot.")
        return self._site.grid.west_m + question.spot[0], self._site.grid.north_m - question.spot[1]

    def _on_page(self, x: float, y: float) -> list[float]:
        return [round(x - self._site.grid.west_m, 3), round(self._site.grid.north_m - y, 3)]


def _figures(outcome: Outcome) -> dict[str, Any]:
    summary = outcome.summary
    sections = {"area": summary["area"], **summary["macs"]}
    sections |= {name: summary.get(name, {}) for name in (*outcome.layers, *outcome.sheets)}
    return {name: content.figures(section) for name, section in sections.items()}


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")
