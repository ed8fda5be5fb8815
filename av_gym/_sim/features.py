"""The default observation, described once. observe.py fills it; the manual's table is tested against it.

Times are in typical loops and money in lost sales (the money unit), so a feature means the same in every city.
"""

from typing import NamedTuple

import numpy as np

CAP = 4.0  # ratios that have no natural bound are cut off here
LONG_CAP = 8.0  # for lengths, which rules must tell apart even when they are long
HORIZONS = (0.1, 0.25, 0.5, 1.0)  # how far ahead returns are counted, in typical loops
NEIGHBOURS = 4
MOST_TYPICAL_LOST_SALES = 3  # the money unit is the highest lost sale, unless fares put that above this


class Feature(NamedTuple):
    name: str
    low: float
    high: float
    meaning: str


def _due(prefix: str, high: float, whose: str, base: str) -> list[Feature]:
    return [
        Feature(f"{prefix}_due_{i + 1}", 0, high, f"vehicles due {whose} within {loops:g} typical loops / {base}")
        for i, loops in enumerate(HORIZONS)
    ]


SHARED = (
    Feature("time_left", 0, 1, "minutes left / minutes in the day"),
    Feature("closing", 0, 1, "minutes left / 4 typical loops"),
    Feature("load", 0, CAP, "vehicle-minutes that this minute's expected requests need / fleet"),
    Feature("load_ahead", 0, CAP, "the same, one typical loop from now"),
    Feature("price", 0, CAP, "fluid price of a typical loop's minutes / money unit"),
    Feature("travel", 0, CAP, "travel cost of a typical loop / money unit"),
    Feature("fleet_grain", 0, 1, "1 / fleet"),
    Feature("pooling", 0, 1, "1 / depots within a typical customer's patience"),
    Feature("fleet_idle", 0, 1, "idle vehicles / fleet"),
    *_due("fleet", 1, "back", "fleet"),
    Feature("backlog", 0, CAP, "minutes until each vehicle is back, summed / (fleet x typical loop)"),
    Feature("depots_empty", 0, 1, "depots with no idle vehicle / depots"),
    Feature("waiting", 0, CAP, "requests still waiting in this minute / (4 x fleet / typical loop)"),
    Feature("ride", 0, LONG_CAP, "the request's ride / typical loop"),
    Feature("patience", 0, CAP, "the request's patience / typical loop"),
)
CANDIDATE = (
    Feature(
        "pickup", 0, CAP, "the customer's wait: the pickup, and any time until a booked vehicle is back / typical loop"
    ),
    Feature("loop", 0, LONG_CAP, "loop / typical loop"),
    Feature("busy", 0, LONG_CAP, "the loop's minutes before closing / typical loop"),
    Feature("margin", -1, 1, "(lost sale - the loop's travel cost) / money unit"),
    Feature("surplus", -CAP, 1, "margin, less the fluid price of the loop's minutes"),
    Feature("depot_scarcity", 0, 1, "1 / idle vehicles at the depot; 0 if there is no such candidate"),
    Feature("depot_idle", 0, CAP, "idle vehicles at the depot / depot size"),
    *_due("depot", CAP, "at the depot", "depot size"),
    Feature("depot_waiting", 0, CAP, "requests still waiting in this minute and nearest to the depot / depot size"),
    Feature("depot_load", 0, CAP, "`load`, for the requests nearest to the depot and its size"),
    Feature("depot_grain", 0, 1, "1 / depot size"),
    Feature("nearby_idle", 0, CAP, f"idle vehicles at the {NEIGHBOURS} nearest other depots / their size"),
    Feature("end_idle", 0, CAP, "`depot_idle` of the depot where the loop ends"),
)
FEATURES = tuple(feature.name for feature in SHARED + CANDIDATE)
SHARED_SIZE, CANDIDATE_SIZE = len(SHARED), len(CANDIDATE)
at = FEATURES.index

# What an observation tells of return times; hiding these is how their worth is measured.
RETURN_TIMES = tuple(name for name in FEATURES if "_due_" in name or name == "backlog")


def size(candidates: int) -> int:
    return SHARED_SIZE + candidates * CANDIDATE_SIZE


def bounds(candidates: int) -> tuple[np.ndarray, np.ndarray]:
    table = np.array([(feature.low, feature.high) for feature in SHARED + CANDIDATE * candidates], np.float32)
    return table[:, 0], table[:, 1]


def present(observations: np.ndarray) -> np.ndarray:
    """(n, candidates) which candidates are real, for a batch of observations."""
    return observations[:, at("depot_scarcity") :: CANDIDATE_SIZE] > 0


def candidate_rows(observations: np.ndarray, real: np.ndarray) -> np.ndarray:
    """The shared features and one candidate's, for each candidate that the mask `real` marks, in its order."""
    env, rank = np.nonzero(real)
    own = observations[:, SHARED_SIZE:].reshape(*real.shape, CANDIDATE_SIZE)
    return np.hstack([observations[env, :SHARED_SIZE], own[env, rank]])
