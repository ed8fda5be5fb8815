"""The paper's experiments."""

from pathlib import Path

import numpy as np
from helpers import ROOT, read_csv

import av_gym
from av_gym._experiments.study import experiments, findings
from av_gym._experiments.study.experiments import ALL_POINTS, Results


def invented(cost):
    cells = {}
    for point in ALL_POINTS:
        costs = cost(point) + np.arange(3.0)
        cells[point] = {"means": {"mean_cost": costs.mean(), "mean_cost_lost_sales": 1.0}, "day_costs": costs}
    return Results("invented", cells)


def spiking_at(demands):
    return invented(
        lambda point: 1e4 * point.demand + 7 * point.depots + 300 * (point.depots == 3 and point.demand in demands)
    )


def test_verdicts_follow_the_data():
    for demands, verdict in (([0.05], findings.HOLDS), ([0.2], findings.ELSEWHERE), ([], findings.FAILS)):
        (spike,) = (finding for finding in findings.judge(spiking_at(demands)) if "spikes" in finding["claim"])
        assert spike["verdict"] == verdict
    for after, answer in (([], "Yes."), ([0.1], "In part."), ([0.1, 0.2], "No.")):
        spike, layout = findings.open_questions(spiking_at([0.1, 0.2]), spiking_at(after))
        assert spike["answer"].startswith(answer)
        assert layout["answer"] == "No."
    reversed_order = invented(lambda point: 1e4 - 7 * point.depots)
    assert "from 1 to 49" in findings.open_questions(spiking_at([]), reversed_order)[1]["answer"]


def test_study_writes_its_files_and_the_manual_has_its_verdicts(cli):
    result = cli("study", "--out", "out", "--heuristic-only")
    manual = (ROOT / "docs/study.md").read_text()
    for finding in result["findings"]:
        assert f"| {finding['claim']} | {finding['verdict']} |" in manual
    figures = sorted(path.stem for path in Path("out").glob("*.png"))
    assert len(figures) == Path("out/index.html").read_text().count("<img") == 9
    assert sorted(path.stem for path in Path("out").glob("*.csv")) == sorted([*figures, "findings"])
    nine = next(row for row in read_csv("out/depots.csv") if row["depots"] == "9")
    assert (
        float(nine["mean_cost"])
        == av_gym.evaluate("heuristic", av_gym.load_scenario("paper", depots=9))["policies"][0]["mean_cost"]
    )
    assert "something other" in cli.error("study", "--out", "out", "--days", 50)


def test_study_with_rejection_answers_the_open_questions(cli, monkeypatch):
    monkeypatch.setattr(experiments, "TUNING_EFFORT", 0.001)
    result = cli("study", "--out", "out", "--days", 3)
    assert [answer["answer"] in Path("out/index.html").read_text() for answer in result["rejection"]] == [True, True]
    heavy = [row for row in read_csv("out/patience_10.csv") if row["policy"] == "priced" and row["demand"] == "0.3"]
    assert min(float(row["saving_pct"]) for row in heavy) > 5
