"""A GIF of policies side by side on the same day."""

from collections.abc import Iterator, Mapping

import numpy as np
from PIL import Image

from av_gym._envs.batch import EnvBatch
from av_gym._evaluation.play import choose
from av_gym._files import PathLike, replacing
from av_gym._policies.base import Policy
from av_gym._render.frame import HEIGHT, WIDTH, draw_frame, gif_palette
from av_gym._render.journal import Scene
from av_gym._scenario.scenario import Scenario

MAX_FRAMES = 1_500


def _scenes(policy: Policy, scenario: Scenario, seed: int, minutes: range) -> Iterator[Scene]:
    """One scene for each minute: its first decision or, where it has none, the vehicles driving on."""
    batch = EnvBatch(1, policy.candidates, scenario, policy.observation, render_mode="rgb_array")
    assert batch.journal is not None
    batch.simulator.seed(0, seed)
    observations, days = batch.start(np.ones(1, bool)), batch.simulator.state.days
    for minute in minutes:
        while days["offered"][0] and days["minute"][0] < minute:
            observations = batch.step(choose(policy, batch, observations))[0]
        yield batch.journal.scene(batch.simulator, 0, minute)


def write_gif(
    policies: Mapping[str, Policy], scenario: Scenario, seed: int, minutes: range, fps: float, path: PathLike
) -> None:
    days = [_scenes(policy, scenario, seed, minutes) for policy in policies.values()]
    frames = []
    for scenes in zip(*days, strict=True):
        frame = Image.new("RGB", (WIDTH * len(scenes), HEIGHT))
        for i, (name, scene) in enumerate(zip(policies, scenes, strict=True)):
            frame.paste(draw_frame(scene, name), (WIDTH * i, 0))
        frames.append(frame.quantize(palette=gif_palette(), dither=Image.Dither.NONE))
    with replacing(path) as scratch:
        frames[0].save(scratch, "GIF", save_all=True, append_images=frames[1:], duration=1000 / fps, loop=0)
