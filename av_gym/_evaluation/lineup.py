"""Who plays, and under what names."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from av_gym import _checks as checks
from av_gym._evaluation.own_loop import make_env
from av_gym._ids import REBALANCE
from av_gym._policies.base import Policy
from av_gym._policies.loading import check_policy, is_ours, load_policy
from av_gym._policies.user import UserPolicy, name_of
from av_gym._scenario.scenario import Scenario


class Lineup(NamedTuple):
    policies: dict[str, Policy]  # with the baseline
    asked: list[str]
    baseline: str


def named_policies(policies: Any) -> dict[str, Any]:
    """Users' policies by the name that a report gives them, checked but not yet tuned."""
    named = _named(policies)
    for policy in named.values():
        check_policy(policy)
    return named


def line_up(policies: Any, baseline: Any, wrappers: Any, scenario: Scenario, **pairing: Any) -> Lineup:
    """Load each once. Users' own come first, so that a wrong one is refused before any rule is tuned."""
    named = _named(policies)
    asked, base = list(named), add_baseline(named, baseline)
    own = {name: policy for name, policy in named.items() if not is_ours(policy)}
    if wrappers is not None and not own:
        raise ValueError(
            "wrappers are for your own policies, and there is none; to wrap one of ours, "
            "pass load_policy(name, scenario, wrappers=...) as the policy"
        )
    loaded = {}
    for name, policy in own.items():
        wrapped = isinstance(policy, UserPolicy) and policy.has_wrappers
        loaded[name] = load_policy(policy, scenario, wrappers=None if wrapped else wrappers, **pairing)
        if not loaded[name].wrappers:  # making a wrapper may have effects, so that is done once
            make_env(loaded[name], scenario)
    for name in named.keys() - own.keys():
        check_policy(named[name])
    loaded = {name: loaded.get(name) or load_policy(named[name], scenario, **pairing) for name in named}
    movers = [policy for policy in loaded.values() if policy.env_id == REBALANCE]
    if not movers and (given := [name for name, value in pairing.items() if value is not None]):
        raise ValueError(
            f"{given[0]} is for policies that move vehicles, and there is none; add one, such as even or mpc"
        )
    for policy in movers:
        if not isinstance(policy, UserPolicy):
            make_env(policy, scenario)
    return Lineup(loaded, asked, base)


def _named(policies: Any) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        named = {str(name): policy for name, policy in policies.items()}
    else:
        named = {}
        for policy in policies if checks.is_list(policies) else [policies]:
            name = stem = str(policy) if isinstance(policy, str | os.PathLike) else name_of(policy)
            copies = 1
            while name in named:
                name = f"{stem} ({(copies := copies + 1)})"
            named[name] = policy
    if not named:
        raise ValueError("policies is empty; name at least one, such as 'heuristic'")
    return named


def add_baseline(named: dict[str, Any], baseline: Any) -> str:
    """The baseline's name in `named`, to which it is added if it is not there."""
    for name, policy in named.items():
        if policy is baseline or (isinstance(baseline, str) and baseline in (name, policy)):
            return name
    (name,) = _named([baseline])
    name += " (baseline)" * (name in named)
    named[name] = baseline
    return name
