"""The stage after PPO: evolution strategies on the cost of whole days.

One decision barely moves a large fleet, so PPO's advantages drown in noise. A change that is held all day does not.
The search changes the last layer of the agent's network, and adds a linear term.
It tries directions in pairs, one each way on the same days, and steps towards the cheaper side.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from av_gym._evaluation.days import Day
from av_gym._evaluation.play import play, start_batch
from av_gym._parallel import in_threads
from av_gym._policies.agent import Agent, RequestAgent
from av_gym._policies.inputs import inputs_of
from av_gym._policies.movers import PLACE_INPUTS, place_inputs, shares_for_wishes
from av_gym._policies.visits import visited
from av_gym._scenario.days import day_seeds
from av_gym._scenario.derived import requests_a_day
from av_gym._scenario.scenario import Scenario
from av_gym._sim.features import candidate_rows, present
from av_gym._sim.simulator import day_costs
from av_gym._training.recipe import Recipe

_SAMPLE, _BORDERLINE, _MOST_DIRECTIONS = 120_000, 0.15, 64
_STEP, _MOMENTUM = 0.5, 0.5
_REQUESTS_A_TRIAL = 10_000  # where cities differ in size


class Search(NamedTuple):
    """A point is a vector of the output's weights on the inputs and on the last hidden layer, and its bias."""

    point: np.ndarray
    velocity: np.ndarray
    directions: np.ndarray  # (n, len(point)): uncorrelated on borderline decisions, and equally strong


def at_point(agent: Agent, point: np.ndarray) -> Agent:
    last, inputs = f"actor.{len(agent.hidden)}", len(agent.arrays["linear"])
    linear, weight, bias = np.split(point.astype(np.float32), [inputs, -1])
    return Agent.of(
        agent.name,
        agent.metadata,
        agent.arrays | {"linear": linear, f"{last}.weight": weight[None], f"{last}.bias": bias},
    )


def begin_search(agent: Agent, scenarios: Sequence[Scenario], radius: float, first_seed: int) -> Search:
    arrays, last = agent.arrays, f"actor.{len(agent.hidden)}"
    point = np.concatenate([arrays["linear"], arrays[f"{last}.weight"][0], arrays[f"{last}.bias"]]).astype(float)
    if isinstance(agent, RequestAgent):
        rows, size = _borderline(agent, point, scenarios, radius, first_seed)
    else:
        seen: list[np.ndarray] = []
        _play_moves(agent, scenarios[0], np.tile(point, (2, 1)), day_seeds(first_seed, 2), seen.append)
        rows, size = np.concatenate(seen).reshape(-1, len(point)).astype(float), radius
    spread, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    kept = np.flatnonzero(spread > 1e-5 * spread[-1])[-_MOST_DIRECTIONS:]
    return Search(point, np.zeros_like(point), (axes[:, kept] / np.sqrt(spread[kept] * len(kept))).T * size)


def search_once(
    search: Search, agent: Agent, scenarios: Sequence[Scenario], recipe: Recipe, generation: int, first_seed: int
) -> Search:
    """One generation. The pairs take the scenarios in turn."""
    pairs, days = recipe.search_pairs, recipe.search_days
    trials = np.random.default_rng(first_seed).standard_normal((pairs, len(search.directions))) @ search.directions
    points, seeds = (
        search.point + np.stack([trials, -trials], axis=1),
        day_seeds(first_seed, pairs * days).reshape(pairs, days),
    )

    def costs(pair: int) -> list[float]:
        city = scenarios[pair % len(scenarios)]
        enough = seeds[
            pair, : days if len(scenarios) == 1 else int(1 + _REQUESTS_A_TRIAL / max(requests_a_day(city), 1))
        ]
        return [day_costs(play(at_point(agent, own), city, enough)).sum() for own in points[pair]]

    def costs_of_moves(side: int) -> np.ndarray:
        return (
            _play_moves(agent, scenarios[0], points[:, side].repeat(days, axis=0), seeds.ravel())
            .reshape(pairs, days)
            .sum(axis=1)
        )

    if isinstance(agent, RequestAgent):
        forward, back = np.transpose(in_threads(costs, range(pairs)))
    else:
        forward, back = map(costs_of_moves, (0, 1))
    gains = (back - forward) / np.maximum(back + forward, 1e-300)
    step = np.clip(gains / (np.sqrt(np.mean(gains**2)) or 1), -3, 3) @ trials / pairs * len(search.directions) ** 0.5
    velocity = _MOMENTUM * search.velocity + (1 - _MOMENTUM) * step
    return search._replace(
        point=search.point + _STEP * (1 - generation / recipe.search_generations) * velocity, velocity=velocity
    )


def _terms(agent: Agent, inputs: np.ndarray) -> np.ndarray:
    """What the network's output is linear in: their product with a point is the output."""
    arrays = agent.arrays
    values = scaled = (inputs - arrays["mean"]) * arrays["scale"]
    for layer in range(len(agent.hidden)):
        values = np.maximum(values @ arrays[f"actor.{layer}.weight"].T + arrays[f"actor.{layer}.bias"], 0)
    return np.column_stack([scaled, values, np.ones(len(values), np.float32)])


def _borderline(
    agent: RequestAgent, point: np.ndarray, scenarios: Sequence[Scenario], radius: float, first_seed: int
) -> tuple[np.ndarray, float]:
    """Weighted terms of the differences between rival actions, and the change that reverses `radius` of them."""
    observations = np.concatenate([visited(agent, own, first_seed, _SAMPLE // len(scenarios)) for own in scenarios])
    if len(observations) == 0:
        return np.ones((1, len(point))), 0.0
    real = present(observations)
    # Row 0 is rejecting, which scores 0 at every point.
    rows = np.pad(_terms(agent, inputs_of(candidate_rows(observations, real), agent.arrays["scale"])), ((1, 0), (0, 0)))
    row_of = np.pad(np.cumsum(real).reshape(real.shape) * real, ((0, 0), (1, 0)))
    scores = np.where(np.pad(real, ((0, 0), (1, 0)), constant_values=True), (rows @ point)[row_of], -np.inf)
    second, best = np.take_along_axis(row_of, np.argsort(scores)[:, -2:], 1).T
    serving = np.take_along_axis(row_of, 1 + scores[:, 1:].argmax(1)[:, None], 1)[:, 0]
    contests = np.vstack([rows[best] - rows[second], rows[serving]]).astype(float)
    leads = np.abs(contests @ point)
    # Close contests count most, but a change must not be so large elsewhere that it reverses clear ones.
    weights = 1 / (leads**2 + np.quantile(leads, _BORDERLINE) ** 2 + 1e-12)
    return contests * np.sqrt(weights / weights.mean())[:, None], float(np.quantile(leads, min(2.5 * radius, 1)))


def _play_moves(
    agent: Agent,
    scenario: Scenario,
    points: np.ndarray,
    seeds: np.ndarray,
    watch: Callable[[np.ndarray], None] | None = None,
) -> np.ndarray:
    """The cost of each day, side by side, each at its own point."""
    batch, observations = start_batch(scenario, agent.env_id, agent.env_kwargs, [Day(seed) for seed in seeds.tolist()])
    weights, ended = points.astype(np.float32)[:, :, None], 0
    while not ended:
        terms = _terms(agent, place_inputs(observations).reshape(-1, PLACE_INPUTS)).reshape(*observations.shape[:2], -1)
        if watch is not None:
            watch(terms)
        observations, _, _, ended = batch.step(shares_for_wishes(observations, (terms @ weights)[..., 0]).astype(float))
    return day_costs(batch.simulator.state.days)
