"""The shipped agents."""

import json

import pytest
from helpers import REFERENCE, ROOT, python

import av_gym
from av_gym._policies.tuning import tuned_rule
from av_gym._scenario.derived import fingerprint
from av_gym._training import cities
from av_gym._training.run_folder import open_run

FOLDERS = sorted(path for path in (ROOT / "agents").iterdir() if path.is_dir())
each_agent = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


def scores(folder):
    return json.loads((folder / "scores.json").read_text())["test"]


@each_agent
def test_one_call_in_a_fresh_process_reaches_the_published_score(folder):
    name = "patient" if "patient" in scores(folder) else next(iter(scores(folder)))
    first = scores(folder)[name]["first"]
    code = f"""
import sys, av_gym
print(av_gym.evaluate([av_gym.load_policy({str(folder)!r})], {name!r}, {first["days"]})["policies"][0]["mean_cost"])
assert "torch" not in sys.modules
"""
    # Another machine's rounding may flip a close decision, after which the day goes differently.
    assert float(python(code)) == pytest.approx(first["mean_cost"], rel=0.003)


@pytest.mark.parametrize("name", REFERENCE)
def test_specialists_match_the_reference_rules(name):
    for agent, rule in (("ppo", "priced"), ("ppo-dispatch", "priced-dispatch")):
        folder = ROOT / "agents" / av_gym.load_policy(agent, name).note.removeprefix("specialist ")
        saving = scores(folder)[name]["saving_pct"]
        assert saving >= max(REFERENCE[name][rule] - 0.2, -0.1)
        assert f"| {saving:z.2f} ±" in (ROOT / "docs/results.md").read_text("utf-8")


GENERALISTS = pytest.mark.parametrize(
    ("agent", "rule"), [("ppo-generalist", "priced"), ("ppo-dispatch-generalist", "priced-dispatch")]
)


@GENERALISTS
def test_generalists_are_within_a_point_of_the_reference_rules(agent, rule):
    saved = scores(ROOT / "agents" / agent)
    assert min(saved[name]["saving_pct"] - own[rule] for name, own in REFERENCE.items()) > -1


@GENERALISTS
def test_generalists_keep_up_with_the_rule_in_towns_that_they_never_saw(agent, rule):
    for town in cities.draw_towns(cities.TEST, 2):
        ours, tuned = av_gym.evaluate([agent, tuned_rule(rule, town, 0.02)], town, days=6)["policies"]
        assert ours["saving_pct"] > max(tuned["saving_pct"] - 1, -0.1)


@each_agent
def test_a_folder_has_its_recipe_and_only_plain_data(folder):
    assert sorted(file.name for file in folder.iterdir()) == ["agent.json", "recipe.toml", "scores.json", "weights.npz"]
    run, agent = open_run(folder), av_gym.load_policy(folder)
    assert (agent.env_id, agent.hidden) == (run.recipe.env, run.recipe.hidden)
    assert agent.metadata["scenario"] == (run.scenario and fingerprint(run.scenario))
    assert json.loads((folder / "scores.json").read_text())["training"]["steps"] == run.recipe.total_steps
    assert not any("/" in file.read_text() for file in folder.iterdir() if file.suffix != ".npz")


def test_all_agents_together_are_small():
    assert len(FOLDERS) == 20
    assert sum(file.stat().st_size for folder in FOLDERS for file in folder.iterdir()) < 5_000_000
