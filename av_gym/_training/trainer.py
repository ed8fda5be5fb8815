"""Runs PPO in intervals: train, validate against the heuristic, keep the best, checkpoint.

Every interval seeds itself from the run's seed and its own number, and plays new days. So a checkpoint
needs only the weights and the optimiser, and a resumed run ends exactly where an unbroken one would.
"""

import sys
import time
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv
from tqdm import tqdm

from av_gym._evaluation.play import play
from av_gym._files import write_csv, write_json
from av_gym._policies.agent import Agent, describe
from av_gym._policies.rules import heuristic
from av_gym._scenario.days import TRAINING_DAYS, VALIDATION_DAYS, day_seeds
from av_gym._scenario.derived import fingerprint, without_replay
from av_gym._scenario.scenario import Scenario
from av_gym._sim.simulator import day_costs
from av_gym._training import cities, warm_start
from av_gym._training.checkpoint import Progress, load_checkpoint, save_checkpoint
from av_gym._training.curve import draw_curve
from av_gym._training.network import ScorerPolicy, scorer_of
from av_gym._training.recipe import Recipe
from av_gym._training.run_folder import CHECKPOINT, CURVE, PROGRESS, SCORES, Run
from av_gym._training.vec_env import TrainingVecEnv

SCORES_FORMAT = 1
_CITIES_AN_INTERVAL, _IMITATED_CITIES, _VALIDATION_CITIES = 64, 160, 16


class _ScheduledPPO(PPO):
    """Its learning rates follow the whole run rather than one call of `learn`, and differ for actor and critic."""

    recipe: Recipe

    def _update_learning_rate(self, optimizers: Any) -> None:
        recipe = self.recipe
        left = 1 - (self.num_timesteps - recipe.rollout) / recipe.total_steps
        rates = (recipe.learning_rate, recipe.critic_learning_rate)
        for group, rate in zip(self.policy.optimizer.param_groups, rates, strict=True):
            group["lr"] = rate * left


def ppo_settings(recipe: Recipe, env: VecEnv) -> dict[str, Any]:
    return {
        "policy": ScorerPolicy,
        "env": env,
        "learning_rate": recipe.learning_rate,
        "n_steps": recipe.n_steps,
        "batch_size": min(recipe.batch_size, recipe.n_steps * env.num_envs),
        "n_epochs": recipe.epochs,
        "gamma": recipe.gamma,
        "gae_lambda": recipe.gae_lambda,
        "clip_range": recipe.clip_range,
        "ent_coef": recipe.entropy,
        "max_grad_norm": 10.0,
        "device": "cpu",
        "policy_kwargs": {"hidden": recipe.hidden, "candidates": recipe.choice},
    }


class _Ticker(BaseCallback):
    def __init__(self, bar: tqdm) -> None:
        super().__init__()
        self._bar = bar

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        self._bar.update(self.num_timesteps - self._bar.n)


class _Validation:
    """The mean saving on the heuristic, always on the same days, which nothing is trained or reported on."""

    def __init__(self, run: Run) -> None:
        self._scenarios = (
            [without_replay(run.scenario)]
            if run.scenario
            else cities.draw_cities(cities.VALIDATION, _VALIDATION_CITIES)
        )
        self._seeds = day_seeds(VALIDATION_DAYS, max(run.recipe.validation_days // len(self._scenarios), 2))
        self._baseline = [day_costs(play(heuristic(), s, self._seeds)).mean() for s in self._scenarios]

    def saving(self, agent: Agent) -> float:
        costs = [day_costs(play(agent, scenario, self._seeds)) for scenario in self._scenarios]
        savings = [
            100 * (1 - own.mean() / base) if base else 0 for own, base in zip(costs, self._baseline, strict=True)
        ]
        return float(np.mean(savings))


def _training_envs(run: Run, interval: int) -> TrainingVecEnv:
    recipe = run.recipe
    if run.scenario is None:
        scenarios = cities.draw_cities(
            cities.TRAINING, min(_CITIES_AN_INTERVAL, recipe.num_envs), recipe.seed, interval
        )
    else:
        scenarios = [without_replay(run.scenario)]
    return TrainingVecEnv(
        scenarios, recipe.num_envs, recipe.choice, TRAINING_DAYS + (recipe.seed << 41) + (interval + 1 << 14)
    )


def _initialise(model: PPO, run: Run) -> None:
    recipe, scorer = run.recipe, scorer_of(model.policy)
    if recipe.starts_from_agent:
        scorer.load_arrays(Agent.load(recipe.warm_start).arrays)
        warm_start.hide(scorer, recipe.hide)
        return
    scenarios: list[Scenario] = (
        [without_replay(run.scenario)]
        if run.scenario
        else cities.draw_cities(cities.IMITATION, _IMITATED_CITIES, recipe.seed)
    )
    warm_start.standardise(scorer, scenarios)
    warm_start.hide(scorer, recipe.hide)
    if recipe.warm_start == "priced":
        warm_start.imitate_priced(scorer, scenarios)


def _seed(*keys: int) -> None:
    set_random_seed(int(np.random.SeedSequence(keys).generate_state(1)[0]))


def train(run: Run, *, tensorboard: bool = False, show_progress: bool = True) -> dict[str, Any]:
    """Train the run from its checkpoint, or from the start if it has none, and return a summary."""
    recipe, folder = run.recipe, run.folder
    torch.set_num_threads(recipe.threads)
    torch.distributions.Distribution.set_default_validate_args(False)
    _seed(recipe.seed)
    model = _ScheduledPPO(**ppo_settings(recipe, _training_envs(run, 0)))
    model.recipe = recipe
    model.set_logger(Logger(None, [TensorBoardOutputFormat(str(folder / "tensorboard"))] if tensorboard else []))
    metadata = describe(recipe.hidden, recipe.choice, False, fingerprint(run.scenario) if run.scenario else None)
    if (folder / CHECKPOINT).exists():
        progress = load_checkpoint(folder / CHECKPOINT, model)
    else:
        if show_progress and recipe.warm_start == "priced":
            print("imitating the priced rule first; for a generalist this takes minutes", file=sys.stderr)
        _initialise(model, run)
        progress = Progress([], {})

    validation = _Validation(run)
    with tqdm(
        total=recipe.total_steps,
        initial=model.num_timesteps,
        unit="step",
        unit_scale=True,
        desc=folder.name,
        disable=not show_progress,
        mininterval=1,
    ) as bar:
        while model.num_timesteps < recipe.total_steps:
            started, interval = time.perf_counter(), len(progress.history)
            _seed(recipe.seed, interval + 1)
            model.set_env(envs := _training_envs(run, interval))
            buffer: Any = model.rollout_buffer  # its arithmetic broadcasts over the envs
            buffer.gamma, buffer.gae_lambda = recipe.gamma**envs.pace, recipe.gae_lambda**envs.pace
            steps = min(recipe.interval, recipe.total_steps - model.num_timesteps)
            model.learn(steps, _Ticker(bar), reset_num_timesteps=False)
            agent = Agent.of(folder.name, metadata, scorer_of(model.policy).to_arrays())
            saving = validation.saving(agent)
            improved = all(saving >= row["validation_saving_pct"] for row in progress.history)
            row = {
                "steps": model.num_timesteps,
                "validation_saving_pct": saving,
                "seconds": time.perf_counter() - started,
                "env_seconds": envs.seconds,
            }
            progress = Progress([*progress.history, row], agent.arrays if improved else progress.best)
            save_checkpoint(folder / CHECKPOINT, model, progress)
            best = _publish(run, metadata, progress)["validation_saving_pct"]
            model.logger.record("validation/saving_pct", saving)
            model.logger.dump(model.num_timesteps)
            bar.set_postfix_str(f"saves {saving:.2f}% (best {best:.2f}%)")
    model.logger.close()
    return _publish(run, metadata, progress)


def _publish(run: Run, metadata: dict[str, Any], progress: Progress) -> dict[str, Any]:
    """Write everything that follows from the checkpoint, and return the summary."""
    history = progress.history
    best = max(reversed(history), key=lambda row: row["validation_saving_pct"])
    seconds = sum(row["seconds"] for row in history)
    summary = {
        "seed": run.recipe.seed,
        "steps": history[-1]["steps"],
        "best_at_step": best["steps"],
        "validation_saving_pct": best["validation_saving_pct"],
        "seconds": round(seconds, 1),
        "env_share_pct": round(100 * sum(row["env_seconds"] for row in history) / seconds, 1),
    }
    Agent.of(run.folder.name, metadata, progress.best).save(run.folder)
    write_json(run.folder / SCORES, {"format": SCORES_FORMAT, "training": summary})
    write_csv(run.folder / PROGRESS, history)
    draw_curve(history, best, run.folder / CURVE)
    return summary
