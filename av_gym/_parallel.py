"""The one way that work is spread: joblib on this machine's cores, or a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from tqdm import tqdm

from av_gym import _checks as checks

Result = TypeVar("Result")
_CONNECT_SECONDS = 10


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


def _numbered(index: int, function: Callable[..., Result], task: tuple) -> tuple[int, Result]:
    return index, function(*task)


def _here(jobs: int | None, function: Callable[..., Any], tasks: Sequence[tuple]) -> Iterator[tuple[int, Any]]:
    import joblib

    processes = min(jobs or joblib.cpu_count(), len(tasks))
    pool = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    return pool(joblib.delayed(_numbered)(index, function, task) for index, task in enumerate(tasks))


def _on_cluster(address: str, function: Callable[..., Any], tasks: Sequence[tuple]) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, KilledWorker, as_completed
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
            client.wait_for_workers(1, timeout=3 * _CONNECT_SECONDS)
        except TimeoutError:
            raise ValueError(f"the scheduler at {address} has no workers; start some: dask worker {address}") from None
        # The scheduler runs a lost worker's tasks again, and tasks are deterministic.
        pending = as_completed(
            [client.submit(_Sealed(i, function, task), pure=False) for i, task in enumerate(tasks)], loop=client.loop
        )
        try:
            for future in pending:
                yield future.result()
        except KilledWorker as error:
            raise ValueError(f"a task ended several workers ({error}); give them more memory") from None


@dataclass
class _Sealed:
    """A task as one callable, so that Dask does not take its arguments apart in search of keys."""

    index: int
    function: Callable[..., Any]
    task: tuple

    def __call__(self) -> tuple[int, Any]:
        return _numbered(self.index, self.function, self.task)
