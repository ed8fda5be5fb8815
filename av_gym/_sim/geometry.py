"""Where the stands are, and which of them each block can reach."""

import numpy as np

from av_gym._scenario.limits import MAX_PATIENCE
from av_gym._scenario.placement import distances, grid_blocks
from av_gym._scenario.scenario import Scenario
from av_gym._scenario.settings import patience_shares
from av_gym._sim.tables import OUT_OF_REACH, WAY

_FULL_TABLE_BLOCKS = 2_000


def stand_blocks(scenario: Scenario) -> np.ndarray:
    """(stands, 2): the depots, then under "stay" the other blocks row by row."""
    depots = np.array(scenario.depots, np.int16)
    if scenario.after_trip != "stay":
        return depots
    others = np.ones(scenario.grid, bool)
    others[depots[:, 0], depots[:, 1]] = False
    return np.vstack([depots, grid_blocks(scenario.grid)[others.ravel()]])


def longest_loop(scenario: Scenario) -> int:
    """Three legs between two points and a depot cover the grid's perimeter at most; a ride takes at least 1."""
    across = scenario.grid[0] + scenario.grid[1] - 2
    return (3 if scenario.after_trip == "nearest" else 2) * across + 1


def reach_table(scenario: Scenario, stands: np.ndarray) -> tuple[np.ndarray, int]:
    """Each block's stands by distance and then by their order, and the patience up to which that is complete."""
    blocks = grid_blocks(scenario.grid)
    radius = max(2, *patience_shares(scenario.patience))
    # A key packs distance above stand, so one sort orders by both.
    if scenario.after_trip == "stay" and len(blocks) > max(_FULL_TABLE_BLOCKS, 2 * radius * (radius + 1)):
        keys = _keys_within(scenario.grid, stands, radius)
    else:
        keys = distances(blocks, stands).astype(np.uint32) << 16 | np.arange(len(stands), dtype=np.uint32)
        radius = MAX_PATIENCE
    keys.sort(axis=1)
    reach = np.zeros((len(blocks), keys.shape[1] + 1), WAY)
    reach["stand"][:, :-1], reach["distance"][:, :-1] = keys & 0xFFFF, keys >> 16
    reach["distance"][:, -1] = OUT_OF_REACH
    return reach, radius


def _keys_within(grid: tuple[int, int], stands: np.ndarray, radius: int) -> np.ndarray:
    rows, cols = grid
    padded = np.full((rows + 2 * radius, cols + 2 * radius), -1, np.int32)
    padded[stands[:, 0] + radius, stands[:, 1] + radius] = np.arange(len(stands))
    columns = []
    for down, across in np.ndindex(2 * radius + 1, 2 * radius + 1):
        distance = abs(down - radius) + abs(across - radius)
        if distance <= radius:
            stand = padded[down : down + rows, across : across + cols].ravel().astype(np.int64)
            columns.append(np.where(stand < 0, OUT_OF_REACH << 16, distance << 16 | stand).astype(np.uint32))
    return np.column_stack(columns)
