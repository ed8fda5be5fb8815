"""A trained agent: plain arrays and JSON on disk, NumPy at run time.

One network scores each candidate depot from the shared features and that candidate's own. The best score
wins if it is above 0, which is the score of rejecting. AVFleet-v0 is the case of one candidate.
"""

from pathlib import Path
from typing import Any

import numpy as np

from av_gym import _checks as checks
from av_gym._files import PathLike, check_format, read_arrays, read_json, write_arrays, write_json
from av_gym._ids import DISPATCH, FLEET, check_env_id
from av_gym._policies.dispatcher import Dispatcher
from av_gym._policies.inputs import inputs_of
from av_gym._policies.perceptron import outputs, perceptron_of
from av_gym._policies.rollouts import NETWORK, Chooser
from av_gym._scenario.derived import fingerprint
from av_gym._scenario.scenario import Scenario
from av_gym._sim.features import CANDIDATE_SIZE, FEATURES
from av_gym._sim.simulator import MAX_CANDIDATES

FORMAT = 1
METADATA, WEIGHTS = "agent.json", "weights.npz"
MAX_LAYERS, MAX_WIDTH = 8, 2_048


def check_hidden(hidden: Any) -> tuple[int, ...]:
    if not checks.is_list(hidden) or not 1 <= len(hidden) <= MAX_LAYERS:
        raise ValueError(f"hidden must list the widths of 1 to {MAX_LAYERS} layers, not {checks.shown(hidden)}")
    return tuple(checks.whole("the width of a hidden layer", width, 1, MAX_WIDTH) for width in hidden)


def critic_inputs(candidates: int | None) -> int:
    """With a choice of depots, the critic also sees their sum."""
    return len(FEATURES) + (0 if candidates is None else CANDIDATE_SIZE)


def array_shapes(hidden: tuple[int, ...], candidates: int | None) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {"mean": (len(FEATURES),), "scale": (len(FEATURES),)}
    for net, inputs in (("actor", len(FEATURES)), ("critic", critic_inputs(candidates))):
        widths = [inputs, *hidden, 1]
        for layer in range(len(widths) - 1):
            shapes[f"{net}.{layer}.weight"] = (widths[layer + 1], widths[layer])
            shapes[f"{net}.{layer}.bias"] = (widths[layer + 1],)
    return shapes


def describe(hidden: tuple[int, ...], candidates: int | None, scenario: Scenario | None) -> dict[str, Any]:
    """An agent's metadata. `scenario` is what it was trained on, if that was one scenario."""
    return {
        "env": FLEET if candidates is None else DISPATCH,
        "candidates": candidates,
        "hidden": list(hidden),
        "scenario": fingerprint(scenario) if scenario else None,
    }


class Agent(Dispatcher):
    def __init__(self, name: str, metadata: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        self.name, self.metadata, self.arrays = name, metadata, arrays
        if check_env_id(metadata.get("env")) == DISPATCH:
            self.candidates = checks.whole("candidates", metadata.get("candidates"), 1, MAX_CANDIDATES)
        self.hidden = check_hidden(metadata.get("hidden"))
        for key, shape in array_shapes(self.hidden, self.candidates).items():
            array = arrays.get(key)
            if array is None or array.shape != shape or array.dtype != np.float32 or not np.isfinite(array).all():
                raise ValueError(f"array {key!r} must be finite float32 of shape {shape}")
        self.chooser = Chooser(NETWORK, np.zeros(0), perceptron_of(arrays))

    def scores(self, rows: np.ndarray) -> np.ndarray:
        """The log-odds of serving against rejecting, for rows of the shared features and one candidate's."""
        return outputs(self.chooser.net, inputs_of(rows, self.arrays["scale"]))

    def save(self, folder: PathLike) -> None:
        # The metadata is the same throughout a run, so the pair is whole whenever the weights are replaced.
        write_arrays(Path(folder) / WEIGHTS, self.arrays)
        write_json(Path(folder) / METADATA, {"format": FORMAT, **self.metadata})

    @classmethod
    def load(cls, folder: PathLike, name: str | None = None) -> "Agent":
        path = Path(folder)
        for needed in (METADATA, WEIGHTS):
            if not (path / needed).is_file():
                raise ValueError(f"{path} has no {needed}; give a folder that av-gym train wrote")
        metadata = read_json(path / METADATA)
        check_format(path / METADATA, metadata.pop("format", None), FORMAT)
        arrays = read_arrays(path / WEIGHTS)
        try:
            return cls(name or str(folder), metadata, arrays)
        except ValueError as error:
            raise ValueError(f"the agent in {path} is damaged: {error}") from None
