"""The agent's network in torch, as a Stable-Baselines3 policy. agent.py runs the same actor in NumPy."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from av_gym._policies.agent import input_widths
from av_gym._sim.features import CANDIDATE_SIZE, FEATURES, SHARED_SIZE, at
from av_gym._training.recipe import REFERENCE_FLEET

_ABSENT = -1e8
_SCARCITY = at("depot_scarcity")
_GRAIN = at("fleet_grain")
_WIDTH = len(FEATURES)


def _layers(widths: Sequence[int], last_gain: float) -> nn.ModuleList:
    layers = [nn.Linear(inputs, outputs) for inputs, outputs in itertools.pairwise(widths)]
    for layer in layers:
        nn.init.orthogonal_(layer.weight, last_gain if layer is layers[-1] else 1.0)
        nn.init.zeros_(layer.bias)
    return nn.ModuleList(layers)


def _run(layers: nn.ModuleList, values: torch.Tensor) -> torch.Tensor:
    *hidden, last = layers
    for layer in hidden:
        values = torch.relu_(layer(values))
    return last(values)


class Scorer(nn.Module):
    mean: torch.Tensor
    scale: torch.Tensor

    def __init__(self, hidden: Sequence[int], candidates: int | None) -> None:
        super().__init__()
        self.hidden, self.candidates = tuple(hidden), candidates
        self.register_buffer("mean", torch.zeros(_WIDTH))
        self.register_buffer("scale", torch.ones(_WIDTH))
        self.actor = _layers([_WIDTH, *hidden, 1], 0.01)
        self.critic = _layers(
            [input_widths("AVFleet-v0" if candidates is None else "AVDispatch-v0", False)[1], *hidden, 1], 0.1
        )

    def score(self, rows: torch.Tensor) -> torch.Tensor:
        return _run(self.actor, (rows - self.mean) * self.scale)[:, 0]

    def forward_actor(self, obs: torch.Tensor) -> torch.Tensor:
        """The logits. Absent candidates are masked here, so plain PPO can train on AVDispatch-v0."""
        real = obs[:, _SCARCITY::CANDIDATE_SIZE] > 0
        if real.shape[1] == 1:
            scores = torch.where(real, self.score(obs)[:, None], _ABSENT)
        else:
            env, rank = real.nonzero(as_tuple=True)
            own = obs[:, SHARED_SIZE:].unflatten(1, (-1, CANDIDATE_SIZE))
            rows = torch.cat([obs[:, :SHARED_SIZE].index_select(0, env), own[env, rank]], dim=1)
            scores = obs.new_full(real.shape, _ABSENT).index_put((env, rank), self.score(rows))
        return nn.functional.pad(scores, (1, 0))

    def forward_critic(self, obs: torch.Tensor) -> torch.Tensor:
        inputs = (obs[:, :_WIDTH] - self.mean) * self.scale
        if self.candidates is not None:
            count = (obs[:, _SCARCITY::CANDIDATE_SIZE] > 0).sum(1, keepdim=True)
            total = obs[:, SHARED_SIZE:].unflatten(1, (-1, CANDIDATE_SIZE)).sum(1)
            pooled = (total - count * self.mean[SHARED_SIZE:]) * self.scale[SHARED_SIZE:]
            inputs = torch.cat([inputs, pooled / 3], dim=1)
        # What a state is worth grows with the fleet; vec_env.py scales the rewards by the other square root.
        return _run(self.critic, inputs) * (obs[:, _GRAIN, None] * REFERENCE_FLEET).rsqrt()

    def forward(self, obs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(obs), self.forward_critic(obs)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {name: tensor.detach().cpu().numpy().copy() for name, tensor in self.state_dict().items()}

    def load_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self.load_state_dict({name: torch.from_numpy(arrays[name]) for name in self.state_dict()})


class ScorerPolicy(ActorCriticPolicy):
    def __init__(self, *args: Any, hidden: Sequence[int], candidates: int | None, **kwargs: Any) -> None:
        self._hidden, self._candidates = tuple(hidden), candidates
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = scorer = Scorer(self._hidden, self._candidates)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        groups = [{"params": net.parameters()} for net in (scorer.actor, scorer.critic)]
        self.optimizer = self.optimizer_class(groups, lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "hidden": self._hidden, "candidates": self._candidates}


def scorer_of(policy: object) -> Scorer:
    if not isinstance(scorer := getattr(policy, "mlp_extractor", None), Scorer):
        raise ValueError(f"only a model from av_gym.sb3.load_agent has our network, not a {type(policy).__name__}")
    return scorer
