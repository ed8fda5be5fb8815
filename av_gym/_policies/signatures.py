"""What a user's callable asks for, read from its signature and code."""

import inspect
from contextlib import suppress
from typing import Any

import gymnasium

FOR_ANY = {"action_masks", "env", "info"}
FOR_PREDICT = {*FOR_ANY, "deterministic", "state", "episode_start"}
_READS_STATE = {"snapshot", "action_masks", "redraw", "step", "deepcopy", "dumps"}


def keywords(function: Any, skip: int = 1) -> set[str]:
    """What it asks for after `skip` arguments. A default other than None is the user's own value, and is kept."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # compiled functions have none
        return set()
    asks = {
        own.name
        for own in parameters[skip:]
        if own.default is None or own.default is own.empty or own.name in ("env", "deterministic")
    }
    # A wrapper's **kwargs must pass `deterministic` on to SB3, but plain PPO would refuse masks.
    return asks | {"**", "deterministic"} if any(p.kind is p.VAR_KEYWORD for p in parameters) else asks


def check_arguments(name: str, function: Any, given: set[str]) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:
        return
    try:
        fits = "env" not in signature.bind(None, **dict.fromkeys(given)).arguments.keys() - given
    except TypeError:
        fits = False
    if not fits:
        raise ValueError(
            f"{name} takes {signature}; a policy takes the observation first, and may then ask for "
            f"{', '.join(sorted(FOR_ANY))}"
        )


def watches_own_env(policy: Any) -> bool:
    """Whether it holds an env and calls what reads a day's state: in evaluation that env would stand still."""
    functions = [policy] if inspect.isfunction(policy) else filter(inspect.isfunction, vars(type(policy)).values())
    held, names = list(getattr(policy, "__dict__", {}).values()), set()
    for function in functions:
        if function.__name__ != "__init__":
            names |= set(function.__code__.co_names)
            with suppress(ValueError):  # a variable that is not yet set
                outer = inspect.getclosurevars(function)
                held += [*outer.nonlocals.values(), *outer.globals.values()]
    return bool(names & _READS_STATE) and "reset" not in names and any(isinstance(one, gymnasium.Env) for one in held)
