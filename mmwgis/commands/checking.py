"""The command `check`, which says what mmwgis makes of any input."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

from cyclopts import Parameter

import mmwgis
from mmwgis.commands.flags import Force, output, with_options
from mmwgis.commands.terminal import show
from mmwgis.errors import InputError, SettingError
from mmwgis.scenario.options import ReadOptions

if TYPE_CHECKING:
    from mmwgis.api.check import Finding

_WIDTH = 100
_KINDS = "What all the files hold, such as buildings, users or keep-out, if the guess is wrong"


@with_options()
def check(
    files: Annotated[
        list[Path], Parameter(name="FILE", help="Any inputs; a scenario stands for those it names")
    ],
    /,
    *,
    kind: Annotated[str | None, Parameter(name="--as", metavar="KIND", help=_KINDS)] = None,
    picture: Annotated[Path | None, output("FILE", "Also draw them, as .png, .pdf or .svg")] = None,
    force: Force = False,
    **options: Unpack[ReadOptions],
) -> None:
    """Say what mmwgis reads from each file, without a run."""
    from mmwgis.api.check import KINDS, check_files
    from mmwgis.export.folder import check_file
    from mmwgis.inputs import named_files

    kind = kind and kind.strip().lower().replace("-", "_")
    if kind is not None and kind not in KINDS:
        raise SettingError(f"--as {kind}: give one of {', '.join(KINDS).replace('_', '-')}.")
    if picture is not None:
        if picture.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise SettingError(f"--output {picture}: give a .png, .pdf or .svg file.")
        check_file(picture, force=force, read=files)
    files = [file.expanduser() for file in files]
    scenarios = [f for f in files if f.suffix.lower() == ".toml" or (f / "scenario.toml").is_file()]
    if len(scenarios) > 1:
        raise SettingError("Check one scenario at a time.")
    scenario = mmwgis.load_scenario(next(iter(scenarios), None), **options)
    if scenarios:
        show(f"{scenarios[0]}: a scenario, whose settings are valid\n")
    named = [(file, kind) for file in files if file not in scenarios]
    findings = check_files([*named_files(scenario), *named], scenario)
    for finding in findings:
        show(_text(finding))
    if picture is not None:
        _draw(findings, picture, force=force)
    if refused := [str(finding.file) for finding in findings if finding.error]:
        raise InputError(f"A run would refuse {', '.join(refused)}, for the cause given above.")


def _text(finding: "Finding") -> str:
    lines = [(heading, text) for heading, text in finding.facts.items() if text]
    lines += [("Note", text) for text in finding.notes]
    lines += [("Warning", text) for text in finding.warnings]
    lines += [("Refused", finding.error)] if finding.error else []
    body = (
        textwrap.fill(
            text.replace(str(finding.file.absolute()), finding.file.name).replace(
                str(finding.file), finding.file.name
            ),
            _WIDTH,
            initial_indent=f"  {heading:<14}",
            subsequent_indent=" " * 16,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for heading, text in lines
    )
    return "\n".join([f"{finding.file}: {finding.kind.replace('_', '-') or 'unknown'}", *body, ""])


def _draw(findings: "list[Finding]", picture: Path, *, force: bool) -> None:
    from mmwgis.export.figures.inputs import draw_inputs
    from mmwgis.export.folder import writing_file

    layers = [
        (one.kind, one.shapes) for one in findings if one.shapes is not None and len(one.shapes)
    ]
    if "surface" in dict(layers):  # Its shapes are the footprints, with the heights that it gave.
        layers = [
            (kind.replace("surface", "buildings"), one)
            for kind, one in layers
            if kind != "buildings"
        ]
    rasters = [(one.kind, *one.raster) for one in findings if one.raster]
    if not (layers or rasters):
        show(f"None of these files gave anything to put on a map, so {picture} was not written.")
        return
    title = ", ".join(one.file.name for one in findings if one.raster or one.shapes is not None)
    with writing_file(picture, force=force) as staged:
        draw_inputs(staged, title, layers, rasters[0] if rasters else None)
    show(f"Wrote {picture}.")
