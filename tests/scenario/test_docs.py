import runpy
from pathlib import Path


def test_the_manual_lists_the_settings_as_they_are():
    script = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "site" / "settings.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "Run `make settings`."
