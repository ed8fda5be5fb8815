"""The stage after PPO: evolution strategies on the cost of whole days.

One decision barely moves a large fleet, so PPO's advantages drown in noise. A change that is held all day does not.
The search adds a linear term to the agent's score. It tries directions in pairs, one each way on the same days,
and steps towards the cheaper side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from av_gym._parallel import in_threads
from av_gym._policies.agent import RequestAgent
from av_gym._policies.inputs import inputs_of
from av_gym._policies.visits import visited
from av_gym._scenario.days import day_seeds
from av_gym._scenario.scenario import Scenario
from av_gym._sim.features import candidate_rows, present
from av_gym._sim.simulator import day_costs
from av_gym._training.recipe import Recipe

_SAMPLE, _BORDERLINE, _MOST_DIRECTIONS = 120_000, 0.3, 64
_STEP, _MOMENTUM = 0.5, 0.5
Arrays = dict[str, np.ndarray]


class Search(NamedTuple):
    """A point is a vector of the output's weights on the inputs and on the last hidden layer, and its bias."""

    point: np.ndarray
    velocity: np.ndarray
    directions: np.ndarray  # (n, len(point)): uncorrelated on borderline decisions, and equally strong


def at_point(agent: RequestAgent, point: np.ndarray) -> RequestAgent:
    last, inputs = f"actor.{len(agent.hidden)}", len(agent.arrays["linear"])
    linear, weight, bias = np.split(point.astype(np.float32), [inputs, -1])
    changed = {"linear": linear, f"{last}.weight": weight[None], f"{last}.bias": bias}
    return RequestAgent(agent.name, agent.metadata, agent.arrays | changed)


def begin_search(agent: RequestAgent, scenarios: Sequence[Scenario], radius: float, first_seed: int) -> Search:
    arrays, last = agent.arrays, f"actor.{len(agent.hidden)}"
    point = np.concatenate([arrays["linear"], arrays[f"{last}.weight"][0], arrays[f"{last}.bias"]]).astype(float)
    observations = np.concatenate([visited(agent, own, first_seed, _SAMPLE // len(scenarios)) for own in scenarios])
    if len(observations) == 0:
        return Search(point, np.zeros_like(point), np.zeros((1, len(point))))
    real = present(observations)
    values = scaled = (inputs_of(candidate_rows(observations, real), arrays["scale"]) - arrays["mean"]) * arrays[
        "scale"
    ]
    for layer in range(len(agent.hidden)):
        values = np.maximum(values @ arrays[f"actor.{layer}.weight"].T + arrays[f"actor.{layer}.bias"], 0)
    # What each action's score is linear in. Rejecting scores 0 whatever the point.
    rows = np.vstack(
        [np.zeros(len(point), np.float32), np.column_stack([scaled, values, np.ones(len(values), np.float32)])]
    )
    row_of = np.pad(np.cumsum(real).reshape(real.shape) * real, ((0, 0), (1, 0)))
    scores = np.where(np.pad(real, ((0, 0), (1, 0)), constant_values=True), (rows @ point)[row_of], -np.inf)
    second, best = np.take_along_axis(row_of, np.argsort(scores)[:, -2:], 1).T
    # Between the best action and the next, and between serving and rejecting.
    serving = np.take_along_axis(row_of, 1 + scores[:, 1:].argmax(1)[:, None], 1)[:, 0]
    contests = np.vstack([rows[best] - rows[second], rows[serving]]).astype(float)
    leads = np.abs(contests @ point)
    close = contests[leads <= np.quantile(leads, _BORDERLINE)]
    spread, axes = np.linalg.eigh(close.T @ close / len(close))
    kept = np.flatnonzero(spread > 1e-5 * spread[-1])[-_MOST_DIRECTIONS:]
    # A change of this typical size reverses about `radius` of the decisions.
    size = np.quantile(leads, min(2.5 * radius, 1))
    return Search(point, np.zeros_like(point), (axes[:, kept] / np.sqrt(spread[kept] * len(kept))).T * size)


def search_once(
    search: Search, agent: RequestAgent, scenarios: Sequence[Scenario], recipe: Recipe, generation: int, first_seed: int
) -> Search:
    """One generation. The pairs take the scenarios in turn."""
    trials = (
        np.random.default_rng(first_seed).standard_normal((recipe.search_pairs, len(search.directions)))
        @ search.directions
    )

    def gain(pair: int) -> float:
        seeds = day_seeds(first_seed + pair * recipe.search_days, recipe.search_days)
        players = (at_point(agent, search.point + sign * trials[pair]) for sign in (1, -1))
        forward, back = (day_costs(player.play(scenarios[pair % len(scenarios)], seeds)).sum() for player in players)
        return (back - forward) / (back + forward) if back + forward else 0.0

    gains = np.array(in_threads(gain, range(recipe.search_pairs)))
    typical = np.sqrt(np.mean(gains**2)) or 1.0
    step = np.clip(gains / typical, -3, 3) @ trials / len(gains) * len(search.directions) ** 0.5
    velocity = _MOMENTUM * search.velocity + (1 - _MOMENTUM) * step
    rate = _STEP * (1 - generation / recipe.search_generations)
    return search._replace(point=search.point + rate * velocity, velocity=velocity)
