"""Placing a number of depots, and splitting a fleet between them."""

from functools import lru_cache

import numpy as np

from av_gym._scenario.demand import Demand

Block = tuple[int, int]
_SWAP_SEARCH_BLOCKS = 625  # swapping needs a table of blocks x blocks


def grid_blocks(grid: tuple[int, int]) -> np.ndarray:
    """(blocks, 2) row and column of every block, row by row."""
    return np.indices(grid, dtype=np.int16).reshape(2, -1).T.copy()


def distances(blocks: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The Manhattan distance from each of `blocks` to each of `others`."""
    return np.abs(blocks[:, :1] - others[:, 0]) + np.abs(blocks[:, 1:] - others[:, 1])


def block_weights(grid: tuple[int, int], minutes: int, demand: float | Demand) -> np.ndarray:
    """Relative demand by block. Whole numbers, so that sums and ties come out the same on every machine."""
    if not isinstance(demand, Demand):
        return np.ones(grid[0] * grid[1])
    origins = demand.origin_map(grid, minutes).ravel()
    return np.round(1e6 * origins / max(origins.max(), 1e-300)) + 1


@lru_cache(maxsize=256)
def place_depots(count: int, grid: tuple[int, int], minutes: int, demand: float | Demand) -> tuple[Block, ...]:
    """Depots that minimise the mean distance from a request to its nearest one, by local search."""
    blocks, weights = grid_blocks(grid), block_weights(grid, minutes, demand)
    if count == len(blocks):
        chosen = np.arange(count)
    else:
        chosen = _recentre(blocks, weights, _bisect(blocks, weights, np.arange(len(blocks)), count), grid[1])
    if count < len(blocks) <= _SWAP_SEARCH_BLOCKS:
        table = distances(blocks, blocks).astype(float)
        firsts = np.unique(np.linspace(0, len(blocks) - 1, 60_000 // len(blocks) ** 2).astype(int))
        tried = [_swap(table, weights, start) for start in (chosen, *(_grow(table, weights, b, count) for b in firsts))]
        # Equally good layouts are common; the most compact has the shortest ways home.
        chosen = min(tried, key=lambda layout: (weights @ table[layout].min(0), (table[layout] @ weights).sum()))
    return tuple((int(row), int(col)) for row, col in blocks[np.sort(chosen)])


def _median(values: np.ndarray, weights: np.ndarray) -> int:
    totals = np.bincount(values, weights).cumsum()
    return int(np.searchsorted(totals, totals[-1] / 2))


def _bisect(blocks: np.ndarray, weights: np.ndarray, region: np.ndarray, count: int) -> np.ndarray:
    """A first layout: cut the city into `count` regions and take the middle of each."""
    if count == 1:
        middle = np.array([[_median(blocks[region, axis], weights[region]) for axis in (0, 1)]])
        return region[distances(middle, blocks[region]).argmin(axis=1)]
    axis = int(np.ptp(blocks[region], axis=0).argmax())
    region = region[np.lexsort((blocks[region, 1 - axis], blocks[region, axis]))]
    half = count // 2
    # The best density of medians in a plane goes with demand to the power 2/3.
    need = np.round(weights[region] ** (2 / 3)).cumsum()
    cut = np.clip(np.searchsorted(need, need[-1] * half / count) + 1, half, len(region) - count + half)
    parts = ((region[:cut], half), (region[cut:], count - half))
    return np.concatenate([_bisect(blocks, weights, part, share) for part, share in parts])


def _recentre(blocks: np.ndarray, weights: np.ndarray, chosen: np.ndarray, cols: int) -> np.ndarray:
    """Move each depot to the median of the blocks nearest to it, until none moves."""
    for _ in range(12):
        nearest = distances(blocks, blocks[chosen]).argmin(axis=1)
        before = chosen.copy()
        for depot in range(len(chosen)):
            own = np.flatnonzero(nearest == depot)
            row, col = (_median(blocks[own, axis], weights[own]) for axis in (0, 1))
            if row * cols + col not in chosen:
                chosen[depot] = row * cols + col
        if (before == chosen).all():
            break
    return chosen


def _grow(table: np.ndarray, weights: np.ndarray, first: int, count: int) -> np.ndarray:
    chosen = [first]
    while len(chosen) < count:
        chosen.append(int((np.minimum(table, table[chosen].min(0)) @ weights).argmin()))
    return np.array(chosen)


def _swap(table: np.ndarray, weights: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Make the best move of one depot to any block, until no move helps."""
    while True:
        own = np.vstack([table[chosen], np.full(len(table), table.max() + 1)])
        first, second = np.sort(own, axis=0)[:2]
        with_new = np.minimum(table, first)
        served = (own.argmin(axis=0)[:, None] == np.arange(len(chosen))) * weights[:, None]
        change = ((with_new - first) @ weights)[:, None] + (np.minimum(table, second) - with_new) @ served
        block, depot = np.unravel_index(change.argmin(), change.shape)
        if change[block, depot] >= 0:
            return chosen
        chosen[depot] = block


def catchments(depots: tuple[Block, ...], grid: tuple[int, int], weights: np.ndarray) -> np.ndarray:
    """The demand nearest to each depot."""
    nearest = distances(grid_blocks(grid), np.array(depots, np.int16)).argmin(axis=1)
    return np.bincount(nearest, weights, len(depots))


def split_fleet(total: int, shares: np.ndarray, capacity: tuple[int, ...] | None = None) -> tuple[int, ...]:
    """Split by largest remainder, ties to the first depots; what a full depot cannot take goes to the rest."""
    room = np.array(capacity or [total] * len(shares))
    fleet = np.zeros(len(shares), np.int64)
    while left := total - int(fleet.sum()):
        weights = np.where(fleet < room, shares, 0)
        exact = left * weights / weights.sum()
        extra = np.floor(exact).astype(np.int64)
        extra[np.argsort(extra - exact, kind="stable")[: left - extra.sum()]] += 1
        fleet = np.minimum(fleet + extra, room)
    return tuple(fleet.tolist())
