"""Train a PPO agent."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from av_gym._cli import flags
from av_gym._scenario.storage import load_scenario

if TYPE_CHECKING:
    from av_gym._training.run_folder import Run

AFTER_INTERRUPT = "; to go on from the last checkpoint, run the same command with --resume"
_RECIPE_FLAGS = ("scenario", "env", "seed", "steps", "warm_start")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", required=True, type=Path, help="the run's folder; afterwards, the agent for --policy")
    parser.add_argument("--recipe", metavar="FILE", help="a TOML recipe, such as an agent's recipe.toml")
    parser.add_argument("--env", help="AVFleet-v0 (default) or AVDispatch-v0")
    parser.add_argument("--steps", type=int, help="decisions to train on (default 12000000)")
    seeds = parser.add_mutually_exclusive_group()
    seeds.add_argument("--seed", type=int, help="the same seed gives the same weights (default 0)")
    seeds.add_argument("--seeds", type=int, nargs="+", help="train these in parallel, into OUT/seed-N")
    parser.add_argument("--warm-start", metavar="FROM", help="an agent's folder, or priced to imitate that rule first")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any other setting of the recipe"
    )
    parser.add_argument("--tensorboard", action="store_true", help="also log to OUT/tensorboard")
    again = parser.add_mutually_exclusive_group()
    again.add_argument("--resume", action="store_true", help="go on from the checkpoint in OUT")
    again.add_argument("--overwrite", action="store_true", help="replace the run in OUT")
    flags.add_workers(parser)
    flags.add_scenario(parser, default=None)


def run(args: Namespace) -> flags.Result:
    needs = {"train": ("torch", "stable_baselines3"), "tensorboard": ("tensorboard",) * args.tensorboard}
    for extra, modules in needs.items():
        if missing := [module for module in modules if find_spec(module) is None]:
            raise ValueError(
                f"{missing[0]} is not installed; add av-gym's {extra} extra. In a clone: pip install '.[{extra}]'"
            )
    from av_gym._training.command import train_run
    from av_gym._training.run_folder import create_run

    workers = flags.workers_from(args)
    folders = {seed: args.out / f"seed-{seed}" for seed in args.seeds or ()} or {args.seed: args.out}
    # Check every run before creating any.
    planned = [_plan(args, folder, seed) for seed, folder in folders.items()]
    runs = [create_run(run) if is_new else run for run, is_new in planned]
    if args.seeds or args.scheduler:
        summaries = workers.map(train_run, [(run.folder.resolve(), args.tensorboard, False) for run in runs], "seeds")
    else:
        summaries = [train_run(runs[0].folder, args.tensorboard, True)]
    summaries = [{"out": str(run.folder), **summary} for run, summary in zip(runs, summaries, strict=True)]
    lines = [
        f"{s['out']}: saves {s['validation_saving_pct']:.2f}% on validation days, after {s['best_at_step']:,} of "
        f"{s['steps']:,} steps ({s['seconds']:.0f} s, {s['env_share_pct']:.0f}% of it in the environment)"
        for s in summaries
    ]
    scenario = "" if runs[0].scenario is None else f" --scenario {runs[0].recipe.scenario}"
    lines.append(f"Score it on test days: av-gym evaluate{scenario} --policy {runs[0].folder}")
    return {"runs": summaries} if args.seeds else summaries[0], "\n".join(lines)


def _plan(args: Namespace, folder: Path, seed: int | None) -> tuple["Run", bool]:
    """The run that the flags describe, and whether it is yet to be created."""
    from av_gym._training.recipe import GENERALIST, Recipe
    from av_gym._training.run_folder import RECIPE, Run, check_new_run, check_same_run, open_run

    settings = _settings(args)
    if seed is not None:
        settings["seed"] = seed
    stored = open_run(folder) if args.resume and ((folder / RECIPE).exists() or not args.seeds) else None
    recipe = replace(stored.recipe, **settings) if stored else Recipe(**settings)
    changes = flags.overrides(args)
    if recipe.scenario == GENERALIST and changes:
        raise ValueError(f"a generalist draws its own scenarios; drop --{next(iter(changes)).replace('_', '-')}")
    run = Run(folder, recipe, None if recipe.scenario == GENERALIST else load_scenario(recipe.scenario, **changes))
    if stored:
        check_same_run(stored, run)
        return stored, False
    check_new_run(run, args.overwrite)
    return run, True


def _settings(args: Namespace) -> dict[str, Any]:
    from av_gym._checks import known_keys
    from av_gym._training.recipe import KEYS, read_recipe

    settings = read_recipe(args.recipe) if args.recipe else {}
    for pair in args.set:
        key, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"--set takes KEY=VALUE, such as gamma=0.99, not {pair!r}")
        known_keys("recipe setting", [key], KEYS)
        settings[key] = flags.literal(value)
    return settings | {key: getattr(args, key) for key in _RECIPE_FLAGS if getattr(args, key) is not None}
