"""Every way in which a known day's requests could be served."""

from typing import NamedTuple

import numpy as np

from av_gym._scenario.days import service_order
from av_gym._scenario.derived import by_minute, open_by_minute
from av_gym._scenario.placement import distances
from av_gym._scenario.scenario import Scenario
from av_gym._sim.geometry import stand_blocks

MAX_LP_OPTIONS = 200_000
MAX_INTEGER_OPTIONS = 60_000
_CHUNK = 2_000


class Options(NamedTuple):
    """One entry for each request and stand in its reach: in service order, and nearest first."""

    request: np.ndarray
    minute: np.ndarray
    stand: np.ndarray
    end: np.ndarray
    loop: np.ndarray
    gain: np.ndarray  # the lost sale, less the travel


def check_rule(scenario: Scenario) -> None:
    if scenario.after_trip == "nearest" and min(scenario.capacity or [np.inf]) < sum(scenario.vehicles):
        raise ValueError(
            "the exact model does not cover after_trip='nearest' with a capacity, because where a vehicle ends "
            "then depends on the others; drop capacity, or use after_trip='home'"
        )


def check_size(scenario: Scenario, rows: np.ndarray, most: int) -> None:
    """Refuse a day with too many options, estimating their number from a sample if the day is large."""
    sample = rows[:: max(len(rows) // _CHUNK, 1)]
    in_reach = (distances(sample[:, 1:3].astype(np.int16), stand_blocks(scenario)) <= sample[:, 5:]).sum()
    count = in_reach * len(rows) / max(len(sample), 1)
    if count > most:
        other = f", or the LP bound, which takes {MAX_LP_OPTIONS:,}" if most < count <= MAX_LP_OPTIONS else ""
        raise ValueError(
            f"too large to solve: {len(rows):,} requests have about {count:,.0f} ways to be served, and the limit "
            f"is {most:,}; try fewer minutes, less demand, less patience or fewer depots{other}"
        )


def list_options(scenario: Scenario, rows: np.ndarray) -> Options:
    stands, order = stand_blocks(scenario), service_order(rows)
    parts = [np.zeros((4, 0), np.int64)]
    for first in range(0, len(rows), _CHUNK):
        requests = order[first : first + _CHUNK]
        day = rows[requests].astype(np.int16)
        pickup, home = distances(day[:, 1:3], stands), distances(day[:, 3:5], stands)
        place, stand = np.nonzero(pickup <= day[:, 5:])
        nearest_first = np.lexsort((pickup[place, stand], place))
        place, stand = place[nearest_first], stand[nearest_first]
        end = stand if scenario.after_trip == "home" else home.argmin(axis=1)[place]
        ride = np.maximum(np.abs(day[:, 1:3] - day[:, 3:5]).sum(axis=1), 1)
        parts.append(np.array([requests[place], stand, end, pickup[place, stand] + ride[place] + home[place, end]]))
    request, stand, end, loop = np.hstack(parts)
    minute = rows[request, 0]
    gain = by_minute(scenario, "lost_sale_cost")[minute] - by_minute(scenario, "travel_cost")[minute] * loop
    # A trip at a loss can only pay by moving a vehicle to another stand.
    useful = (gain > 0) | ((end != stand) & (gain.max(initial=0) > 0))
    if scenario.opening_hours is not None:
        useful &= open_by_minute(scenario)[minute, stand]
    return Options(*(column[useful] for column in (request, minute, stand, end, loop, gain)))
