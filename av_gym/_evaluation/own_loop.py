"""Plays one day at a time in a real Gymnasium environment, as a user's own loop would."""

from typing import Any

import gymnasium
import numpy as np

from av_gym import _checks as checks
from av_gym._evaluation.days import Day
from av_gym._ids import OBSERVATIONS
from av_gym._policies.base import Policy
from av_gym._policies.user import UserPolicy
from av_gym._scenario.scenario import Scenario
from av_gym._sim.simulator import summarise


def make_env(policy: Policy, scenario: Scenario) -> tuple[gymnasium.Env, dict[str, Any]]:
    """The policy's env in its wrappers, and its keywords. Only a matching space selects an unnamed observation."""
    kwargs, tried = policy.env_kwargs, {}
    others: list[dict[str, Any]] = [{"observation": name} for name in OBSERVATIONS[1:] if "observation" not in kwargs]
    for guess in [{}, *others]:
        try:
            env = gymnasium.make(policy.env_id, scenario=scenario, **kwargs, **guess)
        except ValueError as error:
            if guess:
                continue
            raise ValueError(f"policy {policy.name}: {error}") from None
        for wrapper in policy.wrappers:
            if not isinstance(env := wrapper(env), gymnasium.Env):
                raise ValueError(
                    f"policy {policy.name}: a wrapper must return a Gymnasium env, not {checks.shown(env)}"
                )
        if not isinstance(policy, UserPolicy) or policy.takes(env.observation_space):
            _check_actions(policy, env)
            return env, kwargs | guess
        tried[(kwargs | guess).get("observation", OBSERVATIONS[0])] = env.observation_space.shape
    shape = getattr(policy, "observation_space").shape  # noqa: B009
    raise ValueError(
        f"policy {policy.name} takes observations of shape {shape}{' with other bounds' * (shape in tried.values())}, "
        f"but here {policy.env_id} gives {', '.join(f'{own} as {name!r}' for name, own in tried.items())}. If it was "
        "trained under wrappers, pass them as wrappers=[...], or load the model with its VecFrameStack as env"
    )


def _check_actions(policy: Policy, env: gymnasium.Env) -> None:
    own = getattr(policy, "action_space", None)
    if isinstance(own, gymnasium.Space) and (own.shape, getattr(own, "n", 0)) != (
        env.action_space.shape,
        getattr(env.action_space, "n", 0),
    ):
        raise ValueError(
            f"policy {policy.name} has the actions {own}, but its env takes {env.action_space}; pass the wrappers "
            "that it was trained under as wrappers=[...], or set its env_id and candidates"
        )


class _Recorder:
    """Takes the place of the bare env's `step`. A wrapper would hide the env's own methods from a planner."""

    def __init__(self, env: gymnasium.Env) -> None:
        self._env = env
        self.actions: list[Any] = []

    def __call__(self, action: Any) -> Any:
        result = type(self._env).step(self._env, action)
        self.actions.append(action if type(action) is int else np.array(action))
        return result

    def __getstate__(self) -> dict[str, Any]:
        return {"_env": self._env, "actions": []}  # so that a planner's copies stay cheap


def play_day(policy: Policy, env: gymnasium.Env, scenario: Scenario, day: Day) -> tuple[np.ndarray, list[Any]]:
    """The DAY record, and the actions that reached the bare env. Wrappers' rewards play no part."""
    bare: Any = env.unwrapped
    bare.step = recorder = _Recorder(bare)
    observation, info = env.reset(seed=day.seed, **({} if day.listed is None else {"options": day.options}))
    player, discrete = policy.begin_day(env), isinstance(env.action_space, gymnasium.spaces.Discrete)
    terminated = truncated = False
    while not (terminated or truncated):
        action = player(observation, info)
        try:
            observation, _, terminated, truncated, info = env.step(_choice(action) if discrete else action)
        except ValueError as error:
            raise ValueError(f"policy {policy.name}: {error}") from error
    record = bare._batch.simulator.state.days.copy()
    _check_day(policy, record[0], bare.scenario == scenario, scenario, day)
    return record, recorder.actions


def _choice(action: Any) -> Any:
    if type(action) is int:
        return action
    if np.size(action) != 1:
        raise ValueError(f"it gave actions of shape {np.shape(action)}; it must give one action for each observation")
    return np.asarray(action).item()


def _check_day(policy: Policy, record: Any, same_city: bool, scenario: Scenario, day: Day) -> None:
    if same_city and record["minute"] < scenario.minutes:
        raise ValueError(
            f"policy {policy.name}: a wrapper ended the day at minute {record['minute']} of {scenario.minutes}, and a "
            "part of a day cannot be compared with whole ones; leave out the time limit, or shorten `minutes`"
        )
    if day.listed is None:
        same_day = record["seed"] == day.seed and not record["given"]
    else:
        same_day = record["given"] and summarise(record)["requests"] == len(day.listed)
    if not (same_city and same_day):
        raise ValueError(
            f"policy {policy.name} did not play the {'day' if same_city else 'scenario'} that it was given. Wrappers "
            "must pass on reset's seed and options, and a planner may reset or redraw only its copies of the env"
        )
