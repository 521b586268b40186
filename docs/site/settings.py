"""Write the list at the end of docs/settings.md from the code: make settings."""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from mmwgis.scenario.options import declared_options, flag
from mmwgis.scenario.section import fields
from mmwgis.scenario.settings import MastTableSettings, Scenario
from mmwgis.scenario.text import scenario_toml

PAGE = Path(__file__).parents[1] / "settings.md"
MARK = "<!-- `make settings` writes the rest from mmwgis/scenario/settings.py. -->\n"

_OF_ANY_TABLE = {
    name: field.description
    for name, field in MastTableSettings.model_fields.items()
    if name != "file"
}


def page() -> str:
    """Return the page as it should be."""
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(_lines())


def _lines() -> Iterator[str]:
    described = {key: field.description for key, field in fields(Scenario).items()}
    literals = re.findall(r"(?m)^\w+ = (.*?) +# ", scenario_toml(Scenario()))
    defaults = dict(zip(described, literals, strict=True))
    flags = {own.key: f"`{flag(name)}`" for name, own in declared_options(planning=True).items()}
    yield from ("", "### Of any table", "", "| Setting | Meaning |", "|---|---|")
    yield from (f"| `{name}` | {meaning} |" for name, meaning in _OF_ANY_TABLE.items())
    yield ""
    for section, keys in groupby(described, lambda key: key.rpartition(".")[0]):
        yield from (f"### [{section}]" if section else "### Top level", "")
        rows, usual = [], []
        for key in keys:
            name, default = key.rpartition(".")[2], defaults[key]
            if key not in flags and described[key] == _OF_ANY_TABLE.get(name):
                usual.append(f"`{name}`")
                continue
            shown = "" if default == '""' else f"`{default}`"
            row = f"| `{key}` | {shown} | {flags.get(key, '')} | {described[key]} |"
            rows.append(row.replace("|  ", "| "))
        if rows:
            yield from ("| Setting | Default | Option | Meaning |", "|---|---|---|---|", *rows, "")
        if usual:
            yield from (f"As in [any table](#of-any-table): {', '.join(usual)}.", "")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
