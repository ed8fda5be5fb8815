"""The rules, one vehicle at a time, written for clarity and sharing no code with the kernel."""

from dataclasses import dataclass


def distance(a, b):
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


def at(rate, minute):
    return rate[minute] if isinstance(rate, tuple) else rate


@dataclass
class Vehicle:
    place: tuple
    free_at: int = 0


def is_open(scenario, place, minute):
    if scenario.opening_hours is None:
        return True
    return any(start <= minute < end for start, end in scenario.opening_hours[scenario.depots.index(place)])


def rank(scenario, place):
    """Depots in their order, then other blocks row by row."""
    return (0, scenario.depots.index(place)) if place in scenario.depots else (1, place)


def resting_place(scenario, vehicles, vehicle, destination):
    if scenario.after_trip == "home":
        return vehicle.place
    if scenario.after_trip == "stay":
        return destination
    for depot in sorted(scenario.depots, key=lambda depot: distance(depot, destination)):
        others = sum(other.place == depot for other in vehicles if other is not vehicle)
        if scenario.capacity is None or others < scenario.capacity[scenario.depots.index(depot)]:
            return depot
    raise AssertionError("the vehicle's own place is always free")


def simulate(scenario, requests, choose=lambda decision: 1, candidates=1):
    """Play a day. `choose` gets a dict that describes the decision, and returns the action."""
    vehicles = [Vehicle(d) for d, count in zip(scenario.depots, scenario.vehicles, strict=True) for _ in range(count)]
    day = dict.fromkeys(["served", "rejected", "unreachable", "cost_travel", "cost_lost_sales", "cost_depots"], 0)
    by_minute = {}
    for request in requests:
        by_minute.setdefault(request[0], []).append(request)
    for minute in range(scenario.minutes):
        day["cost_depots"] += at(scenario.depot_cost, minute) * sum(
            is_open(scenario, d, minute) for d in scenario.depots
        )
        queue = sorted(by_minute.get(minute, []), key=lambda request: request[5])
        for position, (_, row, col, to_row, to_col, patience) in enumerate(queue):
            origin, destination = (row, col), (to_row, to_col)
            near = {v.place: v for v in vehicles if v.free_at <= minute and distance(v.place, origin) <= patience}
            places = sorted(near, key=lambda place: (distance(place, origin), rank(scenario, place)))
            offers = []
            for place in [place for place in places if is_open(scenario, place, minute)][:candidates]:
                end = resting_place(scenario, vehicles, near[place], destination)
                loop = distance(place, origin) + max(distance(origin, destination), 1) + distance(destination, end)
                offers.append((near[place], end, loop))
            decision = {"minute": minute, "request": queue[position], "waiting": queue[position + 1 :]}
            action = choose({**decision, "offers": offers, "vehicles": vehicles}) if offers else 0
            if 0 < action <= len(offers):
                vehicle, vehicle.place, loop = offers[action - 1]
                vehicle.free_at = minute + loop
                day["served"] += 1
                day["cost_travel"] += at(scenario.travel_cost, minute) * loop
            else:
                day["rejected" if offers else "unreachable"] += 1
                day["cost_lost_sales"] += at(scenario.lost_sale_cost, minute)
    return {"requests": len(requests), **day, "cost": day["cost_travel"] + day["cost_lost_sales"] + day["cost_depots"]}
