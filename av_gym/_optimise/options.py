"""Every way in which a known day's requests could be served."""

from typing import NamedTuple

import numpy as np

from av_gym._scenario.derived import by_minute, lost_sales, open_by_minute, service_order
from av_gym._scenario.scenario import Scenario, geography_of
from av_gym._sim.city import city_of
from av_gym._sim.loops import plan_loops
from av_gym._sim.routes import stand_places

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


def check_size(scenario: Scenario, requests: np.ndarray, most: int) -> None:
    """Refuse a day with too many options, estimating their number from a sample if the day is large."""
    sample = requests[:: max(len(requests) // _CHUNK, 1)]
    count = len(_in_reach(scenario, sample)[0]) * len(requests) / max(len(sample), 1)
    if count > most:
        other = f", or the LP bound, which takes {MAX_LP_OPTIONS:,}" if most < count <= MAX_LP_OPTIONS else ""
        raise ValueError(
            f"too large to solve: {len(requests):,} requests have about {count:,.0f} ways to be served, and the limit "
            f"is {most:,}; try fewer minutes, less demand, less patience or fewer depots{other}"
        )


def _in_reach(scenario: Scenario, requests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each request and stand within its patience."""
    pickup = geography_of(scenario).drive(
        stand_places(scenario), requests["origin"][:, None], requests["minute"][:, None]
    )
    request, stand = np.nonzero(pickup <= requests["patience"][:, None])
    nearest_first = np.lexsort((pickup[request, stand], request))
    return request[nearest_first], stand[nearest_first]


def list_options(scenario: Scenario, requests: np.ndarray) -> Options:
    order, parts = service_order(scenario, requests), [np.zeros((2, 0), np.int64)]
    for first in range(0, len(requests), _CHUNK):
        some = order[first : first + _CHUNK]
        request, stand = _in_reach(scenario, requests[some])
        parts.append(np.array([some[request], stand]))
    request, stand = np.hstack(parts)
    loops, minute = (
        plan_loops(city_of(scenario).routes, stand, requests[request]),
        requests["minute"][request].astype(int),
    )
    end, loop = loops["end"], loops["loop"]
    gain = lost_sales(scenario, requests)[request] - by_minute(scenario, "travel_cost")[minute] * loop
    # A trip at a loss can only pay by moving a vehicle to another stand.
    useful = (gain > 0) | ((end != stand) & (gain.max(initial=0) > 0))
    if scenario.opening_hours is not None:
        useful &= open_by_minute(scenario)[minute, stand]
    return Options(*(column[useful] for column in (request, minute, stand, end, loop, gain)))
