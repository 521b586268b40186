"""Run large jobs (tiles, batches of candidates, study cases) on threads or on a Dask cluster."""

import hashlib
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from mmwgis._threads import thread_map
from mmwgis.errors import ServiceError, SettingError

Common = TypeVar("Common")
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_CONNECT_S = 10
_NO_WORKER_S = 60


def map_jobs(
    work: Callable[[Common, Item], Answer],
    common: Common,
    items: Iterable[Item],
    *,
    threads: int | None,
    scheduler: str | None,
) -> Iterator[Answer]:
    """Yield `work(common, item)` in order.

    For a cluster, `work` must be a module's own function that touches no file, and the rest must
    pickle. `common` travels once. Notes and warnings that `work` gives there are not seen.
    """
    if scheduler is None:
        yield from thread_map(lambda item: work(common, item), items, threads)
        return
    with _connected(scheduler) as client:
        # A task, unlike scattered data, stays with the scheduler and so outlives any worker.
        shared = client.submit(_unpack, code_digest(), pickle.dumps(common), pure=False)
        running: deque[Any] = deque()
        for item in items:
            running.append(client.submit(_work_alone, work, shared, pickle.dumps(item), pure=False))
            if len(running) > 3 * max(sum(client.nthreads().values()), 2):
                yield _answer(client, running.popleft(), scheduler)
        while running:
            yield _answer(client, running.popleft(), scheduler)


def check_cluster(scheduler: str | None) -> None:
    """Refuse, before any work is done, a cluster that cannot do it."""
    if scheduler is not None:
        with _connected(scheduler) as client:
            # The function goes by name, so a machine without mmwgis answers with an error.
            try:
                is_alike = client.run_on_scheduler(code_digest) == code_digest()
            except (ImportError, AttributeError):
                is_alike = False
            if not is_alike:  # It unpacks every task.
                raise ServiceError(_other_version(f"The Dask scheduler at {scheduler}"))
            _wait_for_worker(client, scheduler)
            for worker, digest in client.run(code_digest, on_error="return").items():
                if digest != code_digest():
                    raise ServiceError(_other_version(f"The Dask worker at {worker}"))


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.client import FutureCancelledError
        from distributed.comm import get_address_host_port
        from distributed.scheduler import KilledWorker
    except ImportError:
        raise SettingError(
            "--scheduler needs Dask. Install mmwgis with its cluster extra: "
            'pip install ".[cluster]" in its folder.'
        ) from None
    try:
        get_address_host_port(address)  # A client that fails on a malformed one hangs at exit.
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, NotImplementedError) as error:
        raise ServiceError(
            f"No Dask scheduler answers at {address} ({error}). Start `dask scheduler` and give "
            "the address that it prints, or leave out --scheduler to work on this machine."
        ) from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            yield client
        except (OSError, FutureCancelledError, KilledWorker) as error:
            raise ServiceError(
                f"The Dask cluster at {address} lost the work ({error}). See its logs; if workers "
                "ran out of memory, give them more or lower compute.tile_cells."
            ) from None


def _answer(client: Any, future: Any, address: str) -> Any:
    while True:
        try:
            return future.result(timeout=5)
        except TimeoutError:
            _wait_for_worker(client, address)


def _wait_for_worker(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_NO_WORKER_S)
    except TimeoutError:
        raise ServiceError(
            f"The Dask scheduler at {address} has had no worker for {_NO_WORKER_S} s. "
            f"Start one with `dask worker {address}`."
        ) from None


def _work_alone(work: Callable[[Any, Any], Any], common: Any, item: bytes) -> Any:
    """Work on one thread, since Dask gives a task one core."""
    (answer,) = thread_map(lambda blob: work(common, pickle.loads(blob)), [item], 1)
    return answer


def _unpack(digest: str, common: bytes) -> Any:
    if digest != code_digest():
        raise ServiceError(_other_version("A Dask worker"))
    return pickle.loads(common)


def _other_version(who: str) -> str:
    return f"{who} lacks this very version of mmwgis. Install the same one on every machine."


@cache
def code_digest() -> str:
    """Return what tells this very version of mmwgis from any other."""
    files = sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix)
    code = "".join(file.read_text(encoding="utf-8") for file in files)
    return hashlib.sha256(code.encode()).hexdigest()
