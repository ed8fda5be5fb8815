"""The rules, one vehicle at a time, written for clarity and sharing no code with the kernel."""

import itertools
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple


def distance(a, b):
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


def at(rate, minute):
    return rate[minute] if isinstance(rate, tuple) else rate


def entry(network, table, a, b, minute):
    return getattr(network, table)[bisect_right(network.period_starts, minute) - 1, a, b].item()


def drive(scenario, a, b, minute):
    return distance(a, b) if scenario.grid else entry(scenario.network, "drive_minutes", a, b, minute)


def ride(scenario, a, b, minute):
    return max(distance(a, b), 1) if scenario.grid else entry(scenario.network, "ride_minutes", a, b, minute)


def ends(request):
    """Origin and destination."""
    return (request[1], request[2]) if len(request) == 4 else (tuple(request[1:3]), tuple(request[3:5]))


def lost_sale(scenario, request):
    minute, total = request[0], at(scenario.lost_sale_cost, request[0])
    if scenario.fare_per_minute:
        total += at(scenario.fare_per_minute, minute) * ride(scenario, *ends(request), minute)
    return total if scenario.grid else total + entry(scenario.network, "fares", *ends(request), minute)


@dataclass
class Vehicle:
    place: object
    free_at: int = 0


class Offer(NamedTuple):
    vehicle: Vehicle
    end: object
    delay: int
    pickup: int
    loop: int


def is_open(scenario, place, minute):
    if scenario.opening_hours is None:
        return True
    return any(start <= minute < end for start, end in scenario.opening_hours[scenario.depots.index(place)])


def rank(scenario, place):
    """Depots in their order, then other places by number."""
    return (0, scenario.depots.index(place)) if place in scenario.depots else (1, place)


def resting_place(scenario, vehicles, vehicle, destination, minute):
    if scenario.after_trip == "home":
        return vehicle.place
    if scenario.after_trip == "stay":
        return destination
    for depot in sorted(scenario.depots, key=lambda depot: drive(scenario, destination, depot, minute)):
        others = sum(other.place == depot for other in vehicles if other is not vehicle)
        if scenario.capacity is None or others < scenario.capacity[scenario.depots.index(depot)]:
            return depot
    raise AssertionError("the vehicle's own place is always free")


def offers_for(scenario, vehicles, request, candidates):
    minute, patience, (origin, destination) = request[0], request[-1], ends(request)
    soonest, waits = {}, {}
    for vehicle in vehicles:
        usable = vehicle.free_at <= minute or scenario.book_ahead
        if usable and vehicle.free_at <= soonest.get(vehicle.place, vehicle).free_at:
            soonest[vehicle.place] = vehicle
    for place, vehicle in soonest.items():
        delay = max(vehicle.free_at - minute, 0)
        pickup = drive(scenario, place, origin, minute + delay)
        if delay + pickup <= patience and is_open(scenario, place, minute):
            waits[place] = (delay + pickup, pickup, rank(scenario, place))
    offers = []
    for place in sorted(waits, key=waits.get)[:candidates]:
        wait, pickup, _ = waits[place]
        dropped = minute + wait + ride(scenario, origin, destination, minute + wait)
        end = resting_place(scenario, vehicles, soonest[place], destination, dropped)
        back = dropped + drive(scenario, destination, end, dropped)
        offers.append(Offer(soonest[place], end, wait - pickup, pickup, back - (minute + wait - pickup)))
    return offers


def stands(scenario):
    """Where a vehicle can be idle."""
    places = itertools.product(*map(range, scenario.grid)) if scenario.grid else range(scenario.network.size)
    return [*scenario.depots, *(p for p in places if scenario.after_trip == "stay" and p not in scenario.depots)]


def move(scenario, vehicles, minute, moves, day):
    for (a, start), (b, end) in itertools.permutations(enumerate(stands(scenario)), 2):
        for vehicle in [v for v in vehicles if v.place == start and v.free_at <= minute][: moves[a][b]]:
            minutes = drive(scenario, start, end, minute)
            vehicle.place, vehicle.free_at = end, minute + max(minutes, 1)
            day["moved"] += 1
            day["cost_travel"] += at(scenario.travel_cost, minute) * minutes


def simulate(scenario, requests, choose=lambda decision: 1, candidates=1, interval=None, moves=None):
    """Play a day. `choose` gets a dict that describes the decision, and returns the action.

    Every `interval` minutes, `moves` gets the minute and the vehicles, and returns a matrix.
    """
    vehicles = [Vehicle(d) for d, count in zip(scenario.depots, scenario.vehicles, strict=True) for _ in range(count)]
    day = dict.fromkeys(["served", "rejected", "unreachable", "cost_travel", "cost_lost_sales", "cost_depots"], 0)
    by_minute = {}
    day |= {"moved": 0} if interval else {}
    for request in requests:
        by_minute.setdefault(request[0], []).append(request)
    for minute in range(scenario.minutes):
        open_depots = sum(is_open(scenario, depot, minute) for depot in scenario.depots)
        day["cost_depots"] += at(scenario.depot_cost, minute) * open_depots
        queue = sorted(by_minute.get(minute, []), key=lambda request: (request[-1], -lost_sale(scenario, request)))
        for position, request in enumerate(queue):
            offers = offers_for(scenario, vehicles, request, candidates)
            decision = {"minute": minute, "request": request, "waiting": queue[position + 1 :]}
            action = choose({**decision, "offers": offers, "vehicles": vehicles}) if offers else 0
            if 0 < action <= len(offers):
                offer = offers[action - 1]
                offer.vehicle.place, offer.vehicle.free_at = offer.end, minute + offer.delay + offer.loop
                day["served"] += 1
                day["cost_travel"] += at(scenario.travel_cost, minute) * offer.loop
            else:
                day["rejected" if offers else "unreachable"] += 1
                day["cost_lost_sales"] += lost_sale(scenario, request)
        if interval and minute % interval == 0:
            move(scenario, vehicles, minute, moves(minute, vehicles), day)
    return {"requests": len(requests), **day, "cost": day["cost_travel"] + day["cost_lost_sales"] + day["cost_depots"]}
