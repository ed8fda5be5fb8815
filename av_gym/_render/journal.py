"""Remembers each decision, because the kernel counts vehicles and a picture must place them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from av_gym._geography.grid import Block
from av_gym._scenario.scenario import Scenario, geography_of
from av_gym._sim.routes import longest_loop
from av_gym._sim.simulator import Simulator, summarise
from av_gym._sim.tables import IDLE, START

LEGS = ("pickup", "ride", "way home")


class Request(NamedTuple):
    minute: int
    origin: Block
    destination: Block
    patience: int


class Trip(NamedTuple):
    request: Request
    start: Block
    end: Block
    pickup: int
    ride: int
    loop: int

    def whereabouts(self, minute: int) -> tuple[Block, int]:
        """The vehicle's block and leg. It drives along its row first, then along the column."""
        stops = (self.start, self.request.origin, self.request.destination, self.end)
        elapsed = minute - self.request.minute
        for leg in range(len(LEGS)):
            (row, col), (to_row, to_col) = stops[leg], stops[leg + 1]
            across, length = abs(to_col - col), (self.pickup, self.ride, self.loop - self.pickup - self.ride)[leg]
            if elapsed < length:
                col += min(elapsed, across) * (1 if to_col > col else -1)
                row += max(elapsed - across, 0) * (1 if to_row > row else -1)
                return (row, col), leg
            elapsed -= length
        return self.end, len(LEGS) - 1


class Scene(NamedTuple):
    """One moment of one day."""

    scenario: Scenario
    minute: int
    idle: dict[Block, int]  # at every depot, and wherever else vehicles stand
    closed: set[Block]
    trips: list[Trip]
    request: Request | None
    offer: Trip | None  # what the nearest vehicle would drive
    rejected: list[Request]  # lately
    totals: dict[str, float]


class Journal:
    def __init__(self, count: int) -> None:
        self._trips: list[deque[Trip]] = [deque() for _ in range(count)]
        self._rejected: list[deque[Request]] = [deque() for _ in range(count)]

    def record(self, simulator: Simulator, actions: np.ndarray) -> None:
        """Call just before the simulator takes these actions."""
        offered, longest = simulator.state.days["offered"].tolist(), longest_loop(simulator.scenario)
        for env, action in enumerate(actions.tolist()):
            trips, rejected = self._trips[env], self._rejected[env]
            if action == START:
                trips.clear()
                rejected.clear()
            elif action >= 0 and offered[env]:
                request = _request(simulator, env)
                if 0 < action <= offered[env]:
                    trips.append(_trip(simulator, env, request, action - 1))
                else:
                    rejected.append(request)
                while trips and trips[0].request.minute < request.minute - longest:
                    trips.popleft()
                while rejected and rejected[0].minute < request.minute - longest:
                    rejected.popleft()

    def scene(self, simulator: Simulator, env: int, minute: int | None = None) -> Scene:
        """The present or, given a minute since the last decision, that minute with the present totals."""
        scenario, city, state = simulator.scenario, simulator.city, simulator.state
        now = int(state.days["minute"][env])
        minute = now if minute is None else minute
        counts = state.stock[env, :-1, IDLE].tolist()
        idle = {_stand(simulator, i): n for i, n in enumerate(counts) if n or i < len(scenario.depots)}
        # The kernel has released the vehicles due by now, and none at closing time itself.
        released = min(now, scenario.minutes - 1)
        for trip in self._trips[env]:
            back = trip.request.minute + trip.loop
            if change := (back <= minute) - (back <= released):
                idle[trip.end] = idle.get(trip.end, 0) + change
        closed = city.closed[min(minute, released)] if len(city.closed) else np.zeros(0)
        request = _request(simulator, env) if state.days["offered"][env] and minute == now else None
        return Scene(
            scenario=scenario,
            minute=minute,
            idle={block: count for block, count in idle.items() if count or block in scenario.depots},
            closed={scenario.depots[i] for i in np.flatnonzero(closed)},
            trips=[trip for trip in self._trips[env] if trip.request.minute + trip.loop > minute],
            request=request,
            offer=_trip(simulator, env, request, 0) if request else None,
            rejected=[lost for lost in self._rejected[env] if lost.minute >= minute - 2],
            totals={name: values.item() for name, values in summarise(state.days[env : env + 1]).items()},
        )


def _stand(simulator: Simulator, stand: int) -> Block:
    return geography_of(simulator.scenario).label(simulator.city.routes.place_of[stand])


def _request(simulator: Simulator, env: int) -> Request:
    days, label = simulator.state.days, geography_of(simulator.scenario).label
    _, origin, destination, patience = simulator.state.queue.item(env, days["taken"].item(env))
    return Request(days["minute"].item(env), label(origin), label(destination), patience)


def _trip(simulator: Simulator, env: int, request: Request, rank: int) -> Trip:
    start, end, _, *legs = simulator.state.offers.item(env, rank)
    return Trip(request, _stand(simulator, start), _stand(simulator, end), *legs)
