"""The editor's server answers its own page alone, drops stale requests and keeps unsaved work."""

import asyncio
import json
import re
import shutil
import socket
import threading
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from starlette.responses import Response

import mmwgis
from mmwgis.editor.server import MOST_BYTES, Lane

REMOVE = {"action": "remove", "id": "s1"}


def request(url, question=None, kind="edit", path=None, headers=()):
    """Return the status and the body of an answer. With no question, ask for the page."""
    address = urlsplit(url)
    sent = {"Origin": f"http://{address.netloc}", **dict(headers)}
    if isinstance(question, dict) and kind == "edit" and "revision" not in question:
        question = {"revision": news(url)["revision"], **question}
    connection = HTTPConnection(address.netloc)
    connection.request(
        "GET" if question is None else "POST",
        path or address.path + kind * (question is not None),
        json.dumps(question) if isinstance(question, dict) else question,
        {name: value for name, value in sent.items() if value},
    )
    answer = connection.getresponse()
    return answer.status, answer.read().decode()


def news(url):
    return json.loads(request(url, {}, "changes")[1])["editor"]


def offer(url):
    return news(url)["offer"]


def test_each_guard_refuses_and_changes_nothing(start, monkeypatch):
    bound, create = [], socket.create_server
    monkeypatch.setattr(socket, "create_server", lambda at: (bound.append(at), create(at))[1])
    session, url = start()
    port, token = urlsplit(url).port, url.split("/")[-2]
    assert bound == [("127.0.0.1", 0)]
    assert len(token) >= 32
    assert token not in start()[1]
    elsewhere = {"Host": f"example.test:{port}", "Origin": f"http://example.test:{port}"}
    refused = [
        (403, None, {"path": "/"}),
        (403, REMOVE, {"path": f"/{token[:-1]}/edit"}),
        (400, None, {"headers": elsewhere | {"Origin": None}}),
        (400, REMOVE, {"headers": elsewhere}),
        (403, REMOVE, {"headers": {"Origin": "http://127.0.0.1:1"}}),
        (403, REMOVE, {"headers": {"Origin": "null"}}),
        (403, REMOVE, {"headers": {"Origin": None}}),
        (413, REMOVE | {"layer": "x" * MOST_BYTES}, {}),
        (411, iter([json.dumps(REMOVE).encode()]), {}),
        (404, None, {"path": f"/{token}/summary.json"}),
        (400, {"action": "save", "folder": "elsewhere"}, {}),
        (400, '{"action": "add", "spot": [NaN, 0]}', {}),
        (422, {"action": "add", "spot": [1e300, 0]}, {}),
        (422, {"action": "change", "id": "s1", "radio": {"file": "a.csv"}}, {}),
        (422, {"layer": "../summary"}, {"kind": "layer"}),
    ]
    for status, question, how in refused:
        assert request(url, question, **how)[0] == status, (question, how)
    pattern = {"action": "change", "id": "s1", "radio": {"antenna": "patterns/a.msi"}}
    assert "opens no files" in request(url, pattern)[1]
    assert not session.can_undo
    assert request(url, REMOVE)[0] == 200
    assert len(session.stations) == 3


def test_of_the_requests_that_wait_only_the_newest_is_done():
    done, go = [], threading.Event()

    def work(number):
        return lambda: (go.wait(10), done.append(number), Response())[-1]

    async def four(lane):
        tasks = [asyncio.create_task(lane.run(work(number))) for number in range(4)]
        await asyncio.sleep(0)
        go.set()
        return [answer.status_code for answer in await asyncio.gather(*tasks)]

    assert (asyncio.run(four(Lane(drop=True))), done) == ([200, 204, 204, 200], [0, 3])
    assert asyncio.run(four(Lane(drop=False))) == [200] * 4


def test_unsaved_work_is_on_disk_at_once_and_offered_only_when_its_editor_has_gone(start, tmp_path):
    request(start()[1], REMOVE)
    assert offer(start()[1]) is None
    shutil.copytree(tmp_path / "state", tmp_path / "killed")
    start.stop()
    shutil.rmtree(tmp_path / "state")
    (tmp_path / "killed").rename(tmp_path / "state")

    session, url = start()
    assert offer(url)["changes"] == "removed 's1'"
    request(url, {"action": "remove", "id": "s2"})  # Working on does not lose it.
    request(url, {"action": "restore"})
    assert [station.id for station in session.stations] == ["s2", "s3", "s4"]
    assert offer(url) is None
    start.stop()
    request(start()[1], {"action": "discard"})
    assert not list((tmp_path / "state").rglob("*.json"))


@pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")
def test_save_writes_a_result_that_reruns_alike_and_keeps_what_is_off(start, tmp_path):
    session, url = start(settings={"site.cell_m": 4}, mac="su", bs_antenna="panel-4x4", aim=True)
    request(url, {"action": "change", "id": "s2", "on": False})
    request(url, {"action": "add", "spot": [60, 60]})
    assert re.search(r'"saved":true.*Saved in', request(url, {"action": "save"})[1])
    assert not list((tmp_path / "state").rglob("*.json"))
    assert mmwgis.run(tmp_path / "out").summary["macs"] == session.outcome().summary["macs"]
    again = mmwgis.edit(tmp_path / "out").stations
    assert again.query("not on")["id"].tolist() == ["s2"]
    (tmp_path / "out" / "links.csv").write_text("mine")
    assert "would overwrite links.csv" in request(url, {"action": "save"})[1]


def test_an_edit_of_a_plan_that_has_changed_is_not_made(start):
    session, url = start()
    assert json.loads(request(url, {"revision": 0}, "changes")[1]) == {}
    request(url, REMOVE)
    for revision in (0, None):
        answer = json.loads(request(url, {"action": "undo", "revision": revision})[1])
        assert (answer["made"], len(answer["editor"]["stations"]), len(session.stations)) == (
            False,
            3,
            3,
        )


def test_another_plans_draft_is_named_and_stays_and_a_discarded_one_can_be_had_back(start):
    request(start()[1], REMOVE)
    start.stop()
    url = start(folder="elsewhere", source="another")[1]
    assert (offer(url)["plan"][0], offer(url)["own"]) == ("district", False)
    request(url, {"action": "discard"})
    assert offer(url) is None
    session, url = start()
    table = json.loads(request(url, {"action": "discard"})[1])["said"].partition("--stations ")[2]
    again = mmwgis.run(session.prepared.scenario, stations=table, bs_density=None)
    assert again.stations["id"].tolist() == ["s2", "s3", "s4"]
