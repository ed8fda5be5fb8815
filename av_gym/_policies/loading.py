"""From what a user calls a policy to the policy."""

import copy
import os
from pathlib import Path
from typing import Any, cast

import numpy as np

from av_gym import _checks as checks
from av_gym._files import read_json
from av_gym._ids import DEFAULT_INTERVAL, REBALANCE
from av_gym._policies import importing
from av_gym._policies.agent import METADATA, Agent
from av_gym._policies.base import Policy, joined
from av_gym._policies.dispatcher import Dispatcher
from av_gym._policies.movers import Even, Mpc
from av_gym._policies.optimal import Optimal
from av_gym._policies.rollouts import COIN
from av_gym._policies.rules import Coin, Rule, heuristic
from av_gym._policies.runs import Seeds, load_agent, load_run
from av_gym._policies.tuning import TUNED, tuned_rule
from av_gym._policies.user import UserPolicy
from av_gym._scenario.derived import fingerprint, recorded_days, without_replay
from av_gym._scenario.limits import MAX_MINUTES
from av_gym._scenario.scenario import Scenario, override
from av_gym._scenario.storage import BUILT_IN, ScenarioLike, load_scenario

RULES = ("heuristic", *TUNED)
_GENERALISTS = ("ppo-generalist", "ppo-dispatch-generalist")
AGENTS = ("ppo", "ppo-dispatch", *_GENERALISTS)
MOVERS = ("even", "mpc", "ppo-rebalance")
NAMES = ("heuristic", "random", *TUNED, *AGENTS, *(f"{name}-v1" for name in _GENERALISTS), "optimal", *MOVERS)
_ELSEWHERE, _MOVES = "trained on another scenario", "moves every"


def agents_folder() -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "agents" if (package / "agents").is_dir() else package.parent / "agents"


def load_policy(
    policy: Any,
    scenario: ScenarioLike | None = None,
    *,
    wrappers: Any = None,
    dispatcher: Any = None,
    interval: int | None = None,
) -> Policy:
    """A policy with `predict`, from a name, an agent's folder, "module:name", "file.py:name", a function or a model.

    "ppo" and "ppo-dispatch" are the agents trained on exactly `scenario` if we ship them, and else the
    generalists; the result's `note` says which. The tuned rules tune themselves to it, or else to `patient`.
    `wrappers` are the Gymnasium wrappers, innermost first, through which `evaluate` lets it play.
    `dispatcher` and `interval` are the arguments of AVRebalance-v0 under which it plays a policy that moves vehicles.
    """
    city = None if scenario is None else load_scenario(scenario)
    found = _find(policy, city, wrappers)
    if wrappers is not None and not isinstance(found, UserPolicy):
        found = UserPolicy(found, wrappers=wrappers)
    if found.env_id == REBALANCE:
        found = _paired(found, dispatcher, interval)
    return found if city is None else _noted(found, city)


def load_dispatcher(dispatcher: Any, scenario: Scenario) -> Dispatcher:
    """What decides on requests between the steps of AVRebalance-v0."""
    named = isinstance(dispatcher, str)
    if (named and dispatcher == "random") or isinstance(dispatcher, Coin):
        return Rule("random", COIN, np.zeros(0))
    found = None if named and dispatcher in (*MOVERS, "optimal") else load_policy(dispatcher, scenario)
    if not isinstance(found, Dispatcher):
        raise ValueError(
            f"dispatcher {checks.shown(dispatcher)} is not one of our rules or agents for requests; "
            f"give an agent's folder, or choose from {', '.join(('random', *RULES, *AGENTS))}"
        )
    return found


def _paired(policy: Policy, dispatcher: Any, interval: int | None) -> Policy:
    """A copy that plays under these arguments, where they are given, and whose note states both."""
    asked = {name: own for name, own in (("dispatcher", dispatcher), ("interval", interval)) if own is not None}
    policy = copy.copy(policy)
    policy.pairing = {**policy.pairing, **asked}
    if isinstance(policy, Seeds):
        policy.agents = {
            name: cast(Agent, _paired(agent, dispatcher, interval)) for name, agent in policy.agents.items()
        }
    kwargs = {"dispatcher": "heuristic", "interval": DEFAULT_INTERVAL, **policy.env_kwargs, **policy.pairing}
    every, partner = checks.whole("interval", kwargs["interval"], 1, MAX_MINUTES), kwargs["dispatcher"]
    notes = [note for note in policy.note.split("; ") if not note.startswith(_MOVES)]
    span = f"{every} minutes" if every > 1 else "minute"
    how = f"{_MOVES} {span}, with {getattr(partner, 'name', partner)} for the requests"
    policy.note = joined(*notes, how)
    return policy


def load_afresh(policy: Any, scenario: Scenario, dispatcher: Any = None, interval: int | None = None) -> Policy:
    """As in a new process: a user's module keeps no memory from the tasks that this one did before."""
    if isinstance(policy, str) and importing.is_reference(policy):
        policy = UserPolicy(importing.find(policy, fresh=True), policy)
    return load_policy(policy, scenario, dispatcher=dispatcher, interval=interval)


def is_ours(policy: Any) -> bool:
    """Whether it is a rule or an agent, which are made for the bare environment."""
    if isinstance(policy, str | os.PathLike):
        return not importing.is_reference(str(policy))
    return isinstance(policy, Policy) and not isinstance(policy, UserPolicy)


def _find(policy: Any, scenario: Scenario | None, wrappers: Any) -> Policy:
    if isinstance(policy, UserPolicy) and wrappers is not None:
        return UserPolicy(policy.source, policy.name, wrappers)
    if isinstance(policy, Policy):
        return policy
    if not isinstance(policy, str | os.PathLike):
        return UserPolicy(policy, wrappers=wrappers)
    if policy == "heuristic":
        return heuristic()
    if policy == "random":
        return Coin()
    if policy in TUNED:
        return tuned_rule(str(policy), scenario or load_scenario("patient"))
    if policy in AGENTS:
        return _shipped(str(policy), scenario)
    if policy in (*MOVERS, "optimal"):
        return _for_scenario(str(policy), scenario)
    if Path(policy).is_dir():
        return load_run(policy)
    if Path(policy).is_file():
        raise ValueError(
            f"policy {str(policy)!r} is a file; give an agent's folder, or file.py:name. An SB3 .zip can run code "
            "when opened, so load it yourself and pass the model, or name it as file.py:name"
        )
    if policy in shipped_names():
        return load_agent(agents_folder() / policy, str(policy))
    if importing.is_reference(str(policy)):
        return UserPolicy(importing.find(str(policy)), str(policy), wrappers)
    if len(Path(policy).parts) > 1:
        raise ValueError(f"the agent's folder {str(policy)!r} does not exist; check the path, or train into it first")
    raise ValueError(
        f"unknown policy {str(policy)!r}: {checks.suggestion(policy, NAMES)}; "
        "or give an agent's folder, module:callable or file.py:callable"
    )


def _for_scenario(name: str, scenario: Scenario | None) -> Policy:
    if name == "even":
        return Even()
    if scenario is None:
        raise ValueError(f"{name} is made for one scenario; pass it, as in load_policy({name!r}, scenario)")
    if name == "optimal":
        return Optimal(scenario)
    if name == "mpc":
        return Mpc(scenario)
    if _specialist(name, scenario) is None:
        shipped = [own.removeprefix(f"{name}-") for own in shipped_names() if own.startswith(name)]
        raise ValueError(
            f"{name} ships only for {' and '.join(shipped)}, unchanged. Train one for this scenario, and give its "
            f"folder as the policy: av-gym train --env {REBALANCE} --scenario SCENARIO --out runs/moves"
        )
    return _shipped(name, scenario)


def shipped_names() -> list[str]:
    """Each shipped agent's folder is a name too."""
    return sorted(path.parent.name for path in agents_folder().glob(f"*/{METADATA}"))


def all_names() -> list[str]:
    return [*NAMES, *shipped_names()]


def _noted(policy: Policy, scenario: Scenario) -> Policy:
    """The policy, or a copy whose note says truly whether it was trained on another scenario."""
    if policy.trained_on is None:
        return policy
    # Training never replays, so that setting makes no other scenario.
    same = [without_replay(scenario), *([override(scenario, replay=True)] if recorded_days(scenario) else [])]
    notes = [note for note in policy.note.split("; ") if note != _ELSEWHERE]
    note = joined(*notes, "" if policy.trained_on in map(fingerprint, same) else _ELSEWHERE)
    if note != policy.note:
        policy = copy.copy(policy)
        policy.note = note
    return policy


def check_policy(policy: Any) -> None:
    """Refuse a wrong policy at once, before any other is tuned or played."""
    if not (isinstance(policy, str) and policy in NAMES):
        load_policy(policy)


def _specialist(name: str, scenario: Scenario) -> Path | None:
    # With one depot there is nothing to choose, so the accept-or-reject specialist is the dispatch one too.
    kinds = [name, "ppo"] if name == "ppo-dispatch" and len(scenario.depots) == 1 else [name]
    for own in (agents_folder() / f"{kind}-{built_in}" for kind in kinds for built_in in BUILT_IN):
        if (own / METADATA).is_file() and read_json(own / METADATA)["scenario"] == fingerprint(scenario):
            return own
    return None


def _shipped(name: str, scenario: Scenario | None) -> Agent:
    if scenario is not None and (own := _specialist(name, scenario)):
        agent = load_agent(own, name)
        agent.note = f"specialist {own.name}"
        return agent
    if name in _GENERALISTS:
        return Agent.load(agents_folder() / name, name)
    agent = Agent.load(agents_folder() / f"{name}-generalist", name)
    reason = "no specialist was trained on this scenario" if scenario else "no scenario was given"
    agent.note = f"generalist: {reason}, so {name}-generalist plays"
    return agent
