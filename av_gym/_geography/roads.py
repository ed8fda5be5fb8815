"""The minutes between places. These functions take NumPy arrays of places, and are also compiled into the kernel."""

from typing import Any, NamedTuple

import numpy as np


class Roads(NamedTuple):
    blocks: np.ndarray  # (places, 2) row and column


def drive_minutes(roads: Roads, start: Any, end: Any, minute: Any) -> Any:
    """An empty drive that begins in `minute`."""
    return abs(roads.blocks[start, 0] - roads.blocks[end, 0]) + abs(roads.blocks[start, 1] - roads.blocks[end, 1])


def ride_minutes(roads: Roads, origin: Any, destination: Any, minute: Any) -> Any:
    """A ride with a customer that begins in `minute`."""
    return np.maximum(drive_minutes(roads, origin, destination, minute), 1)
