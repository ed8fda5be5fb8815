"""Users' own policies: a function of one observation, or anything with `predict`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np

from av_gym import _checks as checks
from av_gym._ids import DISPATCH, FLEET, REBALANCE, check_env_id
from av_gym._policies.base import Player, Policy, Wrapper, joined
from av_gym._policies.sb3_model import Model, is_model
from av_gym._policies.signatures import FOR_ANY, FOR_PREDICT, check_arguments, keywords, watches_own_env
from av_gym._sim.features import present, size
from av_gym._sim.outlook import COLUMNS
from av_gym._sim.simulator import DEFAULT_CANDIDATES


class UserPolicy(Policy):
    """It is taken to have memory unless it says otherwise. docs/extending.md lists what it can say and ask for."""

    def __init__(self, policy: Any, name: str | None = None, wrappers: Any = None) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise ValueError(
                "a policy must be a name, an agent's folder, 'module:callable', a function of one observation "
                f"or an object with predict(), not {checks.shown(policy)}"
            )
        self.source = policy
        self.name = name or name_of(policy)
        owner = policy.__self__ if inspect.ismethod(policy) else policy
        wrappers = getattr(owner, "wrappers", None) if wrappers is None else wrappers
        speakers = [policy, owner]
        self.has_wrappers = wrappers is not None
        if is_model(owner) and (owner is policy or policy.__name__ == "predict"):
            policy = Model(owner, self.name, self.has_wrappers)
            speakers, wrappers = [policy, owner], policy.wrappers if wrappers is None else wrappers
        self.wrappers = _checked(wrappers)
        if isinstance(policy, Model | Policy):
            self.note, self.trained_on, self.training_days = policy.note, policy.trained_on, policy.training_days
        self.note = joined(self.note, ", ".join(f"through {_wrapper_name(own)}" for own in self.wrappers))

        def said(attribute: str, kind: Any, default: Any = None) -> Any:
            values = (getattr(speaker, attribute, None) for speaker in speakers)
            return next((value for value in values if value is not None and isinstance(value, kind)), default)

        self._read_env(said)
        # A model's space is the one that it was trained on, so its bounds tell of wrappers too.
        self._same_bounds = isinstance(policy, Model) and not self.has_wrappers
        self._batched = hasattr(policy, "predict")
        self._call = policy.predict if self._batched else policy
        self._asks = keywords(self._call)
        check_arguments(self.name, self._call, self._asks & (FOR_PREDICT if self._batched else FOR_ANY))
        self._reset = said("reset", Callable)
        self._reset_asks = keywords(self._reset, 0) & {"env"} if self._reset else set()
        self.stateless = said("stateless", bool, False) and not (self._asks | self._reset_asks) & {"env", "info"}
        if "env" not in self._asks | self._reset_asks and not is_model(owner) and watches_own_env(owner):
            raise ValueError(
                f"{self.name} reads an env of its own, which is not the one that is played; "
                "give it an argument named env, as in def plan(obs, env)"
            )

    def _read_env(self, said: Callable[..., Any]) -> None:
        self.observation_space, self.action_space = said("observation_space", object), said("action_space", object)
        choices = int(getattr(self.action_space, "n", 0))
        # Rows of our features for places, with an action for each, can only be this env.
        moving = (getattr(self.observation_space, "shape", None) or ())[1:] == (len(COLUMNS),) and not choices
        self._env_id = check_env_id(said("env_id", str, REBALANCE if moving else DISPATCH if choices > 2 else FLEET))
        self._env_kwargs = dict(said("env_kwargs", Mapping, {}))
        if self._env_id == DISPATCH:
            guess = choices - 1 if choices else DEFAULT_CANDIDATES
            self.candidates = self._env_kwargs.setdefault("candidates", said("candidates", int | np.integer, guess))
        if self._env_id == REBALANCE:
            square = len(getattr(self.action_space, "shape", ())) == 2
            stated = {"interval": said("interval", int | np.integer), "dispatcher": said("dispatcher", str | Policy)}
            stated["action"] = said("action", str, "moves" if square else None)
            self._env_kwargs = {name: own for name, own in stated.items() if own is not None} | self._env_kwargs
        if observation := said("observation", str):
            self._env_kwargs.setdefault("observation", observation)
        self.observation = self._env_kwargs.get("observation", "features")

    @property
    def env_id(self) -> str:
        return self._env_id

    @property
    def env_kwargs(self) -> dict[str, Any]:
        return {**self._env_kwargs, **self.pairing}

    def takes(self, space: Any) -> bool:
        """Whether it was made for these observations. Upper bounds may differ from city to city."""
        own = self.observation_space
        if own is None or own.shape != space.shape:
            return own is None
        return not self._same_bounds or np.array_equal(getattr(own, "low", 0), getattr(space, "low", 0))

    def act(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        actions, state = self._answer(observations, masks)
        if state is not None:
            raise ValueError(f"{self.name} says that it is stateless, but returns a state; drop `stateless`")
        return actions

    def begin_day(self, env: gymnasium.Env) -> Player:
        if self._reset is not None:
            self._reset(**dict.fromkeys(self._reset_asks, env))
        masked = "action_masks" in self._asks and env.has_wrapper_attr("action_masks")
        masks = env.get_wrapper_attr("action_masks") if masked else None
        state, first = None, True

        def player(observation: Any, info: dict[str, Any]) -> Any:
            nonlocal state, first
            if not self._batched:
                return self._one(observation, masks and masks(), env=env, info=info)
            batch = None if masks is None else np.asarray(masks())[None]
            actions, state = self._answer(_batch_of(observation), batch, state, np.array([first]), env=env, info=info)
            first = False
            return actions[0] if actions.shape[:1] == (1,) and actions.shape != env.action_space.shape else actions

        return player

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        if wanted := self._asks & {"env", "info"}:
            raise ValueError(f"{self.name} needs {' and '.join(sorted(wanted))}, which predict lacks; call it yourself")
        observations = observation if isinstance(observation, dict) else np.asarray(observation, np.float32)
        shape = getattr(self.observation_space, "shape", None) or (0,) * (1 + (self.env_id == REBALANCE))
        single = not isinstance(observations, dict) and observations.ndim == len(shape)
        batch: Any = _batch_of(observations) if single else observations
        masks = None if action_masks is None else np.atleast_2d(np.asarray(action_masks, bool))
        if masks is None and np.shape(batch)[1:] == (size(self.candidates or 1),) and not self.wrappers:
            masks = np.pad(present(batch), ((0, 0), (1, 0)), constant_values=True)
        actions, state = self._answer(batch, masks, state, episode_start)
        return actions.reshape(
            getattr(self.action_space, "shape", actions.shape[1:] if self.env_id == REBALANCE else ())
        ) if single else actions, state

    def _one(self, observation: Any, masks: Any, **offered: Any) -> Any:
        offered["action_masks"] = masks
        answer = self._call(observation, **{key: value for key, value in offered.items() if key in self._asks})
        return answer[0] if isinstance(answer, tuple) else answer

    def _answer(
        self, batch: Any, masks: Any, state: Any = None, starts: Any = None, **offered: Any
    ) -> tuple[np.ndarray, Any]:
        """The actions for a batch, and the recurrent state."""
        if not self._batched:
            return np.array([self._one(row, None if masks is None else masks[i]) for i, row in enumerate(batch)]), None
        asks = self._asks | {"state", "episode_start"} if state is not None and "**" in self._asks else self._asks
        if state is not None and "state" not in asks:
            raise ValueError(f"{self.name} returns a state beside its actions, but its predict takes no `state`")
        offered |= {"deterministic": True, "action_masks": masks, "state": state, "episode_start": starts}
        try:
            answer = self._call(batch, **{key: value for key, value in offered.items() if key in asks})
        except (IndexError, TypeError, ValueError) as error:
            raise ValueError(
                f"{self.name}.predict failed on a batch of shape {np.shape(batch)} ({type(error).__name__}: {error}); "
                "if it takes one observation, pass the method itself as the policy"
            ) from error
        actions, *rest = answer if isinstance(answer, tuple) else (answer,)
        return np.asarray(actions), rest[0] if len(rest) == 1 else None


def name_of(policy: Any) -> str:
    return str(getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__)))


def _batch_of(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: _batch_of(value) for key, value in observation.items()}
    return np.asarray(observation)[None]


def _checked(wrappers: Any) -> tuple[Wrapper, ...]:
    listed = () if wrappers is None else tuple(wrappers) if checks.is_list(wrappers) else (wrappers,)
    if not all(map(callable, listed)):
        raise ValueError(f"wrappers must be classes or functions that wrap an env, not {checks.shown(wrappers)}")
    return listed


def _wrapper_name(wrapper: Any) -> str:
    return str(getattr(getattr(wrapper, "func", wrapper), "__name__", "<lambda>")).replace("<lambda>", "a wrapper")
