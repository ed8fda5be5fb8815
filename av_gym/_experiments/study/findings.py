"""The paper's findings as tests on the data. "Cheaper" means with the paired 95% interval clear of zero."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from av_gym._experiments.study.experiments import DEMANDS, DEPOT_COSTS, LAYOUTS, STATED_DEMAND, Point, Results

HOLDS, FAILS, ELSEWHERE = "holds", "does not hold", "holds under other settings"
Evidence = tuple[bool, str]


class Finding(NamedTuple):
    claim: str
    test: str
    check: Callable[[Results, float], Evidence]
    by_demand: bool = True  # whether it can be tried at other demands


def _listed(values: np.ndarray) -> str:
    return "; ".join(f"{value:,.0f}" for value in values)


def _depots_cost(data: Results, _: float) -> Evidence:
    patient = range(1, 11)
    costs = np.array([[data.by_layout(patience=p, depot_cost=cost) for p in patient] for cost in DEPOT_COSTS])
    true = ((costs.argmin(axis=2) == 0) & (costs.argmax(axis=2) == len(LAYOUTS) - 1)).sum(axis=1)
    counts = ", ".join(f"{count} at depot cost {cost}" for count, cost in zip(true, DEPOT_COSTS, strict=True))
    return bool((true == len(patient)).all()), f"of 10 patience levels, true for {counts}"


def _patience_costs(data: Results, _: float) -> Evidence:
    dearer = sum(data.cheaper(Point(n, 1, depot_cost=5), Point(n, 10, depot_cost=5)) for n in LAYOUTS)
    return dearer == len(LAYOUTS), f"true for {dearer} of {len(LAYOUTS)} layouts"


def _fewer_lost(data: Results, _: float) -> Evidence:
    lost = data.by_layout("cost_lost_sales", patience=1, depot_cost=5)
    least = LAYOUTS[lost.argmin()]
    return least == 49, f"{lost[0]:,.0f} with one depot, {lost[-1]:,.0f} with 49; least with {least}"


def _diminishing(data: Results, demand: float) -> Evidence:
    one, nine, *more = data.by_layout(demand=demand)[[0, -3, -2, -1]]
    return one > nine and max(abs(cost - nine) for cost in more) < 0.1 * (
        one - nine
    ), f"1, 9, 25 and 49 depots cost {_listed(np.array([one, nine, *more]))}"


def _by_demand(data: Results, measure: str = "cost") -> np.ndarray:
    return np.array([data.by_layout(measure, demand=demand) for demand in DEMANDS])


def _demand_costs(data: Results, _: float) -> Evidence:
    rising = int((np.diff(_by_demand(data), axis=0) > 0).all(axis=0).sum())
    return rising == len(LAYOUTS), f"true for {rising} of {len(LAYOUTS)} layouts"


def _linear_hub(data: Results, _: float) -> Evidence:
    steps = np.diff(_by_demand(data), axis=0)
    growth = steps[-1] / steps[0]
    one, others = growth[0], growth[1:]
    text = f"the ratio is {one:.2f} for one depot, and {others.min():.2f} to {others.max():.2f} for the others"
    return bool(one < 1.25 < others.min()), text


def _converge(data: Results, _: float) -> Evidence:
    costs = _by_demand(data)
    spread = np.ptp(costs, axis=1) / costs.mean(axis=1)
    return bool(spread[-1] < spread[0] / 2), f"from {spread[0]:.0%} to {spread[-1]:.0%}"


def _lost_share(data: Results, _: float) -> Evidence:
    share = _by_demand(data, "cost_lost_sales") / _by_demand(data)
    return bool(
        (share[-1] > share[0]).all()
    ), f"the mean share goes from {share[0].mean():.0%} to {share[-1].mean():.0%}"


def _patience_saves(data: Results, demand: float) -> Evidence:
    cheaper = sum(data.cheaper(Point(n, 10, demand), Point(n, 0, demand)) for n in LAYOUTS)
    return cheaper == len(LAYOUTS), f"true for {cheaper} of {len(LAYOUTS)} layouts"


def _spread_out(data: Results, demand: float) -> Evidence:
    falls = all(data.cheaper(Point(more, 0, demand), Point(n, 0, demand)) for n, more in itertools.pairwise(LAYOUTS))
    costs = data.by_layout(patience=0, demand=demand)
    return falls, f"{costs[0]:,.0f} with one depot, {costs[-1]:,.0f} with 49"


def _pooling_wins(data: Results, demand: float) -> Evidence:
    wins = all(data.cheaper(Point(1, 10, demand), Point(n, 10, demand)) for n in LAYOUTS[1:])
    costs = data.by_layout(patience=10, demand=demand)
    rival = 1 + costs[1:].argmin()
    return wins, f"one depot costs {costs[0]:,.0f}; the best other, {LAYOUTS[rival]} depots, {costs[rival]:,.0f}"


def spike(data: Results, demand: float) -> Evidence:
    costs = data.by_layout(patience=10, demand=demand)
    peak = Point(LAYOUTS[1 + costs[1:4].argmax()], 10, demand)
    found = all(data.cheaper(Point(n, 10, demand), peak) for n in (1, 5))
    return found, f"1 to 5 depots cost {_listed(costs[:5])}"


def _rises_again(data: Results, demand: float) -> Evidence:
    five, seven, most = (Point(n, 10, demand) for n in (5, 7, 49))
    costs = np.array([data.mean(point) for point in (five, seven, most)])
    return data.cheaper(seven, five) and data.cheaper(seven, most), f"5, 7 and 49 depots cost {_listed(costs)}"


FINDINGS = (
    Finding(
        "When depots cost money, one is cheapest and 49 are dearest",
        "First table, at each patience and depot cost",
        _depots_cost,
        False,
    ),
    Finding(
        "With the first table's costs, patience raises the cost",
        "Patience 1 is cheaper than 10, for every layout",
        _patience_costs,
        False,
    ),
    Finding(
        "Impatient customers are lost least with 49 depots",
        "First table, patience 1: lost-sale cost is least with 49 depots",
        _fewer_lost,
        False,
    ),
    Finding(
        "Returns diminish after nine depots",
        "Beyond 9 depots, cost moves by under a tenth of its fall from 1 to 9",
        _diminishing,
    ),
    Finding("Cost rises with demand", "At every step from 5% to 30%, for every layout", _demand_costs, False),
    Finding(
        "Cost grows linearly with demand for one depot, and faster for the others",
        "The last step of cost over the first is under 1.25 for one depot, and over it for all others",
        _linear_hub,
        False,
    ),
    Finding(
        "Layouts converge as demand rises",
        "The range of costs over their mean at least halves from 5% to 30%",
        _converge,
        False,
    ),
    Finding(
        "Lost sales become a larger part of the cost as demand rises",
        "Their share is higher at 30% than at 5%, for every layout",
        _lost_share,
        False,
    ),
    Finding("Patience lowers the cost", "Patience 10 is cheaper than 0, for every layout", _patience_saves),
    Finding("At patience 0, spreading out always pays", "Each layout is cheaper than the one before it", _spread_out),
    Finding("At patience 10, one central depot is cheapest", "It is cheaper than every other layout", _pooling_wins),
    Finding(
        "At patience 10, cost spikes at 2 to 4 depots",
        "Both 1 and 5 depots are cheaper than the dearest of 2, 3 and 4",
        spike,
    ),
    Finding(
        "At patience 10, cost falls from 5 to 7 depots and then rises",
        "7 depots are cheaper than both 5 and 49",
        _rises_again,
    ),
)


def _percentages(demands: list[float]) -> str:
    return ", ".join(f"{demand:.0%}" for demand in demands) or "none"


def judge(data: Results) -> list[dict[str, str]]:
    verdicts = []
    for finding in FINDINGS:
        holds, evidence = finding.check(data, STATED_DEMAND)
        others = [] if holds or not finding.by_demand else [d for d in DEMANDS if finding.check(data, d)[0]]
        if others:
            there = finding.check(data, others[0])[1]
            evidence = f"at 5% demand, {evidence}. It holds at {_percentages(others)}: at {others[0]:.0%}, {there}"
        verdict = HOLDS if holds else ELSEWHERE if others else FAILS
        verdicts.append({"claim": finding.claim, "verdict": verdict, "test": finding.test, "evidence": evidence})
    return verdicts


def open_questions(heuristic: Results, rejecting: Results) -> list[dict[str, str]]:
    before, after = ([d for d in DEMANDS if spike(data, d)[0]] for data in (heuristic, rejecting))
    stays = [demand for demand in before if demand in after]
    verdict = (
        "There is none to remove." if not before else "Yes." if not stays else "No." if stays == before else "In part."
    )
    spikes = f"The heuristic has it at {_percentages(before)} demand, and the priced rule at {_percentages(after)}."
    if before:
        spikes += f" At {before[0]:.0%} with rejection, {spike(rejecting, before[0])[1]}."

    changes = []
    for patience, demand in itertools.product((3, 10), DEMANDS):
        old, new = (data.cheapest(patience=patience, demand=demand) for data in (heuristic, rejecting))
        if rejecting.cheaper(Point(new, patience, demand), Point(old, patience, demand)):
            changes.append(f"from {old} to {new} at patience {patience} and demand {demand:.0%}")
    moved = (
        f"Yes, in {len(changes)} of {2 * len(DEMANDS)} settings. The best number of depots goes {'; '.join(changes)}."
    )
    return [
        {"question": "Does strategic rejection remove the spike at 2 to 4 depots?", "answer": f"{verdict} {spikes}"},
        {"question": "Does it change the best layout?", "answer": moved if changes else "No."},
    ]
