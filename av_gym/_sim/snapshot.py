"""A day's state in plain units: minutes, places, vehicles and money."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from av_gym._scenario.scenario import geography_of
from av_gym._sim.routes import longest_loop
from av_gym._sim.simulator import Simulator
from av_gym._sim.tables import IDLE


class Request(NamedTuple):
    minute: int
    origin: Any
    destination: Any
    patience: int


class Offer(NamedTuple):
    depot: Any
    end: Any  # where the vehicle is idle again
    pickup: int
    ride: int
    loop: int


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A copy of one moment of one day. A place is `(row, col)` on a grid.

    Attributes:
        minute: the current minute.
        request: the request that awaits a decision, or None.
        offers: what actions 1, 2, ... would send.
        waiting: the requests still to come in this minute, in their order.
        depots: the places where vehicles can be idle.
        idle: `idle[d]` vehicles are idle at `depots[d]`.
        returns: `returns[d, k]` vehicles are due at `depots[d]` in `k` minutes.
    """

    minute: int
    request: Request | None
    offers: tuple[Offer, ...]
    waiting: tuple[Request, ...]
    depots: tuple[Any, ...]
    idle: np.ndarray
    returns: np.ndarray


def take_snapshot(simulator: Simulator, env: int) -> Snapshot:
    city, state = simulator.city, simulator.state
    day, label = state.days[env], geography_of(simulator.scenario).label
    minute, offered = int(day["minute"]), int(day["offered"])
    depots = tuple(map(label, city.routes.place_of))
    queue = [
        Request(minute, label(origin), label(destination), patience)
        for _, origin, destination, patience in state.queue[env, day["taken"] : day["queued"]].tolist()
    ]
    slots = (minute + np.arange(longest_loop(simulator.scenario) + 1)) % state.returns.shape[1]
    idle, returns = state.stock[env, :-1, IDLE].astype(int), state.returns[env, slots, :-1].T.astype(int)
    idle.flags.writeable = returns.flags.writeable = False
    offers = [Offer(depots[a], depots[b], *minutes) for a, b, *minutes in state.offers[env, :offered].tolist()]
    return Snapshot(minute, queue[0] if offered else None, tuple(offers), tuple(queue[1:]), depots, idle, returns)
