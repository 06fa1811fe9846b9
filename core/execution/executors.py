"""Map a pure function over items, in order: in this process, on a pool, or on Dask."""

from __future__ import annotations

import ctypes
import os
import pickle  # nosec B403: only to hand this run's own function to this run's own workers
import runpy
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, TypeVar

import cloudpickle
import psutil

from ..errors import ResourceError
from ..text import READER_VARIABLES, tr

T = TypeVar("T")
R = TypeVar("R")
LAUNCHER = Path(__file__).resolve().parents[2] / "launch.py"
ENGINE_MB, WORKER_MB = 1100, 450
POOL_SECONDS = 2.0  # that starting the workers takes, about
_loaded = threading.local()  # a Dask worker may have several threads, and a function may not be shared


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def release_memory() -> None:
    """glibc keeps what one stage freed, while the next stage's large arrays come from the system on top of it."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


def held_mb() -> int:
    return int(psutil.Process().memory_info().rss // 2**20)


def peak_mb() -> int:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset // 2**20)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)


@dataclass(frozen=True)
class Budget:
    workers: int
    memory_mb: int

    @classmethod
    def of(cls, workers: int = 0, memory_mb: int = 0) -> Budget:
        memory_mb = memory_mb or psutil.virtual_memory().total // 2**21
        return cls(max(1, min(workers or cores(), cores(), (memory_mb - ENGINE_MB) // WORKER_MB)), memory_mb)

    @property
    def engines(self) -> int:
        """How many workers have room to do all that this process has done so far, while it holds what it does."""
        held, peak = min(held_mb(), ENGINE_MB), min(peak_mb(), ENGINE_MB)  # in a notebook, the rest is not ours
        return min(self.workers, (self.memory_mb - held) // max(WORKER_MB, peak))

    @property
    def cache_mb(self) -> int:
        """GDAL's block cache in each process."""
        return max(16, min(400, self.memory_mb // (8 * (self.workers + 1))))


class Executor(Protocol):
    @property
    def width(self) -> int:
        """How many items it works on at once."""

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]: ...

    def warm_up(self) -> None:
        """This process will be busy for a while, so the workers may load what later passes need."""


class InProcess:
    width = 1

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        return map(function, items)

    def warm_up(self) -> None:
        pass


@dataclass(frozen=True)
class Remote:
    """The function, with the model it holds, travels once through a file; few results wait at any time."""

    submit: Callable[..., Any]
    width: int
    folder: Path

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        path = self.folder / f"pass-{uuid.uuid4().hex}"
        with path.open("wb") as file:
            reader = {name: os.environ.get(name, "") for name in READER_VARIABLES}
            cloudpickle.dump((reader, function), file, pickle.HIGHEST_PROTOCOL)
        waiting: deque[Any] = deque()
        for item in items:
            waiting.append(self.submit(_call, str(path), item))
            if len(waiting) > 3 * self.width:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
        path.unlink()

    def warm_up(self) -> None:
        for _ in range(self.width):
            self.submit(_load_engine)


def _load_engine() -> None:
    import_module("..pipeline", __package__)


def _call(path: str, item: Any) -> Any:
    if getattr(_loaded, "path", None) != path:
        vars(_loaded).clear()
        with open(path, "rb") as file:
            reader, _loaded.function = pickle.load(file)  # nosec B301: written by Remote.map a moment ago
        os.environ.update(reader)  # a cluster's workers were not started in the user's language
        _loaded.path = path
    return _loaded.function(item)


def _follow(parent: int) -> None:
    """End this worker when the engine is gone."""

    def watch() -> None:
        try:
            engine = psutil.Process(parent)
            while engine.is_running() and engine.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _AfterLauncher:
    """Unpickles by running the launcher, so that what follows in the same pickle finds the package."""

    def __reduce__(self) -> tuple[Any, ...]:
        return runpy.run_path, (str(LAUNCHER),)


@contextmanager
def pool(budget: Budget, folder: Path) -> Iterator[Executor]:
    import loky

    environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1") | {
        "VECLIB_MAXIMUM_THREADS": "1",
        "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # or a worker whose cache has filled is taken to leak, and started anew
        "GDAL_CACHEMAX": str(budget.cache_mb),
        "PYTHONWARNINGS": os.environ.get("PYTHONWARNINGS", "ignore::RuntimeWarning"),
        # Otherwise glibc hands a tile's arrays back to the system and faults them in again for the next.
        "MALLOC_MMAP_THRESHOLD_": str(2**25),
        "MALLOC_TRIM_THRESHOLD_": str(2**27),
    }
    start = (_AfterLauncher(), _follow, os.getpid())
    workers = loky.ProcessPoolExecutor(
        budget.workers, initializer=lambda _, follow, parent: follow(parent), initargs=start, env=environment
    )
    try:
        workers.submit(int)  # starts the workers, while this process has other things to do
        yield Remote(workers.submit, budget.workers, folder)
    except BrokenExecutor:
        raise ResourceError(
            tr("A worker process was killed, most often for lack of memory: lower WORKERS or TILE_SIZE.")
        ) from None
    finally:
        workers.shutdown(kill_workers=True)


@contextmanager
def cluster(address: str, folder: Path, inputs: list[str]) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise ResourceError(tr("SCHEDULER needs Dask: run 'Install the engine' with the extra 'cluster'.")) from None
    try:
        client = distributed.Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError):
        message = tr("No Dask scheduler answers at '{address}': start it, or clear SCHEDULER.", address=address)
        raise ResourceError(message) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=20)
        except (TimeoutError, distributed.TimeoutError):
            raise ResourceError(tr("The Dask scheduler at '{address}' has no workers.", address=address)) from None
        installed = client.run(lambda: __import__("importlib.util").util.find_spec("finescale") is not None)
        if not all(installed.values()):
            raise ResourceError(tr("A Dask worker lacks Finescale: install the same version on every worker."))
        for path in [str(folder), *filter(os.path.exists, inputs)]:
            if not all(client.run(os.path.exists, path).values()):
                message = tr(
                    "A Dask worker cannot see '{path}': keep the inputs and WORK_FOLDER on a shared file system.",
                    path=path,
                )
                raise ResourceError(message)
        try:
            width = sum(client.nthreads().values())
            yield Remote(lambda *call: client.submit(*call, pure=False), width, folder)
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise ResourceError(tr("The Dask cluster lost a task ({reason}): see its log.", reason=error)) from None
