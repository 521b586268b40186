"""The paper's three tables and the baseline's figures: as text, and drawn for print."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mmwgis.export.figures.canvas import INK, MARGIN_IN, inches, wrapped, write
from mmwgis.export.study.cases import (
    antenna_name,
    antenna_rank,
    axis_title,
    conditions,
    element_count,
    headline_cases,
    in_order,
    value_text,
)
from mmwgis.export.study.plots import site_title
from mmwgis.export.study.print_layout import ALL_LINES, WIDTH_IN, page, thousands
from mmwgis.radio.link import noise_dbm
from mmwgis.radio.losses import Losses
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.study_file import AXES
from mmwgis.studies.antennas import BUDGET_LENGTH_M
from mmwgis.studies.comparisons import ANTENNAS, paired
from mmwgis.studies.losses import LossesInUse
from mmwgis.studies.sweep import StudyOutcome

_LINE_IN, _PADDING_IN = 0.145, 0.07
_SETTINGS = {
    "preset": "Preset",
    "site.margin_m": "Margin around the area (m)",
    "stations.height_m": "Station height (m)",
    "users.height_m": "User height (m)",
    "radio.frequency_ghz": "Carrier frequency (GHz)",
    "radio.bandwidth_mhz": "Bandwidth (MHz)",
    "stations.power_dbm": "Highest station power (dBm)",
    "stations.eirp_dbm": "Highest EIRP (dBm)",
    "tracing.max_bounces": "Most bounces",
    "radio.noise_figure_db": "Noise figure (dB)",
}
"""Those that are listed even if they are not swept."""
_DERIVED: dict[str, Callable[[Scenario], Any]] = {
    "Noise floor (dBm)": lambda s: round(
        noise_dbm(s.radio.bandwidth_mhz, s.radio.noise_figure_db), 1
    ),
    "Radios": lambda s: "one per sector" if s.stations.sector_radios else "one per station",
    "Walls": lambda s: (
        "by building" if s.walls.material_column else s.walls.material or f"{s.walls.loss_db:g} dB"
    ),
    "Ground": lambda s: "flat" if s.terrain.file is None else "terrain",
}
_LOSS_NAMES = {
    "gas_loss_db": "gases",
    "corner_loss_db": "corners",
    "offset_loss_db": "calibration offset",
    "user_loss_db": "user's device",
    "imported_loss_db": "those of the imported paths",
}
"""Where a column's own name would read badly."""
_HEADLINES = {
    "Coverage (%)": ("coverage", 100, 1),
    "Mean (Mbit/s)": ("mean_rate_mbps", 1, 0),
    "Median (Mbit/s)": ("median_rate_mbps", 1, 0),
    "5th percentile (Mbit/s)": ("p5_rate_mbps", 1, 0),
    "Fairness (Jain)": ("jain_index", 1, 2),
    "Median SINR (dB)": ("median_sinr_db", 1, 1),
    "LOS (% of links)": ("los_share", 100, 1),
    "Intra-cell over noise (%)": ("intra_over_noise_share", 100, 1),
    "Inter-cell over noise (%)": ("inter_over_noise_share", 100, 1),
}
_DIFFERENCES = {
    "Coverage (points)": ("coverage", 100, 1),
    "Mean (Mbit/s)": ("mean_rate_mbps", 1, 0),
    "Median (Mbit/s)": ("median_rate_mbps", 1, 0),
    "5th percentile (Mbit/s)": ("p5_rate_mbps", 1, 0),
    "Fairness (Jain)": ("jain_index", 1, 3),
    "Median SINR (dB)": ("median_sinr_db", 1, 1),
}


@dataclass(frozen=True)
class Table:
    """Cells of text. The first `words` columns are set flush left, and the rest are numbers."""

    name: str
    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int


def parameter_table(outcome: StudyOutcome) -> Table:
    """Return the paper's Table I: what was swept, and what was not."""
    study, cases = outcome.study, [paired(row) for row in outcome.cases.to_dict("records")]
    areas = [example.site.area.area / 1e6 for example in outcome.examples.values()]
    values: dict[str, list[str]] = {
        "Sites": [site_title(outcome, site) for site in study.sites],
        "Network area (km²)": [f"{area:.3g}" for area in areas],
        "Drops": [str(count) for count in outcome.summary["drops"]],
    }
    others = [axis for axis in study.axes if axis not in (*AXES, *_SETTINGS)]
    for axis in ("bs_density", "ue_density", "mac", ANTENNAS, "max_beams", "allocator", *others):
        found = in_order(axis, [case[axis] for case in cases])
        values[axis_title(axis)] = [value_text(axis, value) for value in found]
    readers = {name: attrgetter(key) for key, name in _SETTINGS.items()}
    for name, read in (readers | _DERIVED).items():
        values[name] = [value_text("", read(case.scenario)) for case in study.cases]
    values["Other losses"] = list(_other_losses(outcome.losses)) or ["none"]
    rows = [(name, "; ".join(dict.fromkeys(texts))) for name, texts in values.items()]
    return Table("parameters", "Parameters", "", ("Parameter", "Values"), rows, 2)


def antenna_table(outcome: StudyOutcome) -> Table:
    """Return the paper's Table II, measured on the patterns that were used."""
    rows = [
        (
            antenna_name(name),
            number(element_count(name), 0),
            number(cut.beamwidth_deg, 1),
            number(cut.peak_dbi, 1),
        )
        for name, cut in sorted(outcome.cuts.items(), key=lambda item: antenna_rank(item[0]))
    ]
    header = ("Antenna", "Elements", "Half-power beamwidth (°)", "Highest gain (dBi)")
    return Table("antennas", "Antennas", "Beamwidths are in azimuth.", header, rows, 1)


def budget_table(outcome: StudyOutcome) -> Table:
    """Return the paper's Table III."""
    budgets = list(outcome.budgets.itertuples(index=False))
    pairs = in_order(ANTENNAS, [row[:2] for row in budgets])
    rows = [
        (antenna_name(station), antenna_name(user), f"{ghz:g}", *(number(one, 1) for one in terms))
        for station, user, ghz, *terms in sorted(budgets, key=lambda row: pairs.index(row[:2]))
    ]
    header = (
        "Station", "User", "Carrier (GHz)", "Power (dBm)", "Station gain (dBi)", "User gain (dBi)",
        "Loss (dB)", "Received (dBm)",
    )  # fmt: skip
    caption = f"One beam over {BUDGET_LENGTH_M:g} m of free space, within the EIRP limit."
    return Table("link_budget", "Nominal link budgets", caption, header, rows, 2)


def headline_table(outcome: StudyOutcome, site: str) -> Table:
    """Return the figures of the cases that sum up a site."""
    shared, labels = headline_cases(outcome.cases, outcome.baselines[site])
    rows = [(name, *headline_cells(outcome.summary.loc[case])) for case, name in labels.items()]
    return Table("", site_title(outcome, site), shared, ("Case", *_HEADLINES), rows, 1)


def case_table(outcome: StudyOutcome) -> Table:
    """Return every case, with the values in which cases differ."""
    cases = [paired(row) for row in outcome.cases.to_dict("records")]
    axes = [axis for axis in cases[0] if len({case[axis] for case in cases}) > 1]
    rows = [
        (
            str(figures["case"]),
            *(value_text(axis, case[axis]) for axis in axes),
            *headline_cells(figures),
        )
        for case, figures in zip(cases, outcome.summary.to_dict("records"), strict=True)
    ]
    header = "Case", *map(axis_title, axes), *_HEADLINES
    return Table("", "All cases", "", header, rows, 1 + len(axes))


def difference_tables(outcome: StudyOutcome) -> Iterator[Table]:
    """Yield the paired differences: a table for each site and swept setting."""
    cases = [paired(row) for row in outcome.cases.to_dict("records")]
    for (site, setting), group in outcome.differences.groupby(["site", "setting"], sort=False):
        own = ANTENNAS if setting in ("bs_antenna", "ue_antenna") else setting
        shown = [cases[case] for case in group["case"]]
        axes = [a for a in shown[0] if a != own and len({case[a] for case in shown}) > 1]
        rows = [
            (
                *(value_text(axis, case[axis]) for axis in (*axes, own)),
                value_text(own, cases[figures["reference_case"]][own]),
                *headline_cells(figures, _DIFFERENCES, sign="+"),
            )
            for case, figures in zip(shown, group.to_dict("records"), strict=True)
        ]
        title = f"{site_title(outcome, site)} · {axis_title(setting)}"
        header = (*map(axis_title, (*axes, own)), "Against", *_DIFFERENCES)
        held = {axis: one for axis, one in shown[0].items() if axis not in ("site", own, *axes)}
        yield Table("", title, conditions(held, outcome.cases, ", "), header, rows, len(axes) + 2)


def headline_cells(
    figures: dict[str, Any],
    columns: Mapping[str, tuple[str, int, int]] = _HEADLINES,
    sign: str = "",
) -> list[str]:
    """Return a case's main means, each with its interval."""
    cells = []
    for measure, scale, decimals in columns.values():
        mean, spread = scale * figures[measure], scale * figures[f"ci95_{measure}"]
        interval = "" if pd.isna(spread) else f" ± {number(spread, decimals)}"
        cells.append(number(mean, decimals, sign) + interval)
    return cells


def number(value: float | None, decimals: int, sign: str = "") -> str:
    """Return a rounded number, or a dash where there is none. `sign` is as in `format`."""
    return "–" if pd.isna(value) else f"{value:{sign}z,.{decimals}f}".replace("-", "−")


def table_figure(table: Table) -> Figure:
    """Return a table set between rules, as in a journal."""
    widths_in = _column_widths_in(table)
    lines = [
        [
            wrapped(cell, 8, width - 0.08, lines=ALL_LINES)
            for cell, width in zip(row, widths_in, strict=True)
        ]
        for row in (table.header, *table.rows)
    ]
    heights_in = [
        _PADDING_IN + _LINE_IN * max(1 + cell.count("\n") for cell in row) for row in lines
    ]
    figure, top_in = page(sum(heights_in), table.title, table.caption, "")
    for row, cells in enumerate(lines):
        y_in = top_in + sum(heights_in[:row]) + _PADDING_IN * 0.75
        for column, cell in enumerate(cells):
            is_number = column >= table.words
            x_in = MARGIN_IN + sum(widths_in[: column + is_number])
            side, weight = "right" if is_number else "left", "normal" if row else "bold"
            write(figure, (x_in, y_in), cell, 8, ha=side, va="top", weight=weight)
    for rows, width_pt in ((0, 0.9), (1, 0.5), (len(lines), 0.9)):
        across, down = [MARGIN_IN, WIDTH_IN - MARGIN_IN], [top_in + sum(heights_in[:rows])] * 2
        figure.add_artist(Line2D(across, down, transform=inches(figure), color=INK, lw=width_pt))
    return figure


def _column_widths_in(table: Table) -> list[float]:
    letters = [
        min(max(*map(len, cells), *map(len, title.split()), len(title) // 2 + 1), 52) + 2
        for title, *cells in zip(table.header, *table.rows, strict=True)
    ]
    return [(WIDTH_IN - 2 * MARGIN_IN) * count / sum(letters) for count in letters]


def _other_losses(cases: Sequence[LossesInUse]) -> Iterator[str]:
    """Yield each loss that any case ran with, and its sizes where one number gives them."""
    for name in dict.fromkeys(name for case in cases for name in case.names):
        models = [case.model for case in cases if name in case.names]
        sizes = dict.fromkeys(filter(None, (_size(model, name) for model in models)))
        notes = [*sizes, *(["in some cases"] if len(models) < len(cases) else [])]
        words = _LOSS_NAMES.get(name) or name.removesuffix("_loss_db").replace("_", " ")
        yield f"{words} ({', '.join(notes)})" if notes else words


def _size(losses: Losses, name: str) -> str:
    sizes = {
        "rain_loss_db": (losses.air.rain_mm_h, "mm/h"),
        "offset_loss_db": (losses.radio.offset_db, "dB"),
        **{name: (loss_db, "dB") for name, loss_db in losses.allowances_db.items()},
    }
    return f"{thousands(sizes[name][0])} {sizes[name][1]}" if name in sizes else ""
