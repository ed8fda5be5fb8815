"""Days as users name them: by seed, or as a list of requests."""

from typing import Any

import numpy as np

from av_gym._checks import shown, whole
from av_gym._scenario.limits import MAX_PATIENCE, MAX_REQUESTS_A_DAY

# Each use has its own range of seeds, so no score is ever reported on a day that was learned from.
MAX_TEST_SEED = 2**60 - 1
TUNING_DAYS = 2**60
SEARCH_DAYS = 2**60 + 2**59
VALIDATION_DAYS = 2**61
TRAINING_DAYS = 2**62
FOLLOWING_DAYS = 2**63  # the days that follow an unseeded reset
MAX_SEED = 2**64 - 1

COLUMNS = ("minute", "origin row", "origin col", "destination row", "destination col", "patience")


def check_seed(seed: object) -> int:
    return whole("seed", seed, 0, MAX_SEED)


def day_seeds(first: int, count: int) -> np.ndarray:
    return np.uint64(first) + np.arange(count, dtype=np.uint64)


def check_requests(requests: Any, grid: tuple[int, int], minutes: int) -> np.ndarray:
    """The requests as an (n, 6) int64 array, in the order given."""
    expected = f"requests must be rows of six whole numbers ({', '.join(COLUMNS)})"
    try:
        rows = np.asarray(requests)
    except ValueError:
        raise ValueError(f"{expected}, but the rows differ in length") from None
    if rows.shape in ((0,), (0, 6)):
        return np.zeros((0, 6), np.int64)
    if rows.ndim != 2 or rows.shape[1] != 6 or rows.dtype.kind not in "iuf":
        raise ValueError(f"{expected}, not {shown(requests)}")
    if len(rows) > MAX_REQUESTS_A_DAY:
        raise ValueError(f"{len(rows):,} requests are more than the limit of {MAX_REQUESTS_A_DAY:,} a day")
    highest = np.array([minutes - 1, grid[0] - 1, grid[1] - 1, grid[0] - 1, grid[1] - 1, MAX_PATIENCE])
    wrong = ~((rows >= 0) & (rows <= highest))
    if rows.dtype.kind == "f":
        wrong |= rows != np.floor(rows)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise ValueError(
            f"request {row} has {COLUMNS[column]} {shown(rows[row, column])}; "
            f"it must be a whole number from 0 to {highest[column]}"
        )
    return rows.astype(np.int64)


def service_order(rows: np.ndarray) -> np.ndarray:
    """Indices of the requests as they are taken: by minute, then patience, then place in the list."""
    return np.lexsort((rows[:, 5], rows[:, 0]))
