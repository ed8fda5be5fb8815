"""A run's state between two intervals, in one file of plain arrays."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO

from av_gym._files import check_format, read_arrays, write_arrays
from av_gym._training.network import scorer_of

FORMAT = 1
_ADAM = ("step", "exp_avg", "exp_avg_sq")


class Progress(NamedTuple):
    history: list[dict[str, Any]]  # one row a validation
    best: dict[str, np.ndarray]  # the weights that validated best


def save_checkpoint(path: Path, model: PPO, progress: Progress) -> None:
    arrays = {"format": np.array(FORMAT), "history": np.array(json.dumps(progress.history))}
    for prefix, weights in (("last", scorer_of(model.policy).to_arrays()), ("best", progress.best)):
        arrays.update({f"{prefix}/{name}": values for name, values in weights.items()})
    for index, moments in model.policy.optimizer.state_dict()["state"].items():
        arrays.update({f"adam/{index}/{name}": moments[name].numpy() for name in _ADAM})
    write_arrays(path, arrays)


def load_checkpoint(path: Path, model: PPO) -> Progress:
    arrays = read_arrays(path, ["format", "history"])
    check_format(path, arrays["format"].tolist(), FORMAT)
    scorer, optimiser = scorer_of(model.policy), model.policy.optimizer
    try:
        last, best = ({name: arrays[f"{kind}/{name}"] for name in scorer.state_dict()} for kind in ("last", "best"))
        scorer.load_arrays(last)
        moments = {
            index: {name: torch.from_numpy(arrays[f"adam/{index}/{name}"]) for name in _ADAM}
            for index, _ in enumerate(scorer.parameters())
        }
        optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})
        history = json.loads(str(arrays["history"]))
        model.num_timesteps = history[-1]["steps"]
    except (LookupError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"{path} does not fit the run's recipe ({error}); start a new run") from None
    return Progress(history, best)
