"""The rule-based policies, compiled: on a batch of observations, or through whole days in one call."""

import numpy as np

from av_gym._jit import Compiled, inlined
from av_gym._sim.features import CANDIDATE_SIZE, SHARED_SIZE, at
from av_gym._sim.kernel import advance, begin_day, decide
from av_gym._sim.observe import observe
from av_gym._sim.tables import DECIDING, City, State

ACCEPT_ALL, LOOP_CAP, PRICED = range(3)

LOAD, PRICE, FLEET_IDLE = at("load_ahead"), at("price"), at("fleet_idle")
LOOP, BUSY, MARGIN, SCARCITY = at("loop"), at("busy"), at("margin"), at("depot_scarcity")
DEPOT_IDLE, DEPOT_DUE, DEPOT_WAITING = at("depot_idle"), at("depot_due_1"), at("depot_waiting")


@inlined
def priced_margin(weights: np.ndarray, obs: np.ndarray, rank: int) -> float:
    """A candidate's margin, less the price of its vehicle's minutes. The price rises as vehicles run out."""
    fluid, base, depot, depot_scale, due, claimed, fleet, fleet_scale = (
        weights[0], weights[1], weights[2], weights[3], weights[4], weights[5], weights[6], weights[7],
    )  # fmt: skip
    own = obs[rank * CANDIDATE_SIZE :]
    soon = own[DEPOT_DUE] + own[DEPOT_DUE + 1] + own[DEPOT_DUE + 2]
    stock = own[DEPOT_IDLE] + due * soon - claimed * own[DEPOT_WAITING]
    shortage = depot * np.exp(-max(stock, 0.0) / depot_scale) + fleet * np.exp(-obs[FLEET_IDLE] / fleet_scale)
    price = fluid * obs[PRICE] + min(obs[LOAD], 1.0) * (base + shortage)
    return own[MARGIN] - max(price, 0.0) * own[BUSY]


@inlined
def _choose(rule: int, weights: np.ndarray, obs: np.ndarray) -> int:
    if rule == ACCEPT_ALL:
        return 1
    if rule == LOOP_CAP:
        return int(obs[LOOP] <= weights[0])
    action, best = 0, 0.0
    for rank in range((len(obs) - SHARED_SIZE) // CANDIDATE_SIZE):
        if obs[SCARCITY + rank * CANDIDATE_SIZE] == 0:
            break
        margin = priced_margin(weights, obs, rank)
        if margin > best:
            action, best = rank + 1, margin
    return action


@Compiled
def choose_actions(rule: int, weights: np.ndarray, observations: np.ndarray, actions: np.ndarray) -> None:
    for i in range(len(actions)):
        actions[i] = _choose(rule, weights, observations[i])


@Compiled
def priced_margins(weights: np.ndarray, observations: np.ndarray, margins: np.ndarray) -> None:
    for i in range(len(margins)):
        for rank in range(margins.shape[1]):
            margins[i, rank] = priced_margin(weights, observations[i], rank)


@Compiled
def play_days(city: City, state: State, rule: int, weights: np.ndarray, until: np.ndarray, obs: np.ndarray) -> None:
    """Start every day, and play it by the rule up to its minute in `until`."""
    for env in range(len(until)):
        day = state.days[env]
        begin_day(city, state, env)
        while True:
            advance(city, state, env)
            if day.status != DECIDING or day.minute >= until[env]:
                break
            if rule != ACCEPT_ALL:
                observe(city, state, env, obs)
            decide(city, state, env, _choose(rule, weights, obs))
