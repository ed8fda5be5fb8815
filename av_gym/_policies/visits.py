"""The observations that a policy meets, sampled over all hours of the day."""

import numpy as np

from av_gym._policies.dispatcher import Dispatcher
from av_gym._scenario.days import day_seeds
from av_gym._scenario.scenario import Scenario
from av_gym._sim.simulator import Simulator, batch_size
from av_gym._sim.tables import DECIDING, HOLD

_RUN, _EVERY = 96, 4


def visited(policy: Dispatcher, scenario: Scenario, first_seed: int, count: int, noise: float = 0.0) -> np.ndarray:
    """About `count` of them. `noise` is the share of its decisions that are reversed meanwhile."""
    random, seen = np.random.default_rng(first_seed), []
    days = int(np.clip(count // 2_000, 2, batch_size(scenario, policy.candidates or 1)))
    simulator = Simulator(scenario, days, policy.candidates or 1)
    simulator.seed(slice(None), day_seeds(first_seed, days))
    # A large fleet takes thousands of decisions a minute, so the policy hurries from one stop to the next.
    stops = np.sort(random.integers(scenario.minutes, size=(max(count * _EVERY // (days * _RUN), 1), days)), axis=0)
    for i, until in enumerate(stops):
        policy.play_on(simulator, np.full(days, i == 0), until)
        actions = np.full(days, HOLD, np.int64)
        for step in range(_RUN):
            observations = simulator.step(actions)[0]
            if step % _EVERY == 0:
                seen.append(observations[simulator.state.days["status"] == DECIDING])
            actions = policy.act(observations)
            actions = np.where(random.random(days) < noise, actions == 0, actions)
    return np.concatenate(seen)
