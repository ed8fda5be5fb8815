"""Plays any policy through whole days, in the fastest way that is sure to equal a user's own loop.

A policy with `play` gets whole days in compiled code. A stateless one gets batches of days side by side.
Any other plays one day after another in a Gymnasium env.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from av_gym._envs.batch import EnvBatch
from av_gym._envs.rebalance import make_batch
from av_gym._evaluation.days import Day, days_within
from av_gym._evaluation.own_loop import make_env, play_day
from av_gym._ids import REBALANCE
from av_gym._policies.base import Policy
from av_gym._policies.runs import Seeds
from av_gym._scenario.scenario import Scenario
from av_gym._sim.simulator import Simulator, batch_size
from av_gym._sim.tables import HOLD

Watcher = Callable[[Simulator, np.ndarray, np.ndarray], None]
_BATCH_VALUES = _BATCH_REQUESTS = 20_000_000


class Tape(NamedTuple):
    """A day as it was played. The simulator is deterministic, so this gives all else without asking the policy."""

    day: Day
    record: Any  # DAY
    env_id: str
    env_kwargs: dict[str, Any]
    actions: Any  # those that the bare env took, in order


Source = list[Tape] | Policy  # the play that was scored, or a rule or agent that will repeat it


class Evidence(NamedTuple):
    """What the page's pictures are drawn from."""

    scenario: Scenario
    days: list[Day]  # the first few
    sources: dict[str, list[Source]]  # for each policy, one a training seed


def play(policy: Policy, scenario: Scenario, seeds: np.ndarray, watch: Watcher | None = None) -> np.ndarray:
    """The DAY records of these days. `watch` sees a stateless policy's simulator, observations and actions."""
    if isinstance(policy, Seeds):
        return mean_records([play(agent, scenario, seeds, watch) for agent in policy.agents.values()])
    days = [Day(seed) for seed in seeds.tolist()]
    return np.concatenate([records for records, _ in play_parts(policy, scenario, days, watch=watch)])


def mean_records(plays: Sequence[np.ndarray]) -> np.ndarray:
    """Each day's mean over several plays of the same days."""
    if len(plays) == 1:
        return plays[0]
    names = plays[0].dtype.names or ()
    means = np.zeros(len(plays[0]), [(name, float) for name in names])
    for name in names:
        means[name] = np.mean([records[name] for records in plays], axis=0)
    return means


def play_parts(
    policy: Policy, scenario: Scenario, days: Sequence[Day], taped: int = 0, watch: Watcher | None = None
) -> Iterator[tuple[np.ndarray, list[Tape]]]:
    """Some days at a time, in order: their DAY records, and tapes for those among the first `taped`."""
    whole_days = getattr(policy, "play", None)
    if whole_days and not (taped or watch) and all(day.listed is None for day in days):
        yield whole_days(scenario, np.array([day.seed for day in days], np.uint64)), []
        return
    env, kwargs = make_env(policy, scenario)
    with closing(env):
        if policy.stateless and not policy.wrappers:
            most = min(
                batch_size(scenario, policy.candidates or 1),
                days_within(_BATCH_REQUESTS, scenario, days),
                max(1, _BATCH_VALUES // int(np.prod(env.observation_space.shape or 1))),
            )
            for i in range(0, len(days), most):
                yield _side_by_side(policy, kwargs, scenario, days[i : i + most], max(taped - i, 0), watch)
            return
        for i, day in enumerate(days):
            record, actions = play_day(policy, env, scenario, day)
            yield record, [Tape(day, record[0], policy.env_id, kwargs, np.array(actions))] if i < taped else []


def start_batch(
    scenario: Scenario, env_id: str, env_kwargs: dict[str, Any], days: Sequence[Day], watch: Any = None
) -> tuple[EnvBatch, np.ndarray]:
    batch = make_batch(env_id, len(days), scenario=scenario, **env_kwargs)
    batch.watch = watch
    seeds, options = [day.seed for day in days], [day.options for day in days]
    return batch, batch.reset(np.ones(len(days), bool), seeds, options, np.random.default_rng(0))


def _side_by_side(
    policy: Policy, kwargs: dict[str, Any], scenario: Scenario, days: Sequence[Day], taped: int, watch: Watcher | None
) -> tuple[np.ndarray, list[Tape]]:
    batch, observations = start_batch(scenario, policy.env_id, kwargs, days)
    if batch.scenario != scenario:
        raise ValueError(f"policy {policy.name} changes the scenario in its env_kwargs; give that to evaluate")
    over, ended, steps, moving = np.zeros(len(days), bool), 0, [], policy.env_id == REBALANCE
    while ended < len(days):
        actions = (_choose_moves if moving else choose)(policy, batch, observations)
        actions[over] = HOLD
        if taped:
            steps.append(actions[:taped].copy() if moving else actions[:taped].astype(np.int16))
        if watch is not None:
            watch(batch.simulator, observations, actions)
        observations, _, over, ended = batch.step(actions)
    records = batch.simulator.state.days
    taken = [own if moving else own[own != HOLD] for own in np.stack(steps, axis=1)] if steps else []
    return records, [Tape(days[i], records[i], policy.env_id, kwargs, own) for i, own in enumerate(taken)]


def _choose_moves(policy: Policy, batch: EnvBatch, observations: np.ndarray) -> np.ndarray:
    """Every day has the same steps, so all are asked."""
    answer = policy.act(observations)
    try:
        return batch.check_actions(answer)
    except ValueError as error:
        raise ValueError(f"policy {policy.name}: {error}") from None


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
