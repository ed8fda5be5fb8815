"""The rules, in the order of the manual. Everything that plays a day calls these functions; they check no bounds.

Counting vehicles is left to fleet.py, money to accounts.py, and a loop's legs to loops.py.
"""

from typing import Any

import numpy as np

from av_gym._jit import inlined
from av_gym._sim import accounts, arrivals, fleet
from av_gym._sim.loops import plan_loop
from av_gym._sim.tables import DECIDING, NEW_DAY, OVER, City, State


@inlined
def begin_day(city: City, state: State, env: int) -> None:
    """A day begins at minute 0, with every vehicle idle at its depot."""
    day = state.days[env]
    day.minute, day.status = 0, NEW_DAY
    arrivals.choose_day(city, day)
    fleet.park_at_depots(city, state, env)
    accounts.open_day(day)


@inlined
def advance(city: City, state: State, env: int) -> None:
    """Play on until a request needs a decision, or the day ends."""
    day = state.days[env]
    new_minute = day.status == NEW_DAY
    while True:
        if new_minute:
            # Vehicles due back become idle first. Then the minute's requests are taken in turn.
            fleet.release_due(city, state, env)
            arrivals.queue_requests(city, state, env)
        while day.taken < day.queued:
            request = arrivals.next_request(city, state, env)
            day.offered = _offer_idle_vehicles(city, state, env, request)
            if day.offered:
                day.status = DECIDING
                return
            # With no depot in reach the request is lost, and no decision is asked.
            accounts.charge_unreachable(city, state, env)
            day.taken += 1
        accounts.charge_minute(city, state, env)
        day.minute += 1
        if day.minute == city.minutes:
            day.offered = 0
            day.status = NEW_DAY if day.status == NEW_DAY else OVER
            return
        new_minute = True


@inlined
def _offer_idle_vehicles(city: City, state: State, env: int, request: Any) -> int:
    """A depot is in reach if it is open, has an idle vehicle, and the pickup is within the customer's patience.

    Offers are ordered by pickup, then by the order of the depots. Returns how many there are.
    """
    minute, ways = np.int64(state.days[env].minute), city.routes.reach[request.origin]
    stock = state.stock[env]
    if fleet.idle(state, env, fleet.whole(city)) == 0:
        return 0
    count, rank = np.uint32(0), np.uint32(0)
    while count < state.offers.shape[1] and ways[rank].minutes <= request.patience:
        stand = ways[rank].stand
        rank = np.uint32(rank + 1)
        if fleet.idle(state, env, stand) and not (len(city.closed) and city.closed[minute, stand]):
            offer = state.offers[env, count]
            offer.stand = stand
            offer.end, offer.pickup, offer.ride, offer.loop = plan_loop(city.routes, stock, stand, request, minute)
            count = np.uint32(count + 1)
    return int(count)


@inlined
def decide(city: City, state: State, env: int, action: int) -> None:
    """Action 0 rejects the request, as does a masked one. Action i sends the vehicle of the i-th offer.

    That vehicle drives its loop of pickup, ride and way home, and is idle again when the loop ends.
    """
    day = state.days[env]
    # A count of vehicles, 0 or 1, rather than a branch: a processor cannot predict a policy.
    sent = np.int64((action > 0) & (action <= day.offered))
    offer = state.offers[env, np.uint32((action - 1) * sent)]
    day.masked += action > day.offered
    accounts.charge_decision(city, state, env, offer, sent)
    fleet.send(city, state, env, sent, offer.stand, offer.end, np.int64(offer.loop))
    day.taken += 1
