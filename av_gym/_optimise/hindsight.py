"""The least that a known day could cost with the scenario's own layout."""

from typing import Any

from av_gym import _checks as checks
from av_gym._optimise.model import DayModel
from av_gym._optimise.options import MAX_INTEGER_OPTIONS, MAX_LP_OPTIONS, check_rule, check_size
from av_gym._optimise.search import optimise
from av_gym._scenario.days import check_requests
from av_gym._scenario.limits import MAX_MINUTES
from av_gym._scenario.scenario import Scenario, geography_of
from av_gym._scenario.storage import ScenarioLike, load_scenario


def hindsight_cost(
    scenario: ScenarioLike, requests: Any, exact: bool = False, *, interval: int | None = None, time_limit: float = 300
) -> float:
    """A cost that no policy can beat on this day: the LP bound or, with `exact`, the integer optimum.

    With `interval`, it also bounds policies that move idle vehicles every so many minutes.

    Raises:
        ValueError: the day is too large, or the model does not cover the scenario's return rule.
        TimeoutError: the answer was not proven within `time_limit` seconds.
    """
    city = load_scenario(scenario)
    rows = check_requests(requests, geography_of(city), city.minutes)
    seconds = checks.number("time_limit", time_limit, 0.001)
    check_rule(city, exact)
    if interval is not None and checks.whole("interval", interval, 1, MAX_MINUTES) and exact:
        raise ValueError("the exact optimum does not cover moves; drop exact for the LP bound, or drop interval")
    check_size(city, rows, MAX_INTEGER_OPTIONS if exact else MAX_LP_OPTIONS, interval)
    model = DayModel(city, rows, interval=interval)
    if exact or len(model.options.gain) == 0:
        outcome = optimise(model, seconds)
        if not outcome.optimal:
            raise TimeoutError(
                f"after {seconds:g} s the optimum is only known to lie between {outcome.bound:,.1f} and "
                f"{outcome.cost:,.1f}; raise time_limit, or use the LP bound"
            )
        return outcome.cost
    relaxed = model.program.relax(seconds)
    if not relaxed.optimal:
        raise TimeoutError(f"the LP was not solved within {seconds:g} s; raise time_limit, or shorten the day")
    return relaxed.bound


def check_solvable(scenario: Scenario, requests: Any, interval: int | None = None) -> None:
    """Refuse the bound before any day is played."""
    check_rule(scenario)
    check_size(scenario, check_requests(requests, geography_of(scenario), scenario.minutes), MAX_LP_OPTIONS, interval)
