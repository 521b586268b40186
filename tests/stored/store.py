"""Store the current format's folders: `python -m tests.stored.store`, once for each format."""

import shutil
import tempfile
from pathlib import Path

import mmwgis
from tests.support.district import district, terrain_and_trees

PRESETS = ("paper", "nr-28ghz", "wigig-60ghz")
MADE_AGAIN = ("rasters", "figures", "*.html", "*.qgz", "plan.gpkg")
STUDY = """\
format_version = {version}
drops = 2

[site]
center = [{center[0]}, {center[1]}]
size_m = 120
margin_m = 0

[buildings]
files = ["../run-paper/inputs/buildings.gpkg"]

[stations]
density_per_km2 = 300

[sweep]
preset = ["paper", "nr-28ghz", "wigig-60ghz"]
"""


def store(scratch):
    version = mmwgis.Scenario().format_version
    stored = Path(__file__).with_name(f"format-{version}")

    def keep(result, name):
        folder = result.save(scratch / name)
        ignore = shutil.ignore_patterns(*MADE_AGAIN)
        shutil.copytree(folder, stored / name, ignore=ignore, dirs_exist_ok=name == "study")

    for preset in PRESETS:
        more = terrain_and_trees(scratch) if preset == "nr-28ghz" else {}
        keep(mmwgis.run(**district(preset=preset, ue_density=3000, **more)), f"run-{preset}")
        goal = {"bs_density": None, "ue_density": 3000, "count": 3}
        keep(mmwgis.plan(**district(preset=preset, **goal)), f"plan-{preset}")
    file = stored / "study" / "study.toml"
    file.parent.mkdir()
    file.write_text(STUDY.format(version=version, center=district()["center"]))
    keep(mmwgis.study(file), "study")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store(Path(folder))
