"""`av_gym.render`: a GIF of policies side by side on the same day."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from PIL import Image
from tqdm import tqdm

from av_gym import _checks as checks
from av_gym._envs.batch import EnvBatch
from av_gym._evaluation.lineup import named_policies
from av_gym._evaluation.play import Playback, choose
from av_gym._files import PathLike, check_output, replacing
from av_gym._policies.base import Policy
from av_gym._policies.loading import load_policy
from av_gym._policies.user import UserPolicy
from av_gym._render.frame import HEIGHT, WIDTH, draw_frame, gif_palette
from av_gym._render.journal import Scene
from av_gym._scenario.days import check_seed
from av_gym._scenario.scenario import Scenario
from av_gym._scenario.storage import ScenarioLike, load_scenario

MAX_FRAMES = 1_500


def render(
    scenario: ScenarioLike = "patient",
    *,
    out: PathLike,
    policy: Any = ("heuristic", "ppo"),
    seed: int = 0,
    start: int = 0,
    frames: int = 120,
    fps: float = 4,
    overwrite: bool = False,
    progress: bool = False,
    **overrides: Any,
) -> dict[str, Any]:
    """Write a GIF of one policy, or of two side by side, on the same day.

    Args:
        scenario: what `load_scenario` takes.
        out: the GIF file.
        policy: what `load_policy` takes, a list of one or two of those, or a dict of them by the name to show.
        seed: show the day `sample_day(seed)`.
        start: the first frame's minute.
        frames: how many, at one a minute. They stop at closing.
        fps: frames a second.
        overwrite: replace the file.
        progress: show progress on standard error.
        **overrides: scenario settings, such as `demand=0.2`.

    Returns:
        What `av-gym render --json` prints: `out`, the names of the `policies`, their `notes` by name, and the
        number of `frames`.
    """
    city = load_scenario(scenario, **overrides)
    if check_output(out, overwrite).suffix.lower() != ".gif":
        raise ValueError(f"--out {out} must end in .gif")
    start = checks.whole("--start", start, 0, city.minutes - 1)
    minutes = range(start, min(start + checks.whole("--frames", frames, 1, MAX_FRAMES), city.minutes + 1))
    fps, seed = checks.number("--fps", fps, 0.1, 50), check_seed(seed)
    named = named_policies(policy)
    if len(named) > 2:
        raise ValueError(f"a GIF shows one or two policies, not {len(named)}; drop a --policy")
    policies = {name: load_policy(own, city) for name, own in named.items()}
    write_gif(policies, city, seed, minutes, fps, out, progress)
    notes = {name: own.note for name, own in policies.items() if own.note}
    return {"out": str(out), "policies": list(policies), "notes": notes, "frames": len(minutes)}


def _scenes(policy: Policy, scenario: Scenario, seed: int, minutes: range) -> Iterator[Scene]:
    """One scene for each minute: its first decision or, where it has none, the vehicles driving on."""
    if isinstance(policy, UserPolicy):
        policy = Playback(policy, scenario, seed)
    batch = EnvBatch(1, policy.candidates, scenario, policy.observation, render_mode="rgb_array")
    assert batch.journal is not None
    batch.simulator.seed(0, seed)
    observations, days = batch.start(np.ones(1, bool)), batch.simulator.state.days
    for minute in minutes:
        while days["offered"][0] and days["minute"][0] < minute:
            observations = batch.step(choose(policy, batch, observations))[0]
        yield batch.journal.scene(batch.simulator, 0, minute)


def write_gif(
    policies: Mapping[str, Policy],
    scenario: Scenario,
    seed: int,
    minutes: range,
    fps: float,
    path: PathLike,
    progress: bool = False,
) -> None:
    days = [_scenes(policy, scenario, seed, minutes) for policy in policies.values()]
    frames = []
    for scenes in tqdm(zip(*days, strict=True), total=len(minutes), unit="frame", disable=not progress, leave=False):
        frame = Image.new("RGB", (WIDTH * len(scenes), HEIGHT))
        for i, (name, scene) in enumerate(zip(policies, scenes, strict=True)):
            frame.paste(draw_frame(scene, name), (WIDTH * i, 0))
        frames.append(frame.quantize(palette=gif_palette(), dither=Image.Dither.NONE))
    with replacing(path) as scratch:
        frames[0].save(scratch, "GIF", save_all=True, append_images=frames[1:], duration=1000 / fps, loop=0)
