"""Output folders, each of which one command owns at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

Checked = TypeVar("Checked")
# The system holds the lock, so it ends with its process. The file stays: removing it would let two commands in.
LOCK = ".av-gym.lock"


def holds_files(folder: Path) -> bool:
    """Whether an output folder has anything in it. A file in its place is refused."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; --out names a folder")
    return folder.is_dir() and any(path.name != LOCK for path in folder.iterdir())


@contextmanager
def owning(folders: Sequence[Path], check: Callable[[], Checked]) -> Iterator[Checked]:
    """Lock the folders, and yield what `check` finds once no other command can change them."""
    from filelock import FileLock, Timeout  # late, since it loads asyncio

    if not any((folder / LOCK).exists() for folder in folders):
        check()  # so that a refused command leaves nothing behind
    with ExitStack() as locks:
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                locks.enter_context(FileLock(folder / LOCK, timeout=0))
            except Timeout:
                raise ValueError(
                    f"{folder} is in use by another av-gym command; wait for it to end, or choose another --out"
                ) from None
        yield check()
