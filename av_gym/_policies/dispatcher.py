"""What our rules and agents for requests share: they run in compiled code."""

import numpy as np

from av_gym._jit import NEVER, writable
from av_gym._policies.base import Policy
from av_gym._policies.rollouts import ACCEPT_ALL, Chooser, choose_actions, play_days
from av_gym._scenario.scenario import Scenario
from av_gym._sim.features import size
from av_gym._sim.simulator import Simulator, Writable, batch_size


class Dispatcher(Policy, Writable):
    chooser: Chooser

    def _own_chooser(self) -> Chooser:
        """With room to work in that no other thread uses."""
        net = self.chooser.net
        return self.chooser._replace(net=net._replace(values=net.values.copy())) if net.values.size else self.chooser

    def act(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        if np.ndim(observations) != 2 or observations.shape[1] < size(1):  # compiled code checks no bounds
            raise ValueError(f"act takes a batch of observations, not shape {np.shape(observations)}; use predict")
        actions = np.empty(len(observations), np.int64)
        choose_actions.run(self._own_chooser(), writable(np.asarray(observations, np.float32)), actions)
        return actions

    def play_on(self, simulator: Simulator, starting: np.ndarray, until: np.ndarray | None = None) -> None:
        """In one call: begin the days that are `starting`, and play each up to its next moves or its minute."""
        state, minutes = (
            simulator.state,
            np.full(simulator.count, simulator.scenario.minutes) if until is None else until,
        )
        if until is None and self.chooser.rule == ACCEPT_ALL:
            state = state._replace(observed=NEVER)
        scratch = np.zeros(simulator.width, np.float32)
        play_days.run(simulator.city, state, self._own_chooser(), writable(starting), minutes.astype(np.int64), scratch)

    def play(self, scenario: Scenario, seeds: np.ndarray) -> np.ndarray:
        """The DAY records of whole days."""
        days, most = [], batch_size(scenario, self.candidates or 1)
        for first in range(0, len(seeds), most):
            batch = seeds[first : first + most]
            simulator = Simulator(scenario, len(batch), self.candidates or 1)
            simulator.seed(slice(None), batch)
            self.play_on(simulator, np.ones(len(batch), bool))
            days.append(simulator.state.days)
        return np.concatenate(days)
