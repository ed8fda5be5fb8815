"""Finds the best integer answer that a time limit allows, and proves what it can about it."""

import time
from typing import NamedTuple

import numpy as np

from av_gym._optimise.model import Choice, DayModel

_TOLERANCE = 1e-6  # in the program's unit of cost


class Outcome(NamedTuple):
    choice: Choice
    cost: float
    bound: float
    optimal: bool  # proven


def optimise(model: DayModel, seconds: float) -> Outcome:
    program, deadline = model.program, time.monotonic() + seconds
    if len(model.options.gain) == 0:
        return Outcome(model.rounded(None), program.offset, program.offset, True)
    # Branch and bound may find neither a plan nor a bound in time; the relaxation gives both.
    relaxed = program.relax(seconds)
    best, bound = model.rounded(relaxed.values), max(relaxed.bound, _easy_bound(model))
    unit, rounding = program.unit(), 1e-15 * abs(program.offset)
    proven = model.cost(best) - bound <= _TOLERANCE * unit + rounding
    if not proven and time.monotonic() < deadline:
        solution = program.solve(deadline - time.monotonic())
        if solution.values is not None:
            best = min(model.choice(solution.values), best, key=model.cost)
        bound = max(bound, solution.bound)
        slack = 10 * _TOLERANCE * unit * max(1, abs(bound) / unit) ** 0.5 + rounding
        proven = solution.optimal and model.cost(best) - bound <= slack
    cost = model.cost(best)
    return Outcome(best, cost, cost if proven else min(bound, cost), proven)


def _easy_bound(model: DayModel) -> float:
    """Every request served in its cheapest way, as if vehicles and depots were free."""
    best = np.zeros(model.options.request.max() + 1)
    np.maximum.at(best, model.options.request, model.options.gain)
    return float(model.program.offset - best.sum())
