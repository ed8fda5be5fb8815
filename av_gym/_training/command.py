"""Starts training runs. Loads torch only once a run has been checked."""

from pathlib import Path
from typing import Any

from av_gym._training.run_folder import open_run


def train_run(folder: Path, tensorboard: bool, show_progress: bool) -> dict[str, Any]:
    from av_gym._training.trainer import train

    return train(open_run(folder), tensorboard=tensorboard, show_progress=show_progress)
