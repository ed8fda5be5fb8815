"""How work is spread: threads or joblib on this machine's cores, or a Dask cluster."""

import os
import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from av_gym import _checks as checks

Result = TypeVar("Result")
_CONNECT_SECONDS = 10
_MOST_THREADS = 8
_MOST_LOSSES = 3  # of a local worker, with no task finished in between


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None  # local processes; all cores by default
    scheduler: str | None = None  # the address of a Dask scheduler, to use in their place
    progress: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None:
            checks.whole("jobs", self.jobs, 1, 4 * (os.cpu_count() or 1))

    def each(self, function: Callable[..., Result], tasks: Sequence[tuple], what: str) -> Iterator[tuple[int, Result]]:
        """Call `function(*task)` for every task, and yield (index, result) as they finish."""
        if not tasks:
            return
        finished = _on_cluster(self.scheduler, function, tasks) if self.scheduler else _here(self.jobs, function, tasks)
        yield from tqdm(finished, desc=what, total=len(tasks), disable=not self.progress, mininterval=0.5)

    def map(self, function: Callable[..., Result], tasks: Sequence[tuple], what: str) -> list[Result]:
        results = dict(self.each(function, tasks, what))
        return [results[index] for index in range(len(tasks))]


def in_threads(function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """For short tasks that spend their time in compiled code, which lets other threads run."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def _numbered(index: int, function: Callable[..., Result], task: tuple) -> tuple[int, Result]:
    return index, function(*task)


def _here(jobs: int | None, function: Callable[..., Any], tasks: Sequence[tuple]) -> Iterator[tuple[int, Any]]:
    import joblib

    processes = min(jobs or joblib.cpu_count(), len(tasks))
    if processes == 1:
        yield from (_numbered(index, function, task) for index, task in enumerate(tasks))
        return
    left, losses = dict(enumerate(tasks)), 0
    while left:
        pool = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        calls = [joblib.delayed(_in_worker)(os.getpid(), Path.cwd(), i, function, task) for i, task in left.items()]
        try:
            for index, result in pool(calls):
                del left[index]
                losses = 0
                yield index, result
        except BrokenExecutor as error:  # joblib gives up all its workers when one dies
            if (losses := losses + 1) == _MOST_LOSSES:
                raise ValueError(
                    f"worker processes died {losses} times in a row ({str(error).splitlines()[0]}); "
                    "if memory is short, lower --jobs"
                ) from None
            warnings.warn("a worker process died, so the unfinished tasks are run again", stacklevel=1)


def _in_worker(
    caller: int, folder: Path, index: int, function: Callable[..., Result], task: tuple
) -> tuple[int, Result]:
    if os.getpid() != caller:  # joblib may fall back on threads
        _end_with_parent()
        os.chdir(folder)  # workers are reused, and the caller may have moved since
    return _numbered(index, function, task)


@cache
def _end_with_parent() -> None:
    """The worker of a killed command must not go on writing to a folder that is no longer locked."""

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()


def _on_cluster(address: str, function: Callable[..., Any], tasks: Sequence[tuple]) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ValueError("--scheduler needs Dask: install the extra, with pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"no Dask scheduler answers at {address!r} ({error}); start one with: dask scheduler"
        ) from None
    with client:
        try:
            # The scheduler runs a lost worker's tasks again, and tasks are deterministic.
            futures = [client.submit(_Sealed(i, function, task), pure=False) for i, task in enumerate(tasks)]
            for future in _as_completed(client, futures, address):
                yield future.result()
        except KilledWorker as error:
            raise ValueError(f"a task ended several workers ({error}); give them more memory") from None
        except CancelledError as error:
            raise ValueError(f"the scheduler at {address} was lost ({error}); start it, and run this again") from None


def _as_completed(client: Any, futures: list[Any], address: str) -> Iterator[Any]:
    """As Dask's own, which would wait for ever on a cluster without workers."""
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left, patience = len(futures), 3 * _CONNECT_SECONDS
    while left:
        try:
            future = finished.get(timeout=1)
        except queue.Empty:
            if client.nthreads():
                continue
            warnings.warn(f"the scheduler at {address} has no workers; waiting {patience:g} s for one", stacklevel=1)
            try:
                client.wait_for_workers(1, timeout=patience)
            except TimeoutError:
                raise ValueError(
                    f"the scheduler at {address} has no workers; start some, and run this again: dask worker {address}"
                ) from None
        else:
            left -= 1
            yield future


@dataclass
class _Sealed:
    """A task as one callable, so that Dask does not take its arguments apart in search of keys."""

    index: int
    function: Callable[..., Any]
    task: tuple

    def __call__(self) -> tuple[int, Any]:
        return _numbered(self.index, self.function, self.task)
