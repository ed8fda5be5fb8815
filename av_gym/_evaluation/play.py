"""Plays any policy through whole days."""

from collections.abc import Callable

import numpy as np

from av_gym._envs import grid
from av_gym._envs.batch import EnvBatch
from av_gym._policies.base import Policy
from av_gym._policies.rules import Rule
from av_gym._scenario.scenario import Scenario
from av_gym._sim.simulator import Simulator, batch_size
from av_gym._sim.tables import HOLD

Watcher = Callable[[Simulator, np.ndarray, np.ndarray], None]
_GRID_BATCH_VALUES = 20_000_000


def play(policy: Policy, scenario: Scenario, seeds: np.ndarray, watch: Watcher | None = None) -> np.ndarray:
    """The DAY records of these days. `watch` sees the simulator, observations and actions before each step."""
    if isinstance(policy, Rule) and watch is None:
        return policy.play(scenario, seeds)
    most = batch_size(scenario, policy.candidates or 1)
    if policy.observation == "grid":
        most = min(most, _GRID_BATCH_VALUES // grid.bounds(scenario, 1)[0].size)
    return np.concatenate([_play(policy, scenario, seeds[i : i + most], watch) for i in range(0, len(seeds), most)])


def choose(policy: Policy, batch: EnvBatch, observations: np.ndarray) -> np.ndarray:
    """The kernel's actions for one step: the policy's, checked, wherever a decision is asked."""
    asked = np.flatnonzero(batch.simulator.state.days["offered"])
    actions = np.zeros(batch.count, np.int64)
    if len(asked) == 0:
        return actions
    masks = batch.simulator.action_masks()[asked]
    answer = policy.act(observations if len(asked) == batch.count else observations[asked], masks)
    if answer.shape not in ((len(asked),), (len(asked), 1)):
        raise ValueError(
            f"policy {policy.name} gave actions of shape {answer.shape} for {len(asked)} observations; "
            "it must give one action for each"
        )
    wrong = np.ones(answer.shape, bool) if answer.dtype.kind not in "iub" else (answer < 0) | (answer >= batch.choices)
    if wrong.any():
        raise ValueError(f"policy {policy.name}: {batch.wrong_action(answer[wrong][0])}")
    actions[asked] = answer.ravel()
    return actions


def _play(policy: Policy, scenario: Scenario, seeds: np.ndarray, watch: Watcher | None) -> np.ndarray:
    batch = EnvBatch(len(seeds), policy.candidates, scenario, policy.observation)
    batch.simulator.seed(slice(None), seeds)
    observations, over, ended = batch.start(np.ones(len(seeds), bool)), np.zeros(len(seeds), bool), 0
    while ended < len(seeds):
        actions = choose(policy, batch, observations)
        actions[over] = HOLD
        if watch is not None:
            watch(batch.simulator, observations, actions)
        observations, _, over, ended = batch.step(actions)
    return batch.simulator.state.days
