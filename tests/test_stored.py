"""Files of each format version, as a release wrote them. Never regenerate them: they must always open."""

import pickle
import shutil

import pytest
from helpers import ROOT, read_csv

import av_gym

STORED = ROOT / "tests" / "stored"


def test_scenario_and_demand_file_open():
    scenario = av_gym.load_scenario(STORED / "synthetic-town.toml")
    costs = [
        av_gym.evaluate("heuristic", av_gym.load_scenario(scenario, replay=replay), days=3)["policies"][0]["day_costs"]
        for replay in (False, True)
    ]
    assert costs == [[5796.0, 5276.0, 5576.0], [6122.0, 6080.0, 10642.0]]


def test_agent_opens_and_its_checkpoint_resumes(cli, tmp_path):
    shutil.copytree(STORED / "run", tmp_path / "run")
    assert av_gym.evaluate("run", "run/scenario.toml", days=20)["policies"][0]["mean_cost"] == pytest.approx(
        10217.4, rel=0.01
    )
    (before,) = read_csv("run/progress.csv")
    assert cli("train", "--out", "run", "--resume")["steps"] == 2 * int(before["steps"])
    assert read_csv("run/progress.csv")[0] == before


def test_a_run_of_format_2_opens_and_resumes_its_search(cli, tmp_path):
    shutil.copytree(STORED / "run-2", tmp_path / "run")
    (score,) = av_gym.evaluate("run", "run/scenario.toml", days=20)["policies"]
    assert score["mean_cost"] == pytest.approx(3030, rel=0.01)
    before = read_csv("run/progress.csv")
    assert cli("train", "--out", "run", "--resume")["generations"] == 4
    assert read_csv("run/progress.csv")[:3] == before


def test_an_agent_with_a_learned_price_opens_and_decides_as_it_did():
    for scenario, cost in ((STORED / "synthetic-town.toml", 6028.4), ("patient", 49812.9)):
        (score,) = av_gym.evaluate(STORED / "learned-price", scenario, days=20)["policies"]
        assert score["mean_cost"] == pytest.approx(cost, rel=0.003)


def test_a_scenario_pickled_before_networks_fares_and_booking_is_whole():
    older = av_gym.load_scenario("patient", vehicles=9)
    for name in ("network", "fare_per_minute", "book_ahead"):
        del older.__dict__[name]
    assert pickle.loads(pickle.dumps(older)) == av_gym.load_scenario("patient", vehicles=9)
