"""The exact model against worked days, brute force and the simulator."""

import itertools
import json
from dataclasses import replace

import gymnasium
import naive
import numpy as np
import pytest
from helpers import CASES, days, play_day
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import av_gym
from av_gym import Scenario, hindsight_cost, load_scenario
from av_gym._optimise import program
from av_gym._optimise.planning import solve
from av_gym._scenario.derived import open_by_minute

small_days = days(most=6, side=3, minutes=9, depots=3, vehicles=1, booking=False)


def every_play(scenario, requests):
    """Yield each way to play the day: its result, and the (minute, depot) pairs that dispatch."""
    prefixes = [[]]
    while prefixes:
        prefix, taken, used = prefixes.pop(), [], set()

        def choose(decision, prefix=prefix, taken=taken, used=used):
            if len(taken) >= len(prefix):
                prefixes.extend([*taken, other] for other in range(1, len(decision["offers"]) + 1))
            taken.append(prefix[len(taken)] if len(taken) < len(prefix) else 0)
            if taken[-1]:
                used.add((decision["minute"], decision["offers"][taken[-1] - 1][0].place))
            return taken[-1]

        yield naive.simulate(scenario, requests, choose, candidates=99), used


def covered(scenario):
    return replace(scenario, capacity=None) if scenario.after_trip == "nearest" else scenario


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_worked_optima(case):
    scenario = Scenario(**case["scenario"])
    assert hindsight_cost(scenario, case["requests"], exact=True) == case["optimum"]
    assert hindsight_cost(scenario, case["requests"]) <= case["optimum"] + 1e-9


@settings(max_examples=200)
@given(small_days)
def test_optimum_equals_brute_force(day):
    scenario, requests = covered(day[0]), day[1]
    least = min(result["cost"] for result, _ in every_play(scenario, requests))
    assert hindsight_cost(scenario, requests, exact=True) == pytest.approx(least)
    assert hindsight_cost(scenario, requests) <= least + 1e-6


@settings(max_examples=120)
@given(days(most=5, side=3, minutes=7, depots=3, vehicles=1, booking=False, rules=("home", "nearest")), st.data())
def test_free_layout_equals_brute_force_and_replays(day, data):
    scenario, requests = covered(day[0]), day[1]
    cap = data.draw(st.lists(st.integers(0, 2), min_size=scenario.minutes, max_size=scenario.minutes))
    fleet, costs = sum(scenario.vehicles), []
    for split in itertools.product(*(range(room + 1) for room in scenario.capacity or [fleet] * len(scenario.depots))):
        for result, used in every_play(replace(scenario, vehicles=split), requests) if sum(split) == fleet else ():
            if all(sum(m == minute for m, _ in used) <= cap[minute] for minute, _ in used):
                costs.append(
                    result["cost"] - result["cost_depots"] + sum(naive.at(scenario.depot_cost, m) for m, _ in used)
                )
    plan, planned = solve(scenario, requests, cap)
    assert (plan["status"], plan["gap_pct"]) == ("optimal", 0)
    assert plan["cost"] == pytest.approx(min(costs)) == plan["replayed"]["cost"]
    assert (open_by_minute(planned).sum(axis=1) <= cap).all()


def test_solver_improves_on_a_rounded_plan_that_is_not_the_best():
    costs = {"lost_sale_cost": (0, 1.5, 0, 1.25), "travel_cost": 0.25, "depot_cost": 0.25}
    scenario = Scenario(grid=(1, 3), minutes=4, depots=[(0, 0), (0, 1)], vehicles=2, **costs)
    requests = [[0, 0, 0, 0, 0, 0], [1, 0, 0, 0, 2, 0], [1, 0, 0, 0, 2, 0], [3, 0, 0, 0, 0, 1]]
    plan = solve(scenario, requests, [0, 1, 0, 1])[0]
    assert (plan["status"], plan["cost"]) == ("optimal", 3.25)


@settings(max_examples=25)
@given(days(most=40))
def test_interior_point_bound_equals_simplex(day):
    scenario, requests = covered(day[0]), day[1]
    assume(requests)
    simplex = hindsight_cost(scenario, requests)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(program, "_SIMPLEX_COLUMNS", 0)
        assert simplex - 0.01 <= hindsight_cost(scenario, requests) <= simplex + 1e-6


@pytest.mark.parametrize("after_trip", ["home", "nearest", "stay"])
def test_bound_is_below_the_optimum_and_that_below_every_policy(after_trip):
    scenario = load_scenario("rush", minutes=14, vehicles=12, patience=4, after_trip=after_trip)
    report = av_gym.evaluate(["heuristic", "random", "ppo", "ppo-dispatch"], scenario, days=3, bound=True, jobs=1)
    for day, bound in enumerate(report["bound"]["day_costs"]):
        optimum = hindsight_cost(scenario, scenario.sample_day(day), exact=True)
        assert bound - 1e-6 <= optimum <= min(policy["day_costs"][day] for policy in report["policies"])
    shares = [policy["share_of_bound_pct"] for policy in report["policies"]]
    assert shares[0] == 0 < shares[3] < 100


def test_with_the_papers_first_table_everyone_is_rejected():
    scenario = load_scenario("paper", lost_sale_cost=5, travel_cost=5, depot_cost=10)
    day = scenario.sample_day(0)
    report = av_gym.evaluate(["loop-cap", "priced", "priced-dispatch"], scenario, days=1)
    assert {policy["mean_served"] for policy in report["policies"]} == {0}
    assert (
        hindsight_cost(scenario, day, exact=True) == 5 * len(day) + 10 * 9 * 600 == report["policies"][0]["mean_cost"]
    )
    assert solve(scenario, day)[0]["cost"] == 5 * len(day)


def test_a_written_plan_replays_in_the_environment(cli, tmp_path):
    arguments = ["solve", "--scenario", "paper", "--minutes", 20, "--depot-cost", 2, "--max-open", 2, "--out", "plan"]
    plan = cli(*arguments)
    assert plan == json.loads((tmp_path / "plan/plan.json").read_text())
    env = gymnasium.make("AVDispatch-v0", scenario="plan/scenario.toml", candidates=len(plan["depots"]))
    actions = iter(plan["actions"])
    info = play_day(env, lambda _: next(actions), options={"requests": plan["requests"]})[2]
    assert info["day"]["cost"] == plan["cost"] == plan["bound"]
    assert info["day"]["cost_depots"] > 0
    assert "already exists" in cli.error(*arguments)


def test_an_unproven_plan_is_not_called_optimal(cli):
    plan = cli("solve", "--scenario", "rush", "--depot-cost", 3, "--max-open", 2, "--time-limit", 0.01)
    assert plan["status"] == "time limit"
    assert plan["bound"] < plan["cost"] == plan["replayed"]["cost"]
    assert plan["gap_pct"] == pytest.approx(100 * (1 - plan["bound"] / plan["cost"]))
    assert "optimal" not in cli.text("solve", "--scenario", "rush", "--time-limit", 0.01)
    for exact in (True, False):
        with pytest.raises(TimeoutError, match="time_limit"):
            hindsight_cost("rush", load_scenario("rush").sample_day(0), exact, time_limit=0.01)


def test_what_the_model_cannot_do_is_refused_by_name(cli):
    assert "too large to solve: 1" in cli.error("evaluate", "--scenario", "metro", "--bound")
    assert "try fewer minutes" in cli.error("solve", "--depots", 49)
    assert "'stay'" in cli.error("solve", "--after-trip", "stay")
    assert "600 minutes" in cli.error("solve", "--max-open", 1, 2)
    with pytest.raises(ValueError, match="'nearest' with a capacity"):
        hindsight_cost(Scenario(after_trip="nearest", capacity=13), np.zeros((0, 6), int))
