import pytest

import mmwgis
from mmwgis.simulation import size_check
from tests.support.district import district


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"ue_density": 3e6, "allocator": "refined", "bs_density": 70}, "--allocator greedy"),
        (
            {"ue_density": 3e6, "bs_antenna": "8x8", "settings": {"compute.max_hours": 1e-4}},
            "run --mac su",
        ),
        ({"settings": {"compute.max_hours": 1e-7}}, "site.cell_m larger"),
    ],
)
def test_too_long_a_run_is_refused_with_what_would_shorten_it_most(options, remedy, monkeypatch):
    monkeypatch.setattr(size_check, "_REFINING_S", 1e-4)
    with pytest.raises(mmwgis.SettingError, match=f"hours.*{remedy}.*compute.max_hours"):
        mmwgis.run(**district(**options))


def test_the_paths_are_counted_before_a_run_is_refused_for_memory(monkeypatch):
    paths = len(mmwgis.trace(**district()))
    monkeypatch.setattr(
        size_check, "_memory_bytes", lambda: 2 * paths * size_check._USER_PATH_BYTES
    )
    assert mmwgis.run(**district()).summary["users"] > 50
    monkeypatch.setattr(
        size_check, "_memory_bytes", lambda: paths * size_check._USER_PATH_BYTES / 2
    )
    with pytest.raises(mmwgis.SettingError, match="GB of memory"):
        mmwgis.run(**district())
