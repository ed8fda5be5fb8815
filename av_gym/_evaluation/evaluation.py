"""Plays policies on the same days and pairs their costs."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from av_gym import _checks as checks
from av_gym._evaluation import scores
from av_gym._evaluation.play import play
from av_gym._evaluation.report import Report
from av_gym._parallel import Workers
from av_gym._policies.base import Policy
from av_gym._policies.loading import check_policy, load_policy
from av_gym._scenario.days import MAX_TEST_SEED, day_seeds
from av_gym._scenario.derived import recorded_days
from av_gym._scenario.scenario import Scenario
from av_gym._scenario.storage import ScenarioLike, load_scenario
from av_gym._sim.simulator import day_costs

DEFAULT_DAYS, MAX_DAYS = 100, 100_000


def scoring_days(scenario: Scenario, days: int | None, seed: int) -> np.ndarray:
    """The seeds of the days to score on."""
    recorded = recorded_days(scenario) if scenario.replay else 0
    count = (recorded or DEFAULT_DAYS) if days is None else checks.whole("days", days, 1, MAX_DAYS)
    if recorded and count > recorded:
        raise ValueError(
            f"days={count}, but the scenario replays only {recorded} recorded days, and repeating them would "
            f"make the intervals too narrow; ask for {recorded} or fewer, or set replay to false"
        )
    return day_seeds(checks.whole("seed", seed, 0, MAX_TEST_SEED - count), count)


def named_policies(policies: Any) -> dict[str, Any]:
    """Users' policies by the name that a report gives them, checked but not yet tuned."""
    if isinstance(policies, Mapping):
        named = {str(name): policy for name, policy in policies.items()}
    else:
        named = {}
        for policy in policies if checks.is_list(policies) else [policies]:
            name = stem = str(policy) if isinstance(policy, str | os.PathLike) else load_policy(policy).name
            copies = 1
            while name in named:
                name = f"{stem} ({(copies := copies + 1)})"
            named[name] = policy
    if not named:
        raise ValueError("policies is empty; name at least one, such as 'heuristic'")
    for policy in named.values():
        check_policy(policy)
    return named


def evaluate(
    policies: Sequence[Any] | Mapping[str, Any] | Any,
    scenario: ScenarioLike = "patient",
    days: int | None = None,
    seed: int = 0,
    *,
    baseline: Any = "heuristic",
    bound: bool | int = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Report:
    """Play every policy on the days `sample_day(seed + i)`, and report paired savings on the baseline.

    Args:
        policies: a list of what `load_policy` takes, or a dict of them by the name to report.
        days: 100 by default, or all recorded days of a replayed scenario.
        baseline: one of the policies, or any other.
        bound: also solve the hindsight LP, on every day or on this many of the first.
        jobs, scheduler: local processes (all cores by default) or a Dask address, for the bound.
        progress: show progress on standard error.
    """
    city = load_scenario(scenario)
    seeds, workers = scoring_days(city, days, seed), Workers(jobs, scheduler, progress)
    named = named_policies(policies)
    asked = list(named)
    base = _add_baseline(named, baseline)
    bound_days = len(seeds) * bound if isinstance(bound, bool) else checks.whole("bound days", bound, 0, len(seeds))
    if bound_days:
        from av_gym._optimise import hindsight

        hindsight.check_solvable(city)

    loaded: dict[str, Policy] = {}
    played: dict[str, np.ndarray] = {}
    for name in (bar := tqdm(named, unit="policy", disable=not progress, leave=False)):
        bar.set_description(name)
        loaded[name] = load_policy(named[name], city)
        played[name] = play(loaded[name], city, seeds)
    base_costs = day_costs(played[base])
    results = {name: _score(name, loaded[name], played[name], city, base_costs) for name in named}
    summary = {
        "scenario": str(scenario) if isinstance(scenario, str | os.PathLike) else "custom scenario",
        "days": len(seeds),
        "seed": int(seed),
        "replay": city.replay,
        "baseline": results[base],
        "policies": [results[name] for name in asked],
    }
    if bound_days:
        bounds = workers.map(hindsight.day_bound, [(city, int(s)) for s in seeds[:bound_days]], "bound")
        summary["bound"] = _add_bound(bounds, base_costs[:bound_days], list(results.values()))
    return Report(summary, [row for name in named for row in _day_rows(name, played[name], city, seeds)])


def _add_baseline(named: dict[str, Any], baseline: Any) -> str:
    """The baseline's name in `named`, to which it is added if it is not there."""
    for name, policy in named.items():
        if policy is baseline or (isinstance(baseline, str) and baseline in (name, policy)):
            return name
    (name,) = named_policies([baseline])
    name += " (baseline)" * (name in named)
    named[name] = baseline
    return name


def _score(name: str, policy: Policy, days: np.ndarray, scenario: Scenario, baseline: np.ndarray) -> dict[str, Any]:
    return {
        "name": name,
        "env": policy.env_id,
        "note": policy.note,
        **scores.means(days, scenario),
        **scores.paired_saving(day_costs(days), baseline),
        "masked_actions": int(days["masked"].sum()),
        "day_costs": day_costs(days).tolist(),
    }


def _add_bound(bounds: list[float], baseline: np.ndarray, results: list[dict[str, Any]]) -> dict[str, Any]:
    possible = baseline.mean() - np.mean(bounds)
    for result in results:
        saved = baseline.mean() - np.mean(result["day_costs"][: len(bounds)])
        result["share_of_bound_pct"] = float(100 * saved / possible) if possible > 1e-5 * baseline.mean() else None
    saving = scores.paired_saving(bounds, baseline)
    return {"mean_cost": float(np.mean(bounds)), "days": len(bounds), **saving, "day_costs": bounds}


def _day_rows(name: str, days: np.ndarray, scenario: Scenario, seeds: np.ndarray) -> list[dict[str, Any]]:
    columns = {key: values.tolist() for key, values in scores.by_day(days, scenario).items()}
    return [
        {"policy": name, "day": day, "seed": seed, **{key: values[day] for key, values in columns.items()}}
        for day, seed in enumerate(seeds.tolist())
    ]
