"""Remake the tables of docs/results.md and the README, and each agent's scores.

Run scripts/retrain.py first: the tables of seeds need its runs. Finished cells are kept in runs/results/:
delete that after changing the code.
"""

import argparse
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from retrain import AGENTS, ROOT, RUNS, SEEDS, STUDIED, variant

import av_gym
from av_gym._cli import flags
from av_gym._evaluation.scores import paired_saving
from av_gym._experiments.cells import Cell, compute_all
from av_gym._experiments.store import Store
from av_gym._files import read_json, write_json, write_text
from av_gym._optimise.hindsight import day_bound
from av_gym._parallel import Workers
from av_gym._policies.agent import Agent
from av_gym._policies.loading import AGENTS as AGENT_NAMES
from av_gym._policies.loading import NAMES
from av_gym._scenario.demand import Demand
from av_gym._scenario.derived import fingerprint, recorded_days, requests_a_day
from av_gym._scenario.scenario import RETURN_RULES, Scenario, geography_of
from av_gym._scenario.storage import BUILT_IN
from av_gym._training import cities
from av_gym._training.command import train_run
from av_gym._training.recipe import Recipe
from av_gym._training.run_folder import SCORES, Run, create_run, open_run

DAYS, BOUND_DAYS, CHECKED_DAYS, OTHER_DAYS = 1_000, 20, 100, 200
STORE = ROOT / "runs" / "results"
SPECIALISED = BUILT_IN[:-1]
FLEET_POLICIES = ("random", "loop-cap", "priced", "ppo", "ppo-generalist")
DISPATCH_POLICIES = ("priced-dispatch", "ppo-dispatch", "ppo-dispatch-generalist")
GENERALISTS = (("priced", "ppo-generalist"), ("priced-dispatch", "ppo-dispatch-generalist"))
LOGS = {"New York": ("nyc_yellow_2011-02_sample.csv", "2011-02-22"), "Chicago": ("chicago_taxi_tfx.csv", None)}
IMPORTED_REQUESTS = 6_000

Costs = dict[Any, dict[str, np.ndarray]]  # by scenario, then by policy: the cost of each day
workers = Workers(progress=True)


def costs_of(scenarios: Mapping[Any, Scenario], policies: Iterable[str | Path], days: int) -> Costs:
    def weights(policy: str | Path, scenario: Scenario) -> Any:
        # An agent goes by its weights, so that a retrained one is played again.
        return av_gym.load_policy(policy, scenario) if policy in AGENT_NAMES or isinstance(policy, Path) else policy

    named = {Path(policy).name: policy for policy in ("heuristic", *policies)}
    cells = [Cell(city, weights(policy, city), days, 0) for city in scenarios.values() for policy in named.values()]
    results = iter(compute_all(cells, Store(STORE), workers, "cells"))
    return {key: {name: np.array(next(results)["day_costs"]) for name in named} for key in scenarios}


@cache
def built_in() -> Costs:
    return costs_of({name: av_gym.load_scenario(name) for name in BUILT_IN}, NAMES[1:], DAYS)


@cache
def bounds(name: str) -> np.ndarray:
    scenario = av_gym.load_scenario(name)
    path = STORE / f"bound-{fingerprint(scenario)}-{BOUND_DAYS}.json"
    if not path.exists():
        write_json(
            path, {"format": 1, "costs": workers.map(day_bound, [(scenario, seed) for seed in range(BOUND_DAYS)], name)}
        )
    return np.array(read_json(path)["costs"])


def saving(costs: np.ndarray, baseline: np.ndarray, digits: int = 2) -> str:
    paired = paired_saving(costs, baseline[: len(costs)])
    return f"{paired['saving_pct']:z.{digits}f} ± {paired['saving_ci95'][1] - paired['saving_pct']:.{digits}f}"


def percent(costs: dict[str, np.ndarray], policy: str) -> float:
    return paired_saving(costs[policy], costs["heuristic"])["saving_pct"]


def lead(costs: dict[str, np.ndarray], policy: str, over: str) -> str:
    """The difference of two savings, in points of the heuristic's cost, paired by day."""
    return saving(costs["heuristic"] + costs[policy] - costs[over], costs["heuristic"])


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def quoted(names: Iterable[str]) -> list[str]:
    return [f"`{name}`" for name in names]


def main_tables() -> dict[str, str]:
    costs = built_in()

    def savings(name: str, policies: Iterable[str]) -> list[str]:
        return [saving(costs[name][policy], costs[name]["heuristic"]) for policy in policies]

    def bound(name: str, digits: int) -> str:
        return saving(bounds(name), costs[name]["heuristic"], digits) if name in SPECIALISED else "too large"

    headline = ("loop-cap", "priced", "ppo", "priced-dispatch", "ppo-dispatch")
    pairs = (("ppo", "priced"), ("ppo-dispatch", "priced-dispatch"))
    return {
        "headline": table(
            ["scenario", *quoted(headline), "hindsight bound"],
            (
                [f"`{n}`", *(f"{percent(costs[n], p):z.1f}%" for p in headline), bound(n, 1).split()[0] + "%"]
                for n in SPECIALISED
            ),
        ),
        "fleet": table(
            ["scenario", "heuristic's cost", *quoted(FLEET_POLICIES)],
            ([f"`{n}`", f"{costs[n]['heuristic'].mean():,.0f}", *savings(n, FLEET_POLICIES)] for n in BUILT_IN),
        ),
        "dispatch": table(
            ["scenario", *quoted(DISPATCH_POLICIES), "hindsight bound"],
            ([f"`{n}`", *savings(n, DISPATCH_POLICIES), bound(n, 2)] for n in BUILT_IN),
        ),
        "lead": table(
            ["scenario", *(f"`{agent}` over `{rule}`" for agent, rule in pairs)],
            ([f"`{n}`", *(lead(costs[n], *pair) for pair in pairs)] for n in SPECIALISED),
        ),
    }


def seed_tables() -> dict[str, str]:
    seeds, blind = [], []
    for name in STUDIED:
        runs = {hidden: [variant(name, seed, hidden) for seed in SEEDS] for hidden in (False, True)}
        costs = costs_of(
            {name: av_gym.load_scenario(name)}, (RUNS / run for own in runs.values() for run in own), DAYS
        )[name]
        for hidden, own in runs.items():
            label = f"`{name}`" + ", return times hidden" * hidden
            spread = np.std([percent(costs, run) for run in own], ddof=1)
            seeds.append([label, *(saving(costs[run], costs["heuristic"]) for run in own), f"{spread:.2f}"])
            costs[str(hidden)] = np.mean([costs[run] for run in own], axis=0)
        blind.append([f"`{name}`", lead(costs, "False", "True")])
    return {
        "seeds": table(["scenario", *(f"seed {seed}" for seed in SEEDS), "sd over seeds"], seeds),
        "blind": table(["scenario", "worth of the return times"], blind),
    }


def generalist_table() -> dict[str, str]:
    policies = [policy for pair in GENERALISTS for policy in pair]
    drawn = dict(enumerate(cities.draw_cities(cities.TEST, 20)))
    costs = costs_of(drawn, policies, OTHER_DAYS)
    rows = []
    for i, city in drawn.items():
        demand = f"{requests_a_day(city):,.0f}" + " uneven" * isinstance(city.demand, Demand)
        label = f"{geography_of(city)}, {len(city.depots)}, {sum(city.vehicles)}, {demand}"
        rows.append([label, *(saving(costs[i][policy], costs[i]["heuristic"]) for policy in policies)])
    savings = np.array([[percent(own, policy) for policy in policies] for own in costs.values()])
    rows += [
        [f"**{label}**", *(f"**{value:z.2f}**" for value in values)]
        for label, values in (("mean", savings.mean(0)), ("worst", savings.min(0)))
    ]
    return {"generalist": table(["grid, depots, vehicles, requests a day", *quoted(policies)], rows)}


def return_table() -> dict[str, str]:
    policies = ("heuristic", "priced", "priced-dispatch")
    scenarios = {
        (name, rule): av_gym.load_scenario(name, after_trip=rule)
        for name in ("commute", "rush")
        for rule in RETURN_RULES
    }
    costs = costs_of(scenarios, policies[1:], DAYS)
    rows = (
        [f"`{name}`, `{rule}`", *(saving(own[p], costs[name, "home"]["heuristic"]) for p in policies)]
        for (name, rule), own in costs.items()
    )
    return {"returns": table(["scenario, `after_trip`", *quoted(policies)], rows)}


def city_tables(folder: Path) -> dict[str, str]:
    """The generalists on days drawn from each log, and an agent of New York's own on its last week."""
    files = {city: STORE / f"{Path(log).stem}.toml" for city, (log, _) in LOGS.items()}
    made = {
        city: av_gym.import_trips(
            folder / log, files[city], requests_per_day=IMPORTED_REQUESTS, test_from=date, overwrite=True
        )
        for city, (log, date) in LOGS.items()
    }
    scenarios = {city: av_gym.load_scenario(file) for city, file in files.items()}
    policies = [policy for pair in GENERALISTS for policy in pair]
    drawn = costs_of(scenarios, policies, OTHER_DAYS)
    run = STORE / f"ppo-{fingerprint(scenarios['New York'])}"
    if not run.exists():
        create_run(Run(run, Recipe(), scenarios["New York"]))
    train_run(run, False, True)
    test = av_gym.load_scenario(made["New York"]["test_out"])
    week = costs_of({"test": test}, ["priced", run, "ppo-generalist"], recorded_days(test))["test"]
    names = {
        "heuristic": "`heuristic`",
        "priced": "`priced`",
        run.name: "`runs/nyc`",
        "ppo-generalist": "`ppo-generalist`",
    }
    return {
        "cities": table(
            ["log", *quoted(policies)],
            ([city, *(saving(own[p], own["heuristic"]) for p in policies)] for city, own in drawn.items()),
        ),
        "new-york": table(
            ["policy", "cost of a day", "saving (%)"],
            ([label, f"{week[p].mean():,.0f}", saving(week[p], week["heuristic"])] for p, label in names.items()),
        ),
    }


def write_scores() -> None:
    for folder in sorted(path.parent for path in AGENTS.glob(f"*/{SCORES}")):
        trained_on = open_run(folder).recipe.scenario
        policy = folder.name.removesuffix(f"-{trained_on}") if Agent.load(folder).metadata["scenario"] else folder.name
        test = {}
        for name in [trained_on] if trained_on in BUILT_IN else BUILT_IN:
            own, base = built_in()[name][policy], built_in()[name]["heuristic"]
            first = {"days": CHECKED_DAYS, "mean_cost": own[:CHECKED_DAYS].mean()}
            test[name] = {"days": DAYS, "seed": 0, "mean_cost": own.mean(), **paired_saving(own, base), "first": first}
        write_json(folder / SCORES, {**read_json(folder / SCORES), "test": test})


def publish(tables: Mapping[str, str]) -> None:
    """Put each table between its two comments in the manual."""
    for name, content in tables.items():
        marked = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.S)
        (page,) = (
            page for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")) if marked.search(page.read_text("utf-8"))
        )
        write_text(page, marked.sub(rf"\g<1>{content}\n\g<2>", page.read_text("utf-8")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--trips",
        type=Path,
        metavar="FOLDER",
        help=f"has {' and '.join(log for log, _ in LOGS.values())}; else their tables stay",
    )
    flags.add_workers(parser)
    args = parser.parse_args()
    workers = flags.workers_from(args)
    for remake in (main_tables, generalist_table, return_table, seed_tables):
        publish(remake())
    write_scores()
    if args.trips:
        publish(city_tables(args.trips))
