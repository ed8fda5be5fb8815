"""Where the stands are, and which of them are nearest to each place."""

import numpy as np

from av_gym._geography.base import Geography
from av_gym._scenario.limits import MAX_PATIENCE
from av_gym._scenario.scenario import RETURN_RULES, Scenario, geography_of
from av_gym._scenario.settings import patience_shares
from av_gym._sim.tables import OUT_OF_REACH, WAY, Routes


def stand_places(scenario: Scenario) -> np.ndarray:
    """The depots, then under "stay" the other places by number."""
    geography = geography_of(scenario)
    depots = geography.numbers(scenario.depots)
    return (
        np.append(depots, np.setdiff1d(np.arange(geography.size), depots)) if scenario.after_trip == "stay" else depots
    )


def longest_loop(scenario: Scenario) -> int:
    return geography_of(scenario).longest_loop(scenario.after_trip == "nearest")


def routes_of(scenario: Scenario) -> Routes:
    geography, stands = geography_of(scenario), stand_places(scenario)
    stand_at = np.zeros(geography.size, np.uint16)
    stand_at[stands] = np.arange(len(stands))
    radius = max(2, *patience_shares(scenario.patience))
    nearby = geography.nearby(radius) if scenario.after_trip == "stay" else None
    reach = _all_ways(geography, stands) if nearby is None else _nearby_ways(geography, nearby, stand_at)
    capacity = np.zeros(len(stands), np.int32)
    capacity[:] = scenario.capacity or sum(scenario.vehicles)
    return Routes(
        roads=geography.roads,
        after_trip=RETURN_RULES.index(scenario.after_trip),
        radius=MAX_PATIENCE if nearby is None else radius,
        place_of=stands.astype(np.uint16),
        stand_at=stand_at,
        nearest=reach["stand"][:, 0].copy(),
        capacity=capacity,
        reach=reach,
    )


def _all_ways(geography: Geography, stands: np.ndarray) -> np.ndarray:
    return _nearest_first(geography.drive(stands, np.arange(geography.size)[:, None]), np.arange(len(stands)))


def _nearby_ways(geography: Geography, nearby: np.ndarray, stand_at: np.ndarray) -> np.ndarray:
    minutes = geography.drive(nearby, np.arange(geography.size)[:, None]).astype(np.uint16)
    minutes[nearby < 0] = OUT_OF_REACH
    return _nearest_first(minutes, stand_at[nearby])


def _nearest_first(minutes: np.ndarray, stands: np.ndarray) -> np.ndarray:
    """Each row as WAY records, by minutes and then by the order of the stands, and one more to end it."""
    keys = minutes.astype(np.uint32) << 16 | stands.astype(np.uint32)
    keys.sort(axis=1)
    ways = np.zeros((len(keys), keys.shape[1] + 1), WAY)
    ways["stand"][:, :-1], ways["minutes"][:, :-1] = keys & 0xFFFF, keys >> 16
    ways["minutes"][:, -1] = OUT_OF_REACH
    return ways
