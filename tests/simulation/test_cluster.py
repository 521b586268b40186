import socket
import sys
from contextlib import contextmanager

import pytest

import mmwgis
from mmwgis import _report, _workers
from mmwgis.planning import coverage, routes
from mmwgis.simulation.backhaul import links
from tests.support.cluster import local_cluster
from tests.support.district import assert_same_result, district
from tests.support.networks import assert_same_plan, suburb
from tests.support.planning import plan

TILED = {"compute.tile_cells": 24}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("dask")) as started:
        yield started


class AfterTiles(_report.Listener):
    def __init__(self, count, action):
        self.left, self.action = count, action

    @contextmanager
    def progress(self, label, total):
        def advance():
            self.left -= "rasters" in label
            if self.left == 0:
                self.action()

        yield advance


@pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")
def test_a_networks_candidates_and_sight_lines_go_to_the_cluster(cluster, monkeypatch):
    monkeypatch.setattr(routes, "_REBUILDS", (5, 5))
    local, sent = mmwgis.plan(**suburb(count=3)), set()

    def noting(work, *arguments, **options):
        sent.update([work.__name__] if options["scheduler"] else [])
        return _workers.map_jobs(work, *arguments, **options)

    monkeypatch.setattr(links, "_STATIONS_AT_ONCE", 30)
    for module in links, coverage:
        monkeypatch.setattr(module, "map_jobs", noting)
    assert_same_plan(local, mmwgis.plan(**suburb(count=3, scheduler=cluster[0])))
    assert sent == {"covered_by", "to_later_ones", "_offers_of_some"}


def test_a_cluster_gives_the_local_results_even_as_its_workers_die(cluster, monkeypatch, tmp_path):
    address, workers = cluster
    local, remote = mmwgis.run(**district()), district(scheduler=address, settings=TILED)
    assert_same_result(local, mmwgis.run(**remote))
    assert_same_result(plan(count=3), plan(count=3, scheduler=address))

    with monkeypatch.context() as patch:
        patch.setattr(_workers, "code_digest", lambda: "another version")
        with pytest.raises(mmwgis.ServiceError, match="version of mmwgis"):
            next(_workers.map_jobs(max, 1, [2], threads=1, scheduler=address))

    with _report.listening(AfterTiles(5, workers[0].kill)):
        assert_same_result(local, mmwgis.run(**remote))
    assert workers[0].wait(5) != 0

    monkeypatch.setattr(_workers, "_NO_WORKER_S", 1)
    with (
        _report.listening(AfterTiles(2, workers[1].kill)),
        pytest.raises(mmwgis.ServiceError, match="no worker"),
    ):
        mmwgis.run(**remote)


def only_here():
    """Dask sends this by the name of its module, which the cluster cannot import."""


def test_a_scheduler_that_lacks_mmwgis_is_named(cluster, monkeypatch):
    monkeypatch.setattr(only_here, "__module__", "absent")
    monkeypatch.setitem(sys.modules, "absent", sys.modules[__name__])
    monkeypatch.setattr(_workers, "code_digest", only_here)
    monkeypatch.setattr(_workers, "_NO_WORKER_S", 1)
    with pytest.raises(mmwgis.ServiceError, match=r"scheduler at .* lacks this very version"):
        _workers.check_cluster(cluster[0])


def test_an_unreachable_scheduler_gets_a_clear_message(monkeypatch):
    monkeypatch.setattr(_workers, "_CONNECT_S", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(mmwgis.ServiceError, match=f"No Dask scheduler answers at {address}"):
            mmwgis.run(**district(scheduler=address))


@pytest.mark.parametrize("address", ["127.0.0.1:port", "nonsense://127.0.0.1:1", "127.0.0.1"])
def test_a_malformed_address_is_refused_before_any_client_is_made(address, monkeypatch):
    monkeypatch.setattr("distributed.Client", None)
    with pytest.raises(mmwgis.ServiceError, match="give the address that it prints"):
        _workers.check_cluster(address)
