"""From what a user calls a policy to the policy."""

import os
from pathlib import Path
from typing import Any

from av_gym import _checks as checks
from av_gym._files import read_json
from av_gym._policies.agent import METADATA, Agent
from av_gym._policies.base import Policy
from av_gym._policies.rules import Coin, heuristic
from av_gym._policies.tuning import TUNED, tuned_rule
from av_gym._policies.user import UserPolicy, import_policy
from av_gym._scenario.derived import fingerprint
from av_gym._scenario.scenario import Scenario
from av_gym._scenario.storage import BUILT_IN, ScenarioLike, load_scenario

RULES = ("heuristic", *TUNED)
AGENTS = ("ppo", "ppo-dispatch", "ppo-generalist", "ppo-dispatch-generalist")
NAMES = ("heuristic", "random", *TUNED, *AGENTS)


def agents_folder() -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "agents" if (package / "agents").is_dir() else package.parent / "agents"


def load_policy(policy: Any, scenario: ScenarioLike | None = None) -> Policy:
    """A policy with `predict`, from a name, an agent's folder, "module:callable", a function or a model.

    "ppo" and "ppo-dispatch" are the agents trained on exactly `scenario` if we ship them, and else the
    generalists; the result's `note` says which. The tuned rules tune themselves to it, or else to `patient`.
    """
    if isinstance(policy, Policy):
        return policy
    if not isinstance(policy, str | os.PathLike):
        return UserPolicy(policy)
    if policy == "heuristic":
        return heuristic()
    if policy == "random":
        return Coin()
    if policy in TUNED:
        return tuned_rule(str(policy), load_scenario("patient" if scenario is None else scenario))
    if policy in AGENTS:
        return _shipped(str(policy), None if scenario is None else load_scenario(scenario))
    if Path(policy).is_dir():
        return Agent.load(policy)
    if Path(policy).is_file():
        raise ValueError(
            f"policy {str(policy)!r} is a file; give an agent's folder. An SB3 .zip can run code when opened, "
            "so load it yourself and pass the model, or name it as module:attribute"
        )
    if ":" in str(policy):
        return import_policy(str(policy))
    if len(Path(policy).parts) > 1:
        raise ValueError(f"the agent's folder {str(policy)!r} does not exist; check the path, or train into it first")
    raise ValueError(
        f"unknown policy {str(policy)!r}: {checks.suggestion(policy, NAMES)}; "
        "or give an agent's folder, or module:callable"
    )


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
        agent = Agent.load(own, name)
        agent.note = f"specialist {own.name}"
        return agent
    agent = Agent.load(agents_folder() / f"{name.removesuffix('-generalist')}-generalist", name)
    if not name.endswith("-generalist"):
        agent.note = "generalist: " + (
            "no specialist was trained on this scenario" if scenario else "no scenario was given"
        )
    return agent
