"""Which cells the study plays."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from av_gym._evaluation.scores import paired_saving
from av_gym._experiments.cells import Cell, compute_all, result_columns
from av_gym._experiments.store import Store
from av_gym._parallel import Workers
from av_gym._scenario.scenario import Scenario
from av_gym._scenario.storage import load_scenario

LAYOUTS = (1, 2, 3, 4, 5, 6, 7, 9, 25, 49)
DEMANDS = (0.05, 0.10, 0.15, 0.20, 0.25, 0.30)
DEPOT_COSTS = (5, 10, 15)
STATED_DEMAND, STATED_PATIENCE = 0.05, 3
HEURISTIC, REJECTING = "heuristic", "priced"
TUNING_EFFORT = 0.12  # some 250 scenarios are tuned for


class Point(NamedTuple):
    """The paper's second parameter table or, with a depot cost, its first."""

    depots: int
    patience: int = STATED_PATIENCE
    demand: float = STATED_DEMAND
    depot_cost: int = 0

    def scenario(self) -> Scenario:
        costs = {"lost_sale_cost": 5, "travel_cost": 5} if self.depot_cost else {}
        return load_scenario("paper", **self._asdict(), **costs)


def points(patience: Any = (STATED_PATIENCE,), demand: Any = (STATED_DEMAND,), depot_cost: Any = (0,)) -> list[Point]:
    return list(itertools.starmap(Point, itertools.product(LAYOUTS, patience, demand, depot_cost)))


FIRST_TABLE = points(range(1, 11), depot_cost=DEPOT_COSTS)
# Patience 0 and 10 are also played at other demands, to see under which settings a finding holds.
ALL_POINTS = list(dict.fromkeys(FIRST_TABLE + points(range(11)) + points((0, STATED_PATIENCE, 10), DEMANDS)))


class Results:
    """One policy's result at every point."""

    def __init__(self, policy: str, cells: dict[Point, dict[str, Any]]) -> None:
        self.policy, self.cells = policy, cells

    @classmethod
    def compute(cls, policy: str, days: int, seed: int, store: Store, workers: Workers) -> "Results":
        cells = [Cell(point.scenario(), policy, days, seed, TUNING_EFFORT) for point in ALL_POINTS]
        return cls(policy, dict(zip(ALL_POINTS, compute_all(cells, store, workers, policy), strict=True)))

    def mean(self, point: Point, measure: str = "cost") -> float:
        return self.cells[point]["means"][f"mean_{measure}"]

    def by_layout(self, measure: str = "cost", **settings: Any) -> np.ndarray:
        return np.array([self.mean(Point(depots, **settings), measure) for depots in LAYOUTS])

    def cheapest(self, **settings: Any) -> int:
        return LAYOUTS[self.by_layout(**settings).argmin()]

    def cheaper(self, point: Point, other: Point) -> bool:
        """Whether `point` costs less than `other`, with the paired 95% interval clear of zero."""
        interval = paired_saving(self.cells[point]["day_costs"], self.cells[other]["day_costs"])["saving_ci95"]
        return bool(interval and interval[0] > 0)

    def rows(self, chosen: list[Point], baseline: "Results") -> list[dict[str, Any]]:
        return [
            {**point._asdict(), "policy": self.policy, **result_columns(self.cells[point], baseline.cells[point])}
            for point in chosen
        ]
