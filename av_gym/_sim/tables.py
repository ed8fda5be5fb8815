"""The memory layout of the simulation: a read-only city, and the state of a batch of days.

A stand is a place where a vehicle can be idle: a depot or, under `after_trip="stay"`, any block.
The depots are the first stands.
"""

from typing import NamedTuple

import numpy as np

from av_gym._scenario.draw import Scratch, Source
from av_gym._sim.features import HORIZONS, NEIGHBOURS, at
from av_gym._sim.machine import ROW

HOME, NEAREST, STAY = range(3)  # as in scenario.RETURN_RULES
DECIDING, EMPTY_DAY, OVER = range(3)
# Rewards. TRAINING is SHAPED less each request's ideal surplus: the same ranking with less noise, for training.
COST, SHAPED, TRAINING = range(3)
START, HOLD = -1, -2  # actions that begin the next day, and that only observe
OUT_OF_REACH = 65_535  # the distance that ends every row of `City.reach`

DUE_COLUMNS = 1 + len(HORIZONS)
CLOCK_FEATURES = at("fleet_idle")
# Columns of `State.stock`. Column 0 < k < DUE_COLUMNS counts the vehicles due within `City.horizons[k]`.
IDLE, WAITING, ASSIGNED = 0, DUE_COLUMNS, DUE_COLUMNS + 1
STOCK_COLUMNS = ROW

PLACE = np.dtype([("row", "i2"), ("col", "i2"), ("nearest", "u2")])
WAY = np.dtype([("stand", "u2"), ("distance", "u2")])
OFFER = np.dtype([("stand", "u2"), ("end", "u2"), ("pickup", "u2"), ("loop", "u2")])
STAND = np.dtype(
    [
        ("row", "i2"),
        ("col", "i2"),
        ("vehicles", "i4"),  # at dawn
        ("capacity", "i4"),
        ("per_size", "f4"),
        ("per_nearby_size", "f4"),
        ("neighbours", "u2", NEIGHBOURS),
    ],
    align=True,
)
MINUTE = np.dtype(
    [
        ("lost_sale", "f8"),
        ("travel", "f8"),
        ("price", "f8"),
        ("price_before", "f8"),  # summed over earlier minutes
        ("depots", "f8"),  # cost of all open depots
        ("period", "u4"),
        ("features", "f4", CLOCK_FEATURES),
    ],
    align=True,
)
DAY = np.dtype(
    [
        ("status", "u4"),
        ("minute", "u4"),
        ("taken", "u4"),  # place in the queue of the request at hand
        ("queued", "u4"),
        ("offered", "u4"),
        ("ride", "u4"),
        ("empty_stands", "i4"),
        ("backlog", "i4"),  # minutes until each vehicle is back, summed
        ("cost_travel", "f8"),
        ("cost_lost_sales", "f8"),
        ("cost_depots", "f8"),
        ("shaped", "f8"),  # the shaped return so far, unscaled
        ("paid", "f8"),  # the part of the return already given out as reward
        ("served", "i4"),
        ("rejected", "i4"),
        ("unreachable", "i4"),
        ("masked", "i4"),
        ("pickup_minutes", "i8"),
        ("idle_minutes", "i8"),
        ("seed", "u8"),
        ("next_seed", "u8"),
        ("given", "u4"),  # 0: drawn or recorded; 1: the user's list; 2: the user's list, from the next START
        ("listed_at", "i8"),  # the rest of a recorded or given day; -1 for a drawn one
        ("listed_end", "i8"),
    ],
    align=True,
)


class City(NamedTuple):
    """A scenario as tables, shared by all its environments and never written to."""

    source: Source
    minutes: int
    fleet: int
    after_trip: int
    radius: int  # the greatest patience that `reach` can answer for
    horizons: tuple[int, ...]  # 0, then the horizons in minutes
    per_loop: np.float32  # 1 / typical loop
    per_fleet: np.float32
    per_stand: np.float32
    per_lost_sale: float
    reward_scale: float  # money per unit of shaped reward
    # Changes to a row of the stock, by loop, where loop 0 changes nothing: (longest loop + 1, STOCK_COLUMNS).
    leaving: np.ndarray
    arriving: np.ndarray
    places: np.ndarray  # (blocks,) PLACE
    reach: np.ndarray  # (blocks, width) WAY, nearest stand first
    stands: np.ndarray  # (stands,) STAND
    closed: np.ndarray  # (minutes, depots) bool; no rows if all are always open
    clock: np.ndarray  # (minutes + 1,) MINUTE
    stand_load: np.ndarray  # (periods, stands) float32


class State(NamedTuple):
    """A batch of days in progress. The first axis is the environment."""

    reward: int
    days: np.ndarray  # (n,) DAY
    stock: np.ndarray  # (n, stands + 1, STOCK_COLUMNS) int32; the last row is the whole fleet
    returns: np.ndarray  # (n, ring, stands + 1) uint16 vehicles due, by minute modulo a power of two
    awaiting: np.ndarray  # likewise: which stands have any due, then how many; no ring if stands are few
    queue: np.ndarray  # (n, most) REQUEST: this minute's requests in service order
    offers: np.ndarray  # (n, candidates) OFFER: the stands in reach of the request at hand
    given: np.ndarray  # REQUEST: the days that the user listed
    scratch: Scratch
