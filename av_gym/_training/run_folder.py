"""The folder of a training run. Needs no torch, so that mistakes are caught before it loads."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

from av_gym._envs.rebalance import RebalanceBatch
from av_gym._folders import holds_files
from av_gym._ids import REBALANCE
from av_gym._policies.agent import METADATA, WEIGHTS, Agent
from av_gym._scenario.derived import without_replay
from av_gym._scenario.scenario import Scenario
from av_gym._scenario.storage import BUILT_IN, demand_path, load_scenario, network_path, save_scenario
from av_gym._sim.simulator import check_memory
from av_gym._training.recipe import GENERALIST, Recipe, read_recipe

RECIPE, SCENARIO, CHECKPOINT = "recipe.toml", "scenario.toml", "checkpoint.npz"
PROGRESS, CURVE, SCORES = "progress.csv", "learning_curve.png", "scores.json"
_OWN_FILES = (
    CHECKPOINT,
    METADATA,
    WEIGHTS,
    PROGRESS,
    CURVE,
    SCORES,
    SCENARIO,
    demand_path(SCENARIO),
    network_path(SCENARIO),
    RECIPE,
)


class Run(NamedTuple):
    folder: Path
    recipe: Recipe
    scenario: Scenario | None  # None for a generalist


def holds_run(folder: Path) -> bool:
    return any((folder / name).exists() for name in _OWN_FILES)


def check_new_run(run: Run, overwrite: bool) -> None:
    folder, recipe = run.folder, run.recipe
    if holds_files(folder) and not overwrite:
        raise ValueError(f"{folder} is not empty; pass --resume to go on, --overwrite to start anew, or another --out")
    if run.scenario is not None and recipe.env == REBALANCE:
        RebalanceBatch(recipe.num_envs, without_replay(run.scenario), recipe.interval, recipe.dispatcher)
    elif run.scenario is not None:
        check_memory(without_replay(run.scenario), recipe.num_envs, recipe.choice or 1)
    if recipe.starts_from_agent:
        agent = Agent.load(recipe.warm_start)
        if (agent.env_id, agent.hidden) != (recipe.env, recipe.hidden):
            raise ValueError(
                f"warm_start {recipe.warm_start} has env {agent.env_id} and hidden {list(agent.hidden)}; "
                "give the recipe the same"
            )
        if agent.learned_price != recipe.learned_price:
            flag = str(agent.learned_price).lower()
            raise ValueError(f"warm_start {recipe.warm_start} has learned_price = {flag}; give the recipe the same")
        if agent.derived > recipe.derived_inputs:
            raise ValueError(f"warm_start {recipe.warm_start} has derived inputs; set derived_inputs = true")
        if Path(recipe.warm_start).resolve() == folder.resolve():
            raise ValueError(f"warm_start {recipe.warm_start} would be overwritten; choose another --out")


def create_run(run: Run) -> Run:
    """Write the recipe and scenario in place of any earlier run's files. Other files are left alone."""
    folder, recipe, scenario = run
    for name in _OWN_FILES:
        (folder / name).unlink(missing_ok=True)
    if recipe.starts_from_agent:
        relative = os.path.relpath(Path(recipe.warm_start).resolve(), folder.resolve())
        recipe = replace(recipe, warm_start="./" + Path(relative).as_posix())
    if recipe.dispatcher_is_folder:
        recipe = replace(recipe, dispatcher=str(Path(recipe.dispatcher).resolve()))
    if scenario is not None and not (recipe.scenario in BUILT_IN and load_scenario(recipe.scenario) == scenario):
        save_scenario(scenario, folder / SCENARIO)
        recipe = replace(recipe, scenario=SCENARIO)
    recipe.save(folder / RECIPE)
    return open_run(folder)


def open_run(folder: Path) -> Run:
    if not (folder / RECIPE).is_file():
        raise ValueError(f"{folder} has no {RECIPE}, so there is no run to resume; start one without --resume")
    recipe = Recipe(**read_recipe(folder / RECIPE))
    return Run(folder, recipe, None if recipe.scenario == GENERALIST else load_scenario(recipe.scenario))


def check_same_run(stored: Run, asked: Run) -> None:
    """A resumed run keeps its recipe, or its weights would follow from no recipe at all."""
    if (stored.folder / WEIGHTS).exists() and not (stored.folder / CHECKPOINT).exists():
        raise ValueError(f"{stored.folder} has an agent but no {CHECKPOINT}; to train it further, use --warm-start")
    before, now = asdict(stored.recipe), asdict(asked.recipe)
    for settings, run in ((before, stored), (now, asked)):
        settings["scenario"] = run.scenario
        if run.recipe.dispatcher_is_folder:
            settings["dispatcher"] = Path(run.recipe.dispatcher).resolve()
        if run.recipe.starts_from_agent:
            settings["warm_start"] = Path(run.recipe.warm_start).resolve()
    for key, value in now.items():
        if value != before[key]:
            change = "another scenario" if key == "scenario" else f"{key} = {before[key]}, not {value}"
            raise ValueError(f"the run in {stored.folder} has {change}; resume it as it is, or start a new one")
