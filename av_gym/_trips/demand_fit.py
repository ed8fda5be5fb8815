"""From trips on a grid to a scenario: the demand model, the recorded days, and a proposed fleet."""

import math

import numpy as np

from av_gym._geography.grid import grid_of
from av_gym._scenario import placement
from av_gym._scenario.demand import FLOW_COLUMNS, START, Demand
from av_gym._scenario.limits import MAX_VEHICLES
from av_gym._scenario.scenario import Scenario, override
from av_gym._scenario.settings import most_depots
from av_gym._sim.city import city_of
from av_gym._sim.features import at

MINUTES = 1_440
_MOST_FLOWS = 1_000_000
_MOST_SCALED_TRIPS = 2_000_000
_DEPOT_COUNTS = (1, 2, 4, 6, 9, 12, 16, 20, 25, 36, 49, 64, 100, 144, 225, 400)
_PEAK_COVER = 0.8  # of the busiest hour's work, so that the fleet is short at the peaks
_LOST_SALE_IN_LOOPS = 5  # as in the built-in scenarios


def fit_flows(trips: np.ndarray, grid: tuple[int, int], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A flow for each hour, origin and destination that has trips; a huge log's blocks merge into squares.

    `weights` are the requests a day that one trip stands for, in each hour.
    """
    side, shape = 1, (24, *grid, *grid)
    while True:
        keys = (trips[:, 0] // 60).astype(np.int64)
        for column in range(1, 5):
            keys *= shape[column]
            keys += trips[:, column] // side
        keys, counts = np.unique(keys, return_counts=True)
        if len(keys) <= _MOST_FLOWS:
            break
        side += 1 + side // 2
    hour, *squares = np.unravel_index(keys, shape)
    flows = np.zeros((len(keys), FLOW_COLUMNS), np.int16)
    flows[:, 0], flows[:, 1] = 60 * hour, 60 * (hour + 1)
    for i, (column, square) in enumerate(zip((2, 3, 6, 7), squares, strict=True)):
        flows[:, column], flows[:, column + 2] = (square * side, np.minimum((square + 1) * side, grid[i % 2]) - 1)
    return flows, counts * weights[hour]


def hourly(demand: Demand) -> np.ndarray:
    """Requests in each hour, of flows from `fit_flows`."""
    return np.bincount(demand.flows[:, START] // 60, demand.requests, 24)


def record_days(
    trips: np.ndarray, dates: np.ndarray, scale: float, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The trips by date and minute, and each date's count.

    Under a scale, each trip appears that many times on average; further copies get a random minute of its hour.
    """
    order = np.argsort(dates.astype(np.int64) * MINUTES + trips[:, 0], kind="stable")
    trips, dates = trips[order], dates[order]
    del order
    known, sizes = np.unique(dates, return_counts=True)
    if scale == 1:
        return trips, sizes
    if scale > 1 and scale * len(trips) > _MOST_SCALED_TRIPS and len(known) > 1:
        kept = max(int(np.searchsorted(np.cumsum(sizes[::-1]) * scale, _MOST_SCALED_TRIPS)), 1)
        warnings.append(
            f"only the last {kept:,} of {len(known):,} dates are kept for replay, as scaling makes them large"
        )
        trips, dates, known = trips[dates >= known[-kept]], dates[dates >= known[-kept]], known[-kept:]
    random = np.random.default_rng(0)
    source = np.repeat(np.arange(len(trips)), int(scale) + (random.random(len(trips)) < scale % 1))
    copies, extra = trips[source], np.diff(source, prepend=-1) == 0
    copies[extra, 0] += random.integers(60, size=extra.sum(), dtype=np.int16) - copies[extra, 0] % 60
    day = np.searchsorted(known, dates[source])
    return copies[np.lexsort((copies[:, 0], day))], np.bincount(day, minlength=len(known))


def propose(demand: Demand, grid: tuple[int, int], patience: int, depots: int | None, vehicles: int | None) -> Scenario:
    """Enough depots for a mean pickup of 0.3 of the patience, and a fleet that the peaks outrun."""
    geography = grid_of(grid)
    weights = placement.place_weights(geography, MINUTES, demand)
    counts = [count for count in _DEPOT_COUNTS if count <= most_depots(geography)] if depots is None else [depots]
    chosen = None
    for count in counts:
        probe = Scenario(
            grid=grid, minutes=MINUTES, depots=count, vehicles=MAX_VEHICLES, demand=demand, patience=patience
        )
        city = city_of(probe)
        work = city.clock["features"][:-1, at("load")].reshape(24, 60).mean(axis=1) * MAX_VEHICLES
        fleet = min(max(math.ceil(_PEAK_COVER * work.max()), 1), MAX_VEHICLES) if vehicles is None else vehicles
        if chosen is not None and fleet < 3 * count:
            break
        chosen = override(probe, vehicles=fleet, lost_sale_cost=round(_LOST_SALE_IN_LOOPS / float(city.per_loop)))
        pickups = geography.usual_drives(geography.numbers(probe.depots)).min(axis=0)
        if np.average(pickups, weights=weights) <= 0.3 * patience:
            break
    assert chosen is not None
    return chosen
