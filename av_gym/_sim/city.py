"""Builds the kernel's read-only tables from a scenario."""

from functools import lru_cache

import numpy as np

from av_gym._scenario.derived import by_minute, open_by_minute
from av_gym._scenario.placement import grid_blocks
from av_gym._scenario.scenario import RETURN_RULES, Scenario
from av_gym._scenario.source import build_source
from av_gym._sim import features
from av_gym._sim.fluid import Forecast, forecast
from av_gym._sim.geometry import longest_loop, reach_table, stand_blocks
from av_gym._sim.tables import (
    ASSIGNED,
    CLOCK_FEATURES,
    DUE_COLUMNS,
    IDLE,
    MINUTE,
    OUT_OF_REACH,
    PLACE,
    STAND,
    STOCK_COLUMNS,
    City,
)


@lru_cache(maxsize=4)
def city_of(scenario: Scenario) -> City:
    source = build_source(scenario.grid, scenario.minutes, scenario.demand, scenario.patience, scenario.replay)
    blocks = stand_blocks(scenario)
    reach, radius = reach_table(scenario, blocks)
    places = np.zeros(len(reach), PLACE)
    places["row"], places["col"] = grid_blocks(scenario.grid).T
    places["nearest"] = reach["stand"][:, 0]
    expected = forecast(scenario, source, places, reach, len(blocks))
    stands = _stands(scenario, blocks, reach, expected)
    fleet = sum(scenario.vehicles)
    lost_sale = float(by_minute(scenario, "lost_sale_cost").max())
    per_lost_sale = 1 / lost_sale if lost_sale > 1e-9 else 1.0
    closed = ~open_by_minute(scenario)
    horizons = [min(max(1, round(share * expected.loop)), longest_loop(scenario)) for share in features.HORIZONS]
    loops = np.arange(1, longest_loop(scenario) + 1)
    leaving, arriving = np.zeros((2, len(loops) + 1, STOCK_COLUMNS), np.int32)
    leaving[1:, [IDLE, ASSIGNED]], arriving[1:, ASSIGNED] = -1, 1
    arriving[1:, 1:DUE_COLUMNS] = loops[:, None] <= horizons
    return City(
        source=source,
        minutes=scenario.minutes,
        fleet=fleet,
        after_trip=RETURN_RULES.index(scenario.after_trip),
        radius=radius,
        horizons=(0, *horizons),
        per_loop=np.float32(1 / expected.loop),
        per_fleet=np.float32(1 / max(fleet, 1)),
        per_stand=np.float32(1 / len(stands)),
        per_lost_sale=per_lost_sale,
        reward_scale=max(expected.margin, 0.1 / per_lost_sale) / 2,
        leaving=leaving,
        arriving=arriving,
        places=places,
        reach=reach,
        stands=stands,
        closed=closed if closed.any() else closed[:0].copy(),
        clock=_clock(scenario, expected, per_lost_sale),
        stand_load=np.minimum(expected.stand_work * stands["per_size"], features.CAP).astype(np.float32),
    )


def _stands(scenario: Scenario, blocks: np.ndarray, reach: np.ndarray, expected: Forecast) -> np.ndarray:
    stands = np.zeros(len(blocks), STAND)
    stands["row"], stands["col"] = blocks.T
    stands["vehicles"][: len(scenario.depots)] = scenario.vehicles
    fleet = sum(scenario.vehicles)
    stands["capacity"] = scenario.capacity or fleet
    size = stands["vehicles"].astype(float)
    work = expected.stand_work.sum(axis=0)
    if scenario.after_trip != "home" and work.any():
        # Vehicles drift between stands, so a stand's size is its share of the work.
        size = np.minimum(fleet * work / work.sum(), stands["capacity"])
    size = np.maximum(size, 1)
    # A stand is its own neighbour where there are too few others.
    neighbours = np.repeat(np.arange(len(stands))[:, None], features.NEIGHBOURS, axis=1)
    others = reach[blocks[:, 0].astype(int) * scenario.grid[1] + blocks[:, 1], 1 : features.NEIGHBOURS + 1]
    np.copyto(neighbours[:, : others.shape[1]], others["stand"], where=others["distance"] != OUT_OF_REACH)
    stands["neighbours"] = neighbours
    stands["per_size"], stands["per_nearby_size"] = 1 / size, 1 / size[neighbours].sum(axis=1)
    return stands


def _clock(scenario: Scenario, expected: Forecast, per_lost_sale: float) -> np.ndarray:
    """One row a minute, and one more for closing time."""
    clock = np.zeros(scenario.minutes + 1, MINUTE)
    day = clock[:-1]
    day["lost_sale"], day["travel"] = (by_minute(scenario, "lost_sale_cost"), by_minute(scenario, "travel_cost"))
    day["depots"] = by_minute(scenario, "depot_cost") * open_by_minute(scenario).sum(axis=1)
    day["price"], day["period"] = expected.price, expected.period
    clock["price_before"][1:] = np.cumsum(expected.price)

    fleet = max(sum(scenario.vehicles), 1)
    left = np.arange(scenario.minutes, -1, -1)
    load = np.append(expected.work, 0) / fleet
    columns = {
        "time_left": left / scenario.minutes,
        "closing": left / (4 * expected.loop),
        "load": load,
        "load_ahead": load[np.minimum(np.arange(len(load)) + round(expected.loop), scenario.minutes)],
        "price": clock["price"] * expected.loop * per_lost_sale,
        "travel": clock["travel"] * expected.loop * per_lost_sale,
        "fleet_grain": 1 / fleet,
        "pooling": 1 / expected.pool,
    }
    for i, feature in enumerate(features.SHARED[:CLOCK_FEATURES]):
        clock["features"][:, i] = np.minimum(columns[feature.name], feature.high)
    return clock
