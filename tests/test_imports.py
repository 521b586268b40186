import subprocess
import sys
from graphlib import TopologicalSorter

import grimp

from tests.support import small_town


def test_no_modules_import_one_another_in_a_circle():
    """import-linter orders the folders. This holds within them too, for late imports as well."""
    graph = grimp.build_graph("mmwgis", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports) > 200


def loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


def test_a_run_of_tables_loads_no_library_that_only_other_work_needs(tmp_path):
    flags = *small_town.flags(tmp_path), "--only=rasters,tables", "-o", tmp_path / "out"
    # Numba loads SciPy's linear algebra, and in older versions that loads more.
    loaded = loaded_by("-m", "mmwgis", "run", *flags) - loaded_by("-c", "import scipy.linalg")
    assert "rasterio" in loaded
    assert loaded & {"matplotlib", "folium", "scipy.sparse", "distributed"} == set()
