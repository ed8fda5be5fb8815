"""Checks of users' values. Each raises a ValueError that names the value and what is accepted."""

import difflib
import math
import reprlib
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np


def shown(value: object) -> str:
    """A value as it should appear in a message: short, and without NumPy's type names."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def whole(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, not {shown(value)}")
    return int(value)


def number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= min(high, 1e300):  # type: ignore[operator]
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be a finite number {limits}, not {shown(value)}")
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {shown(value)}")
    return bool(value)


def items(name: str, value: Any, length: int, what: str) -> list[Any]:
    if not is_list(value) or len(value) != length:
        raise ValueError(f"{name} must be {what}, not {shown(value)}")
    return list(value)


def suggestion(word: object, known: Collection[str]) -> str:
    close = difflib.get_close_matches(str(word), list(known), n=1)
    return (f"did you mean {close[0]!r}? " if close else "") + "Choose from " + ", ".join(known)


def one_of(name: str, value: object, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"unknown {name} {shown(value)}: {suggestion(value, known)}")
    return value


def known_keys(name: str, keys: Iterable[object], known: Collection[str]) -> None:
    for key in keys:
        one_of(name, key, known)
