"""One HTML page with every figure and table. It needs no other file and no network."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path

from mmwgis._wording import counted
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export.markup import render
from mmwgis.export.study import tables
from mmwgis.export.study.exhibits import Exhibit, baseline_words
from mmwgis.export.study.plots import credit
from mmwgis.radio.losses import caveat
from mmwgis.studies.sweep import StudyOutcome

Picture = tuple[bytes, tuple[int, int]]
"""WebP, and its width and height."""

_MOST_CASES_LISTED = 2000


def write_report(
    findings: StudyOutcome, exhibits: Sequence[Exhibit], pictures: Mapping[str, Picture], file: Path
) -> None:
    """Write the report. `pictures` has each exhibit that is no table, by its name."""
    study, drops = findings.study, int(findings.summary["drops"].max())
    counts = {"site": len(study.sites), "case": len(study.cases), "drop": drops}
    html = render(
        "study/report.html",
        title=study.title,
        size=" · ".join(counted(count, noun) for noun, count in counts.items()),
        drops=drops,
        caveats=list(dict.fromkeys(caveat(case.scenario) for case in study.cases)),
        schemes={mac: one.about for mac, one in SCHEMES.items() if mac in {*findings.cases["mac"]}},
        warnings=findings.warnings,
        baselines=[
            tables.baseline_table(findings, site, baseline_words(findings, site))
            for site in study.sites
        ],
        sections=[(name, list(group)) for name, group in groupby(exhibits, lambda e: e.section)],
        pictures={
            name: (b64encode(data).decode(), size) for name, (data, size) in pictures.items()
        },
        cases=tables.case_table(findings) if len(study.cases) <= _MOST_CASES_LISTED else None,
        credit=credit(findings, list(study.sites)),
        version=findings.version,
    )
    file.write_bytes(html.encode())
