"""The interface that every policy has."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from av_gym._ids import DISPATCH, FLEET
from av_gym._sim.features import CANDIDATE_SIZE, SHARED_SIZE, size


class Policy(ABC):
    """Chooses actions from observations, by Stable-Baselines3's convention."""

    name: str
    note = ""  # what the name stands for here, if that needs saying
    candidates: int | None = None  # None for AVFleet-v0
    observation = "features"

    @property
    def env_id(self) -> str:
        return FLEET if self.candidates is None else DISPATCH

    @abstractmethod
    def act(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        """Actions for a C-contiguous float32 batch of observations."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """The action for one observation, or the actions for a batch. The other arguments change nothing."""
        observations = np.ascontiguousarray(observation, np.float32)
        width = observations.shape[-1]
        fits = self.observation == "grid" or (width > SHARED_SIZE and (width - SHARED_SIZE) % CANDIDATE_SIZE == 0)
        if observations.ndim > 2 or not fits:
            wanted = size(self.candidates or 1)
            raise ValueError(
                f"{self.name} takes the default observation of {self.env_id}, of shape ({wanted},) or "
                f"(n, {wanted}), not {observations.shape}"
            )
        batch = observations.reshape(-1, width)
        if self.candidates is None and self.observation != "grid":
            batch = np.ascontiguousarray(batch[:, : size(1)])
        return np.asarray(self.act(batch)).reshape(observations.shape[:-1]), None

    def __repr__(self) -> str:
        return f"<policy {self.name}{f' ({self.note})' if self.note else ''} for {self.env_id}>"
