from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from mmwgis.errors import InputError, SettingError
from mmwgis.export.serve import serving


@pytest.fixture
def run(tmp_path):
    folder = tmp_path / "run"
    (folder / "figures").mkdir(parents=True)
    (folder / "map.html").write_text("the map")
    (folder / "figures" / "ä b.png").write_text("a figure")
    (tmp_path / "outside.txt").write_text("not of the run")
    return folder / "map.html"


def ask(url, path, host=None, method="GET"):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=10)
    try:
        connection.request(method, path, headers={"Host": host} if host else {})
        answer = connection.getresponse()
        return answer.status, answer.getheader("Content-Type"), answer.read()
    finally:
        connection.close()


def test_the_folder_s_files_are_served_on_loopback_until_the_block_ends(run, capfd):
    with serving(run) as url:
        assert urlsplit(url).hostname == "127.0.0.1"
        assert (
            ask(url, urlsplit(url).path)
            == ask(url, "/map.html?x")
            == (200, "text/html; charset=utf-8", b"the map")
        )
        assert ask(url, "/figures/%C3%A4%20b.png") == (200, "image/png", b"a figure")
        assert ask(url, "/map.html", method="HEAD") == (200, "text/html; charset=utf-8", b"")
    with serving(run, urlsplit(url).port) as again:
        assert again == url
    assert capfd.readouterr() == ("", "")


def test_nothing_outside_the_folder_is_served_and_nothing_listed(run, tmp_path):
    outside = (tmp_path / "outside.txt").as_posix()
    paths = ["/../outside.txt", "/%2e%2e/outside.txt", "/figures/..%2f..%2foutside.txt"]
    paths += ["/..%5coutside.txt", f"/{outside}", "/figures/", "/%00"]
    with serving(run) as url:
        assert [ask(url, path)[0] for path in paths] == [404] * len(paths)


def test_links_out_of_the_folder_are_not_followed(run, tmp_path):
    try:
        (run.parent / "file").symlink_to(tmp_path / "outside.txt")
        (run.parent / "up").symlink_to(tmp_path)
        (tmp_path / "alias").symlink_to(run.parent)
    except OSError:
        pytest.skip("this account may not make symbolic links")
    with serving(tmp_path / "alias" / "map.html") as url:
        assert [ask(url, path)[0] for path in ("/file", "/up/outside.txt", "/map.html")] == [
            404,
            404,
            200,
        ]


def test_only_requests_addressed_to_this_machine_are_answered(run):
    with serving(run) as url:
        assert ask(url, "/map.html", host=f"localhost:{urlsplit(url).port}")[0] == 200
        for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example:80"):
            assert ask(url, "/map.html", host=host)[0] == 400


def test_clear_refusals(run):
    with (
        pytest.raises(InputError, match=r"holds no map\.html"),
        serving(run.parent / "figures" / "map.html"),
    ):
        pass
    with pytest.raises(SettingError, match="port 70000"), serving(run, 70_000):
        pass
    taken = pytest.raises(SettingError, match="Choose another")
    with serving(run) as url, taken, serving(run, urlsplit(url).port):
        pass
