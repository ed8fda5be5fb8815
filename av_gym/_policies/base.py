"""The interface that every policy has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np

from av_gym._ids import DISPATCH, FLEET
from av_gym._sim.features import CANDIDATE_SIZE, SHARED_SIZE, size

Wrapper = Callable[[gymnasium.Env], gymnasium.Env]
Player = Callable[[Any, dict[str, Any]], Any]  # from an env's observation and info to its action


class Policy(ABC):
    """Chooses actions from observations, by Stable-Baselines3's convention.

    It plays `gymnasium.make(policy.env_id, scenario=..., **policy.env_kwargs)`, inside its `wrappers`.
    Its `note` says what its name stood for.
    """

    name: str
    note = ""  # what the name stands for here, if that needs saying
    candidates: int | None = None  # None for AVFleet-v0
    observation = "features"
    wrappers: tuple[Wrapper, ...] = ()  # innermost first
    stateless = True  # an action depends on its observation alone, so days may be played side by side
    trained_on: str | None = None  # a scenario's fingerprint
    pairing: Mapping[str, Any] = {}  # the interval and dispatcher of a policy that moves vehicles
    training_days = range(0)  # seeds that it learned from, though they are open to scoring

    @property
    def env_id(self) -> str:
        return FLEET if self.candidates is None else DISPATCH

    @property
    def env_kwargs(self) -> dict[str, Any]:
        return {"observation": self.observation} | ({} if self.candidates is None else {"candidates": self.candidates})

    @abstractmethod
    def act(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        """Actions for a C-contiguous float32 batch of observations."""

    def begin_day(self, env: gymnasium.Env) -> Player:
        """What plays the day to which `env` has just been reset."""
        return lambda observation, _: self.act(observation[None])[0]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        """The action for one observation, or the actions for a batch. A choice that is masked becomes a rejection."""
        observations = np.ascontiguousarray(observation, np.float32)
        width = observations.shape[-1]
        fits = self.observation != "features" or (width > SHARED_SIZE and (width - SHARED_SIZE) % CANDIDATE_SIZE == 0)
        if observations.ndim > 2 or not fits:
            wanted = size(self.candidates or 1)
            raise ValueError(
                f"{self.name} takes the default observation of {self.env_id}, of shape ({wanted},) or "
                f"(n, {wanted}), not {observations.shape}"
            )
        batch = observations.reshape(-1, width)
        if self.candidates is None and self.observation == "features":
            batch = np.ascontiguousarray(batch[:, : size(1)])
        masks = None if action_masks is None else np.asarray(action_masks, bool).reshape(len(batch), -1)
        actions = np.asarray(self.act(batch, masks))
        if masks is not None:
            actions = actions * masks[np.arange(len(batch)), actions]
        return actions.reshape(observations.shape[:-1]), None

    def __repr__(self) -> str:
        return f"<policy {self.name}{f' ({self.note})' if self.note else ''} for {self.env_id}>"


def joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))
