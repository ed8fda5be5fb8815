"""The folder of a training run. Needs no torch, so that mistakes are caught before it loads."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from av_gym._policies.agent import METADATA, WEIGHTS, Agent
from av_gym._scenario.scenario import Scenario
from av_gym._scenario.storage import BUILT_IN, demand_path, load_scenario, save_scenario
from av_gym._training.recipe import GENERALIST, Recipe, read_recipe

RECIPE, SCENARIO, CHECKPOINT = "recipe.toml", "scenario.toml", "checkpoint.npz"
PROGRESS, CURVE, SCORES = "progress.csv", "learning_curve.png", "scores.json"
_OWN_FILES = (CHECKPOINT, METADATA, WEIGHTS, PROGRESS, CURVE, SCORES, SCENARIO, demand_path(SCENARIO), RECIPE)


class Run(NamedTuple):
    folder: Path
    recipe: Recipe
    scenario: Scenario | None  # None for a generalist


def create_run(folder: Path, recipe: Recipe, scenario: Scenario | None, overwrite: bool = False) -> Run:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; --out names a folder")
    if folder.is_dir() and any(folder.iterdir()) and not overwrite:
        raise ValueError(f"{folder} is not empty; pass --resume to go on, --overwrite to start anew, or another --out")
    if recipe.warm_start not in ("", "priced"):
        start = Path(recipe.warm_start).resolve()
        agent = Agent.load(recipe.warm_start)
        if (agent.env_id, agent.hidden) != (recipe.env, recipe.hidden):
            raise ValueError(
                f"warm_start {recipe.warm_start} has env {agent.env_id} and hidden {list(agent.hidden)}; "
                "give the recipe the same"
            )
        if start == folder.resolve():
            raise ValueError(f"warm_start {recipe.warm_start} would be overwritten; choose another --out")
        recipe = replace(recipe, warm_start=os.path.join(".", os.path.relpath(start, folder.resolve())))  # noqa: PTH118
    for name in _OWN_FILES:
        (folder / name).unlink(missing_ok=True)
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
