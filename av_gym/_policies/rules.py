"""Policies that follow a formula."""

import numpy as np

from av_gym._policies.base import Player, Policy
from av_gym._policies.rollouts import ACCEPT_ALL, choose_actions, play_days
from av_gym._scenario.scenario import Scenario
from av_gym._sim.simulator import Simulator, batch_size


class Rule(Policy):
    """One of the rules in rollouts.py, with its weights."""

    def __init__(self, name: str, rule: int, weights: np.ndarray, candidates: int | None = None) -> None:
        self.name, self.rule, self.candidates = name, rule, candidates
        self.weights = np.array(weights, np.float64)

    def act(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        actions = np.empty(len(observations), np.int64)
        choose_actions.run(self.rule, self.weights, observations, actions)
        return actions

    def play_until(self, simulator: Simulator, minutes: np.ndarray) -> None:
        """Start the simulator's next days and play each up to its minute, in one compiled call."""
        scratch = np.zeros(simulator.width, np.float32)
        play_days.run(simulator.city, simulator.state, self.rule, self.weights, minutes.astype(np.int64), scratch)

    def play(self, scenario: Scenario, seeds: np.ndarray) -> np.ndarray:
        """The DAY records of whole days."""
        days, most = [], batch_size(scenario, self.candidates or 1)
        for first in range(0, len(seeds), most):
            batch = seeds[first : first + most]
            simulator = Simulator(scenario, len(batch), self.candidates or 1)
            simulator.seed(slice(None), batch)
            self.play_until(simulator, np.full(len(batch), scenario.minutes))
            days.append(simulator.state.days)
        return np.concatenate(days)


def heuristic() -> Rule:
    return Rule("heuristic", ACCEPT_ALL, np.zeros(0))


class Coin(Policy):
    """Accepts half of the requests, at random. Its stream of tosses is its memory."""

    name, stateless = "random", False

    def __init__(self, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)

    def act(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        return (self._random.random(len(observations)) < 0.5).astype(np.int64)

    def begin_day(self, env: object) -> Player:
        return lambda *_: int(self._random.random() < 0.5)
