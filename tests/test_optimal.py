"""The optimal policy of small cities."""

import itertools
from functools import cache

import gymnasium
import naive
import numpy as np
import pytest
from helpers import play_day

import av_gym
from av_gym import Scenario, evaluate, optimal_cost
from av_gym._optimise.optimal import solve_exactly

TINY = Scenario(
    grid=(1, 4), minutes=12, depots=[(0, 1)], vehicles=2, demand=0.3, patience=1, travel_cost=3, depot_cost=1
)


def test_village_meets_the_independent_figures_and_its_agent_comes_close():
    assert solve_exactly(av_gym.load_scenario("village"), True).cost == pytest.approx(13_811.0, abs=0.05)
    assert optimal_cost("village") == pytest.approx(12_820.3, abs=0.05)
    best, agent = evaluate(["optimal", "ppo"], "village", days=1000)["policies"]
    assert best["saving_ci95"][0] < 100 * (1 - 12_820.3 / 13_811.0) < best["saving_ci95"][1]
    assert agent["saving_pct"] > 0.985 * best["saving_pct"]


def test_it_equals_a_plain_recursion_and_plays_what_that_would():
    blocks, depot = list(np.ndindex(TINY.grid)), TINY.depots[0]
    loops = [
        sum(map(naive.distance, (depot, a, b), (a, b, depot))) if naive.distance(depot, a) <= 1 else None
        for a, b in itertools.permutations(blocks, 2)
    ]

    @cache
    def to_come(minute, due, waiting):
        if waiting is None:
            counts = (sum(asks) for asks in itertools.product((0, 1), repeat=4))
            return sum(0.3**n * 0.7 ** (4 - n) * to_come(minute, due, n) for n in counts) + 1 if minute < 12 else 0
        if waiting == 0:
            return to_come(minute + 1, tuple(max(own - 1, 0) for own in due), None)
        return np.mean([min(choices(minute, due, waiting - 1, loop)) for loop in loops])

    def choices(minute, due, waiting, loop):
        serve = 3 * loop + to_come(minute, tuple(sorted((due[1], loop))), waiting) if loop and due[0] == 0 else np.inf
        return 50 + to_come(minute, due, waiting), serve

    def choose(decision):
        due = tuple(sorted(max(vehicle.free_at - decision["minute"], 0) for vehicle in decision["vehicles"]))
        return np.argmin(choices(decision["minute"], due, len(decision["waiting"]), decision["offers"][0].loop))

    assert optimal_cost(TINY) == pytest.approx(to_come(0, (0, 0), None))
    (score,) = evaluate("optimal", TINY, days=60)["policies"]
    assert score["day_costs"] == [naive.simulate(TINY, TINY.sample_day(i).tolist(), choose)["cost"] for i in range(60)]
    assert score["mean_rejected"] > 0


@pytest.mark.parametrize("own", [{"vehicles": 0}, {"vehicles": 1}, {"demand": 0}], ids=str)
def test_the_smallest_cities_cost_what_is_expected(own):
    scenario = av_gym.load_scenario(TINY, **own)
    (score,) = evaluate("optimal", scenario, days=2000)["policies"]
    assert optimal_cost(scenario) == pytest.approx(score["mean_cost"], rel=0.02)


@pytest.mark.parametrize(
    ("scenario", "named"),
    [
        ("patient", "4 depots"),
        ("hub", "49 vehicles"),
        ("commute", "uneven demand or several classes"),
        ({"depots": 1, "vehicles": 2, "book_ahead": True, "fare_per_minute": 1}, "fares or book_ahead"),
    ],
)
def test_what_it_cannot_solve_is_refused(scenario, named):
    with pytest.raises(ValueError, match=named):
        optimal_cost(scenario)


def test_it_refuses_the_default_observation():
    policy = av_gym.load_policy("optimal", TINY)
    with pytest.raises(ValueError, match="observation='grid'"):
        play_day(gymnasium.make("AVFleet-v0", scenario=TINY), lambda obs: policy.predict(obs)[0], seed=0)
