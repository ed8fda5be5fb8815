"""The rules. Everything that plays a day calls these functions; they check no bounds.

Where `observed` is false, the counts that only observations need are not kept up.
"""

from typing import Any

import numpy as np

from av_gym._jit import inlined
from av_gym._scenario.days import FOLLOWING_DAYS
from av_gym._scenario.draw import draw_minute, recorded_span, scramble
from av_gym._sim.machine import add_row
from av_gym._sim.tables import (
    ASSIGNED,
    COST,
    DECIDING,
    DUE_COLUMNS,
    EMPTY_DAY,
    HOME,
    IDLE,
    OVER,
    STOCK_COLUMNS,
    TRAINING,
    WAITING,
    City,
    State,
)

_FOLLOWING = np.uint64(FOLLOWING_DAYS)
_GLANCE = 3
_ONE_FEWER_WAITING = -np.eye(STOCK_COLUMNS, dtype=np.int32)[WAITING]


@inlined
def _lists_returns(state: State) -> bool:
    """With few stands it is faster to visit them all than to list those that have vehicles due."""
    return state.awaiting.shape[1] > 0


@inlined
def _clear_slot(state: State, env: int, slot: Any) -> None:
    due, last = state.returns[env, slot], np.uint32(state.returns.shape[2] - 1)
    if _lists_returns(state):
        awaiting = state.awaiting[env, slot]
        for i in range(awaiting[last]):
            due[awaiting[i]] = 0
        awaiting[last] = due[last] = 0
    else:
        for stand in range(len(due)):
            due[stand] = 0


@inlined
def begin_day(city: City, state: State, env: int) -> None:
    """Start the day of `next_seed` with every vehicle at its depot, and play to the first decision."""
    day = state.days[env]
    day.seed = day.next_seed
    day.next_seed = scramble(day.seed + np.uint64(1)) | _FOLLOWING
    day.given = day.given == 2
    if not day.given:
        day.listed_at, day.listed_end = recorded_span(city.source, day.seed)
    day.minute = day.backlog = day.empty_stands = 0
    day.served = day.rejected = day.unreachable = day.masked = day.pickup_minutes = day.idle_minutes = 0
    day.cost_travel = day.cost_lost_sales = day.cost_depots = day.shaped = day.paid = 0.0

    stands = len(city.stands)
    for stand in range(stands + 1):
        vehicles = city.stands[stand].vehicles if stand < stands else city.fleet
        for column in range(STOCK_COLUMNS):
            state.stock[env, stand, column] = vehicles * ((column == IDLE) | (column == ASSIGNED))
        day.empty_stands += (vehicles == 0) & (stand < stands)
    for slot in range(state.returns.shape[1]):
        _clear_slot(state, env, slot)
    day.status = EMPTY_DAY


@inlined
def _count_due(own: np.ndarray, look: int, vehicles: int) -> None:
    own[look] += vehicles
    if look == IDLE:
        for later in range(1, DUE_COLUMNS):
            own[later] -= vehicles


@inlined
def _welcome_back(city: City, state: State, env: int, observed: bool) -> None:
    """Vehicles due now become idle, and those due later come within the horizons."""
    day, stock, returns, fleet = state.days[env], state.stock[env], state.returns[env], np.uint32(len(city.stands))
    minute, ring = np.int64(day.minute), np.uint32(len(returns) - 1)
    now = np.uint32(minute) & ring
    if _lists_returns(state):
        for look in range(DUE_COLUMNS):
            slot = np.uint32(minute + city.horizons[look]) & ring
            _count_due(stock[fleet], look, returns[slot, fleet])
            for i in range(state.awaiting[env, slot, fleet]):
                stand = state.awaiting[env, slot, i]
                day.empty_stands -= (look == IDLE) & (stock[stand, IDLE] == 0)
                _count_due(stock[stand], look, returns[slot, stand])
        _clear_slot(state, env, now)
        return
    empty = 0
    for stand in range(len(stock)):
        own, back = stock[stand], np.int32(returns[now, stand])
        own[IDLE] += back
        for look in range(1, DUE_COLUMNS if observed else 1):
            own[look] += returns[np.uint32(minute + city.horizons[look]) & ring, stand] - back
        returns[now, stand] = 0
        empty += own[IDLE] == 0
    day.empty_stands = empty - (stock[fleet, IDLE] == 0)


@inlined
def _line_up(city: City, state: State, env: int, observed: bool) -> None:
    """Queue the minute's requests."""
    day, stock, queue = state.days[env], state.stock[env], state.queue[env]
    if day.given:
        count = 0
        while day.listed_at + count < day.listed_end and state.given[day.listed_at + count].minute == day.minute:
            queue[count] = state.given[day.listed_at + count]
            count += 1
    else:
        count = draw_minute(city.source, state.scratch, day.seed, day.minute, day.listed_at, day.listed_end, queue)
    if day.listed_at >= 0:
        day.listed_at += count
    for i in range(count if observed else 0):
        stock[city.places[queue[i].origin].nearest, WAITING] += 1
    day.taken, day.queued = 0, count


@inlined
def _close_minute(city: City, state: State, env: int) -> None:
    day = state.days[env]
    rates, idle = city.clock[day.minute], state.stock[env, len(city.stands), IDLE]
    day.cost_depots += rates.depots
    day.shaped -= rates.price * idle
    day.idle_minutes += idle
    day.backlog -= city.fleet - idle
    day.minute += 1


@inlined
def distance(a: Any, b: Any) -> int:
    return abs(a.row - b.row) + abs(a.col - b.col)


@inlined
def ride_minutes(city: City, request: Any) -> int:
    return max(distance(city.places[request.origin], city.places[request.destination]), 1)


@inlined
def _way_home(city: City, state: State, env: int, stand: int, destination: int) -> tuple[int, int]:
    """The stand where a vehicle from `stand` ends up, and how far that is from the ride's end."""
    if city.after_trip == HOME:
        return stand, distance(city.places[destination], city.stands[stand])
    # Under "stay" the nearest stand is the destination itself. The place that a vehicle leaves is free, so
    # the search always ends.
    rank = 0
    while True:
        way = city.reach[destination, rank]
        if way.stand == stand or state.stock[env, way.stand, ASSIGNED] < city.stands[way.stand].capacity:
            return way.stand, np.int64(way.distance)  # type: ignore[return-value]
        rank += 1


@inlined
def _make_offers(city: City, state: State, env: int, request: Any, observed: bool) -> int:
    """List the stands in reach of a request, nearest first, and return how many there are."""
    day, ways = state.days[env], city.reach[request.origin]
    ride, patience, destination = ride_minutes(city, request), request.patience, request.destination
    day.ride = ride
    if state.stock[env, np.uint32(len(city.stands)), IDLE] == 0:
        return 0
    count, rank = np.uint32(0), np.uint32(0)
    if not observed and len(ways) > _GLANCE:
        # The heuristic empties stands all the time, and a branch on each would often be mispredicted.
        empty = True
        for i in range(_GLANCE):
            empty &= state.stock[env, ways[i].stand, IDLE] == 0
            rank = np.uint32(rank + empty)
    while count < state.offers.shape[1] and ways[rank].distance <= patience:
        stand, pickup = ways[rank].stand, ways[rank].distance
        rank = np.uint32(rank + 1)
        if state.stock[env, stand, IDLE] == 0 or (len(city.closed) and city.closed[day.minute, stand]):
            continue
        end, home = _way_home(city, state, env, stand, destination)
        offer = state.offers[env, count]
        offer.stand, offer.end, offer.pickup, offer.loop = stand, end, pickup, np.int64(pickup) + ride + home
        count = np.uint32(count + 1)
    return int(count)


@inlined
def _dismiss(city: City, state: State, env: int) -> None:
    """Be done with the request at hand, whatever became of it."""
    day = state.days[env]
    if state.reward == TRAINING:
        request, rates = state.queue[env, day.taken], city.clock[day.minute]
        way = city.reach[request.origin, 0]
        home: Any = np.int64(city.reach[request.destination, 0].distance)
        if city.after_trip == HOME:
            home = distance(city.places[request.destination], city.stands[way.stand])
        loop = np.int64(way.distance) + np.int64(day.ride) + home
        ideal = rates.lost_sale - rates.travel * loop - priced_minutes(city, np.int64(day.minute), loop)
        day.shaped -= max(ideal, 0.0) * (way.distance <= request.patience)
    day.taken += 1


@inlined
def advance(city: City, state: State, env: int, dawn: bool, observed: bool) -> None:
    """Play on until a request needs a decision or the day ends."""
    day = state.days[env]
    new_minute = dawn
    while True:
        if new_minute:
            _welcome_back(city, state, env, observed)
            _line_up(city, state, env, observed)
        while day.taken < day.queued:
            request = state.queue[env, day.taken]
            if observed:
                add_row(state.stock[env, city.places[request.origin].nearest], _ONE_FEWER_WAITING)
            day.offered = _make_offers(city, state, env, request, observed)
            if day.offered:
                day.status = DECIDING
                return
            day.unreachable += 1
            day.cost_lost_sales += city.clock[day.minute].lost_sale
            _dismiss(city, state, env)
        _close_minute(city, state, env)
        if day.minute == city.minutes:
            day.offered = 0
            day.status = EMPTY_DAY if dawn else OVER
            return
        new_minute = True


@inlined
def priced_minutes(city: City, minute: Any, loop: Any) -> float:
    """The fluid price of a loop's minutes before closing."""
    back = np.uint32(min(minute + loop, city.minutes))
    return city.clock[back].price_before - city.clock[np.uint32(minute)].price_before


@inlined
def decide(city: City, state: State, env: int, action: int, observed: bool) -> None:
    """Reject the request at hand (0, or a masked action), or send a vehicle from the offer of that number."""
    day, fleet = state.days[env], np.uint32(len(city.stands))
    minute, offered, rates = np.int64(day.minute), np.int64(day.offered), city.clock[day.minute]
    # Multiplying by `sent` instead of branching on it: a processor cannot predict a policy.
    sent = np.int64((action > 0) & (action <= offered))
    offer = state.offers[env, np.uint32((action - 1) * sent)]
    stand, end, pickup, loop = offer.stand, offer.end, np.int64(offer.pickup), np.int64(offer.loop)
    lost_sale, travel = rates.lost_sale, rates.travel * loop
    _dismiss(city, state, env)
    day.served += sent
    day.rejected += 1 - sent
    day.masked += action > offered
    day.pickup_minutes += sent * pickup
    day.cost_travel += sent * travel
    day.cost_lost_sales += (1 - sent) * lost_sale
    if state.reward != COST:
        day.shaped += sent * (lost_sale - travel - priced_minutes(city, minute, loop))

    stock, driven = state.stock[env], np.uint32(sent * loop)
    if observed:
        day.backlog += driven
        day.empty_stands += sent & (stock[stand, IDLE] == 1)
        add_row(stock[stand], city.leaving[driven])
        add_row(stock[fleet], city.leaving[driven])
        add_row(stock[end], city.arriving[driven])
        add_row(stock[fleet], city.arriving[driven])
    else:
        stock[stand, IDLE] -= sent
        stock[fleet, IDLE] -= sent
        if end != stand:
            stock[stand, ASSIGNED] -= sent
            stock[end, ASSIGNED] += sent
    slot = np.uint32(minute + loop) & np.uint32(state.returns.shape[1] - 1)
    due = state.returns[env, slot]
    if _lists_returns(state) and sent and due[end] == 0:
        awaiting = state.awaiting[env, slot]
        awaiting[awaiting[fleet]] = end
        awaiting[fleet] += 1
    due[end] += sent
    due[fleet] += sent


@inlined
def collect_reward(city: City, state: State, env: int) -> float:
    """What the return has gained since the last call."""
    day = state.days[env]
    if state.reward == COST:
        total = -(day.cost_travel + day.cost_lost_sales + day.cost_depots)
    else:
        total = day.shaped / city.reward_scale
    reward = total - day.paid
    day.paid = total
    return reward
