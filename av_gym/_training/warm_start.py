"""What happens to the network before PPO: input scaling and, if the recipe asks, imitating a rule."""

from collections.abc import Sequence

import numpy as np
import torch

from av_gym._policies.rollouts import priced_margins
from av_gym._policies.rules import Rule
from av_gym._policies.tuning import tuned_rule
from av_gym._scenario.days import TRAINING_DAYS
from av_gym._scenario.scenario import Scenario
from av_gym._sim.features import FEATURES, candidate_rows, present
from av_gym._training.network import Scorer
from av_gym._training.vec_env import TrainingVecEnv

_LEAST_SPREAD = 0.05
_SHARPNESS = 25.0  # logits per lost sale of priced margin
_BATCH = 1024


def _visited(scenario: Scenario, candidates: int | None, rule: Rule | None, count: int) -> np.ndarray:
    """Rows of features that a noisy player of the rule, or of none, comes across."""
    envs, random = TrainingVecEnv([scenario], count, candidates, TRAINING_DAYS), np.random.default_rng(0)
    observations, seen = envs.reset(), []
    for step in range(640):
        actions = np.ones(count, np.int64) if rule is None else rule.act(observations)
        actions = np.where(random.random(count) < (0.3 if rule is None else 0.05), actions == 0, actions)
        observations = np.asarray(envs.step(actions)[0])
        if step % 8 == 0:
            seen.append(candidate_rows(observations, present(observations)))
    return np.concatenate(seen)


def standardise(scorer: Scorer, scenarios: Sequence[Scenario]) -> None:
    rows = np.concatenate([_visited(s, scorer.candidates, None, max(256 // len(scenarios), 4)) for s in scenarios])
    if len(rows):
        scorer.mean[:] = torch.from_numpy(rows.mean(axis=0, dtype=float))
        scorer.scale[:] = torch.from_numpy(1 / np.maximum(rows.std(axis=0, dtype=float), _LEAST_SPREAD))


def hide(scorer: Scorer, names: Sequence[str]) -> None:
    scorer.scale[[FEATURES.index(name) for name in names]] = 0


def imitate_priced(scorer: Scorer, scenarios: Sequence[Scenario]) -> None:
    """Fit the actor's scores to the margins of the priced rule, tuned to each scenario."""
    name = "priced" if scorer.candidates is None else "priced-dispatch"
    alone = len(scenarios) == 1
    rows, margins = [], []
    for scenario in scenarios:
        rule = tuned_rule(name, scenario, 1.0 if alone else 0.15)
        rows.append(_visited(scenario, scorer.candidates, rule, 2048 if alone else 48))
        margins.append(np.zeros((len(rows[-1]), 1)))
        priced_margins.run(rule.weights, rows[-1], margins[-1])
    inputs = torch.from_numpy(np.concatenate(rows))
    targets = torch.from_numpy(np.concatenate(margins)[:, 0]).float().clamp(-1, 1) * _SHARPNESS
    if len(inputs) == 0:
        return
    updates = 2_000 if alone else 12_000
    optimiser = torch.optim.Adam(scorer.actor.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, total_steps=updates)
    for _ in range(updates):
        batch = torch.randint(len(inputs), (_BATCH,))
        loss = torch.nn.functional.smooth_l1_loss(scorer.score(inputs[batch]), targets[batch])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
