"""Users' own policies: a function of one observation, or anything with `predict`."""

import importlib
import inspect
import operator
import sys
from pathlib import Path
from typing import Any

import numpy as np

from av_gym import _checks as checks
from av_gym._ids import DISPATCH, FLEET, check_env_id
from av_gym._policies.base import Policy
from av_gym._sim.features import present, size
from av_gym._sim.simulator import DEFAULT_CANDIDATES


class UserPolicy(Policy):
    """The environment is read from the policy's spaces, or from its `env_id` and `observation` attributes."""

    def __init__(self, policy: Any, name: str | None = None) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise ValueError(
                "a policy must be a name, an agent's folder, 'module:callable', a function of one observation "
                f"or an object with predict(), not {checks.shown(policy)}"
            )
        self._policy = policy
        self.name = name or str(getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__)))
        choices = getattr(getattr(policy, "action_space", None), "n", None)
        if choices is not None and choices > 2:
            self.candidates = int(choices) - 1
        elif check_env_id(getattr(policy, "env_id", FLEET)) == DISPATCH:
            self.candidates = getattr(policy, "candidates", DEFAULT_CANDIDATES)
        shape = getattr(getattr(policy, "observation_space", None), "shape", None)
        default = "features" if shape in (None, (size(self.candidates or 1),)) else "grid"
        self.observation = getattr(policy, "observation", default)
        self._keywords = _keywords(policy.predict) if hasattr(policy, "predict") else None

    def act(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        if self._keywords is None:
            answers = [self._policy(observation) for observation in observations]
            return np.array([answer[0] if isinstance(answer, tuple) else answer for answer in answers])
        if masks is None and self.observation != "grid":
            masks = np.pad(present(observations), ((0, 0), (1, 0)), constant_values=True)
        offered = {"deterministic": True, "action_masks": masks}
        answer = self._policy.predict(observations, **{k: v for k, v in offered.items() if k in self._keywords})
        if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is not None:
            raise ValueError(f"{self.name} keeps a recurrent state, which is not supported; play it in the env")
        return np.asarray(answer[0] if isinstance(answer, tuple) else answer)


def _keywords(predict: Any) -> set[str]:
    """A wrapper's **kwargs must pass `deterministic` on to SB3, but plain PPO would refuse masks."""
    parameters = inspect.signature(predict).parameters
    return {"deterministic" if own.kind is own.VAR_KEYWORD else name for name, own in parameters.items()}


def import_policy(reference: str) -> UserPolicy:
    """Import "module:name", looking in the current folder too, as `python -m` would."""
    module, _, attribute = reference.partition(":")
    module = module.removesuffix(".py")
    if not all(part.isidentifier() for part in (*module.split("."), *attribute.split("."))):
        raise ValueError(f"policy {reference!r} is not of the form module:callable, such as my_rules:short_only")
    here = str(Path.cwd())
    if here not in sys.path:
        sys.path.append(here)
    try:
        found = operator.attrgetter(attribute)(importlib.import_module(module))
    except Exception as error:
        raise ValueError(
            f"cannot load policy {reference!r} ({type(error).__name__}: {error}); check that "
            f"{module} imports from here and defines {attribute}"
        ) from error
    return UserPolicy(found, reference)
