"""An editor goes on from its folder, and never saves over other edits."""

from contextlib import contextmanager

import pytest

import mmwgis
from mmwgis.commands import editing
from mmwgis.commands.app import execute
from mmwgis.editor import server
from mmwgis.editor.page import Question
from tests.support import small_town as town

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Run `mmwgis edit`, whose user adds a station, does something `meanwhile`, and saves."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(editing, "open_until_stopped", lambda work, **_: work())
    flags, jobs = [*town.flags(tmp_path), "--mac=su", "--set=site.cell_m=4"], []

    @contextmanager
    def serving(page, _):
        def work(meanwhile=jobs.pop()):  # noqa: B008
            count = len(page.changes(Question())["editor"]["stations"])
            page.edit(Question(action="add", spot=(40, 10 * count), revision=0))
            meanwhile()
            page.edit(Question(action="save", revision=1))

        yield work

    def run(*more, meanwhile=lambda: None):
        jobs.append(meanwhile)
        return execute(["edit", *flags, *more])

    monkeypatch.setattr(server, "serving", serving)
    return run


def stations(folder):
    return mmwgis.load(folder).stations["id"].tolist()


def test_the_same_command_goes_on_from_its_folder_and_another_sets_that_aside(edit, tmp_path):
    assert (edit("-oout"), edit("-oout")) == (0, 0)
    assert stations("out") == ["mast", "s2", "s3"]
    assert not (tmp_path / "out" / "earlier").exists()
    assert edit("-oout", "--bs-density=200") == 0
    assert stations("out") == ["mast", "s2"]
    assert stations("out/earlier/1") == ["mast", "s2", "s3"]


def test_edits_outlast_a_rerun_and_are_set_aside_by_another_run(edit, tmp_path):
    assert (edit("-oout"), execute(["run", "out", "-oout", "--seed=1"]), edit("-oout")) == (0, 0, 0)
    assert stations("out") == ["mast", "s2", "s3"]
    mmwgis.run(**town.options(), mac="su").save("out", only="tables")
    assert stations("out/earlier/1") == ["mast", "s2", "s3"]


def test_another_table_of_the_same_name_is_another_start(edit):
    for name in "ab":
        town.points(**{name: (0, 9)}).to_file("stations.gpkg")
        assert edit("-oout") == 0
    assert (stations("out")[0], stations("out/earlier/1")[0]) == ("b", "a")


def test_two_editors_never_share_a_folder(edit, capsys):
    assert edit(meanwhile=edit) == 0
    assert stations("mmwgis-runs/buildings-edit") == stations("mmwgis-runs/buildings-2-edit")
    statuses = []
    assert edit("-oout", meanwhile=lambda: statuses.append(edit("-oout"))) == 0
    assert statuses == [2]
    assert "Another editor saves in out" in capsys.readouterr().err


def test_what_came_into_the_folder_meanwhile_is_kept(edit):
    other = mmwgis.run(**town.options() | {"stations": town.points(other=(0, 9))}, mac="su")
    assert edit("-oout", meanwhile=lambda: other.save("out", only="tables")) == 0
    assert (stations("out"), stations("out/earlier/1")) == (["mast", "s2"], ["other"])
