"""The paper's experiments."""

import html
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, read_csv

import av_gym
from av_gym._experiments.store import Store
from av_gym._experiments.study import experiments, ties, verdicts
from av_gym._experiments.study.experiments import ALL_POINTS, LAYOUTS, Point, Results
from av_gym._experiments.study.verdicts import ELSEWHERE, FAILS, HOLDS, INCONCLUSIVE
from av_gym._parallel import Workers


def invented(cost):
    """Two tied layouts at every point, which cost `cost(point, tie)` on three days."""

    def cell(point, tie):
        return {"day_costs": cost(point, tie) + np.arange(3.0), "day_lost_sales": np.ones(3)}

    return Results("invented", {point: [cell(point, 0), cell(point, 1)] for point in ALL_POINTS})


def spiking_at(demands, heights=(300, 300)):
    return invented(
        lambda p, tie: 1e4 * p.demand + 7 * p.depots + np.multiply(heights[tie], p.depots == 3 and p.demand in demands)
    )


@pytest.mark.parametrize(
    ("demands", "heights", "verdict"),
    [
        ([0.05], (300, 300), HOLDS),
        ([0.2], (300, 200), ELSEWHERE),
        ([], (300, 300), FAILS),
        ([0.05], (300, 0), INCONCLUSIVE),  # only the placed layout spikes
        ([0.2], (0, 300), INCONCLUSIVE),  # only a tied one does
        ([0.05], ([900, -300, 300],) * 2, INCONCLUSIVE),  # the mean spikes, but the days disagree
    ],
)
def test_verdicts_follow_the_days_and_the_ties(demands, heights, verdict):
    (spike,) = (own for own in verdicts.judge(spiking_at(demands, heights)) if "spikes" in own["claim"])
    assert spike["verdict"] == verdict


def test_answers_follow_the_days_and_the_ties():
    for after, answer in (([], "Yes."), ([0.1], "In part."), ([0.1, 0.2], "No.")):
        spike, layout = verdicts.open_questions(spiking_at([0.1, 0.2]), spiking_at(after))
        assert spike["answer"].startswith(answer)
        assert layout["answer"] == "No."
    assert verdicts.open_questions(spiking_at([0.1]), spiking_at([0.1], (0, 300)))[0]["answer"].startswith("Incon")
    for tied, answer in ((1, "from 1 to 49"), (-1, "Inconclusive")):
        falling = invented(lambda p, tie, tied=tied: 1e4 - 7 * p.depots * (tied if tie else 1))
        assert answer in verdicts.open_questions(spiking_at([]), falling)[1]["answer"]


def test_ties_equal_brute_force_and_start_with_the_placed_layout():
    blocks = list(itertools.product(range(7), repeat=2))
    distances = np.abs(np.array(blocks)[:, None] - blocks).sum(axis=2)
    for depots in (1, 2, 3):
        layouts = np.array(list(itertools.combinations(range(49), depots)))
        totals = distances[layouts].min(axis=1).sum(axis=1)
        best = {tuple(blocks[i] for i in layout) for layout in layouts[totals == totals.min()]}
        assert set(ties.played_layouts(depots)) == best
    assert [len(ties.tied_layouts(depots)) for depots in range(1, 8)] == [1, 14, 12, 8, 4, 40, 48]
    for depots in LAYOUTS:
        played = ties.played_layouts(depots)
        assert played[0] == av_gym.load_scenario("paper", depots=depots).depots
        assert {len(set(layout)) for layout in played} == {depots}
        assert len({distances[[blocks.index(b) for b in layout]].min(axis=0).sum() for layout in played}) == 1


def test_tied_two_depot_layouts_lie_on_both_sides_of_one_depot(monkeypatch):
    one, two = Point(1, 10, 0.1), Point(2, 10, 0.1)
    monkeypatch.setattr(experiments, "ALL_POINTS", [one, two])
    data = Results.compute("heuristic", 100, 0, Store(None), Workers(1))
    costs = data.days(two).mean(axis=1).round()
    assert (len(costs), costs.min(), costs.max()) == (14, 52_718, 56_310)
    assert data.cheaper(two, one).name == data.cheaper(one, two).name == "UNSETTLED"


def test_a_small_study_writes_its_files_and_does_not_contradict_the_manual(cli, monkeypatch):
    monkeypatch.setattr(experiments, "TUNING_EFFORT", 0.001)
    monkeypatch.setattr(ties, "MOST_PLAYED", 2)
    result = cli("study", "--out", "out", "--days", 8, "--jobs", 1)
    manual, page = (ROOT / "docs/study.md").read_text(), Path("out/index.html").read_text()
    agreed = [f"| {own['claim']} | {own['verdict']} |" in manual for own in result["findings"]]
    assert sum(agreed) >= 10
    for own, agrees in zip(result["findings"], agreed, strict=True):
        assert agrees or own["verdict"] == INCONCLUSIVE or f"| {own['claim']} | {INCONCLUSIVE} |" in manual
    assert [html.escape(own["answer"]) in page for own in result["rejection"]] == [True, True]
    figures = sorted(path.stem for path in Path("out").glob("*.png"))
    assert len(figures) == page.count("<img") == 10
    assert sorted(path.stem for path in Path("out").glob("*.csv")) == sorted([*figures, "findings"])
    tie = [row for row in read_csv("out/ties.csv") if (row["depots"], row["policy"]) == ("9", "heuristic")][-1]
    city = av_gym.load_scenario("paper", depots=json.loads(tie["layout"]), patience=10, demand=0.3)
    assert float(tie["mean_cost"]) == av_gym.evaluate("heuristic", city, 8)["policies"][0]["mean_cost"]
    heavy = [row for row in read_csv("out/patience_10.csv") if row["policy"] == "priced" and row["demand"] == "0.3"]
    assert min(float(row["saving_pct"]) for row in heavy) > 5
    assert "something other" in cli.error("study", "--out", "out", "--days", 50)
