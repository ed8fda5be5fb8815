"""Scenarios by name and in TOML files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from av_gym import _checks as checks
from av_gym._files import PathLike, check_format, check_output, read_toml, write_toml
from av_gym._scenario.demand import Demand
from av_gym._scenario.embedding import embedded
from av_gym._scenario.scenario import (
    SETTINGS,
    Scenario,
    check_names,
    merged_settings,
    overridden,
    override,
    settings_of,
)

FORMAT = 1
BENCHMARKS = ("paper", "patient", "rush", "hub", "mixed", "overload")
BUILT_IN = (*BENCHMARKS, "commute", "metro")
_MOST_INLINE_FLOWS = 200

ScenarioLike = Scenario | PathLike | Mapping[str, Any]


def load_scenario(scenario: ScenarioLike = "patient", **overrides: Any) -> Scenario:
    """A scenario from a built-in name, a TOML file, a dict of settings or another scenario, then overrides."""
    check_names(overrides)
    if isinstance(scenario, Scenario):
        return override(scenario, **overrides) if overrides else scenario
    if isinstance(scenario, Mapping):
        check_names(scenario)
        return overridden(scenario, overrides)
    if not isinstance(scenario, str | os.PathLike):
        raise ValueError(f"scenario must be a name, a TOML path or a Scenario, not {checks.shown(scenario)}")
    stored = _read(scenario, Path())
    try:
        return overridden(stored, overrides)
    except ValueError as error:
        raise error if scenario in BUILT_IN else ValueError(f"{scenario}: {error}") from None


def _read(name: PathLike, folder: Path, children: tuple[Path, ...] = ()) -> dict[str, Any]:
    """The settings of a built-in scenario or a file, on top of those of its base."""
    path = Path(__file__).parent / "builtin" / f"{name}.toml" if name in BUILT_IN else folder / name
    if not path.is_file():
        what = f"the base of {children[-1]}," if children else "scenario"
        raise ValueError(f"{what} {str(name)!r} is neither a file nor built in: {checks.suggestion(name, BUILT_IN)}")
    if path.resolve() in (child.resolve() for child in children):
        raise ValueError(f"{path} is its own base, by way of {children[-1]}; start from another scenario")
    stored = read_toml(path)
    check_format(path, stored.pop("format", FORMAT), FORMAT)
    checks.known_keys(f"setting in {path}:", stored, (*SETTINGS, "base"))
    if isinstance(stored.get("demand"), str):
        stored["demand"] = path.parent / stored["demand"].replace("\\", "/")
    if "base" not in stored:
        return stored
    if not isinstance(base := stored.pop("base"), str):
        raise ValueError(f"base in {path} must be a built-in name or a TOML file, not {checks.shown(base)}")
    return merged_settings(_read(base.replace("\\", "/"), path.parent, (*children, path)), stored)


def as_json(value: Any) -> Any:
    """A scenario, or settings, as values that JSON can hold and `load_scenario` reads back."""
    if isinstance(value, Scenario):
        value = {name: setting for name, setting in settings_of(value).items() if setting is not None}
    if isinstance(value, Demand):
        return embedded(value) if _needs_file(value) else value.to_settings()
    if isinstance(value, Mapping):
        return {as_json(key): as_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _needs_file(demand: Demand) -> bool:
    return len(demand.flows) > _MOST_INLINE_FLOWS or len(demand.day_sizes) > 0


def demand_path(path: PathLike) -> Path:
    """Where the demand of the scenario file at `path` goes, if it needs a file of its own."""
    return Path(path).with_name(Path(path).name.removesuffix(".toml") + ".demand.npz")


def check_scenario_output(path: PathLike, overwrite: bool) -> None:
    """For commands, which write other files under the same stem."""
    if Path(path).suffix.lower() != ".toml":
        raise ValueError(f"--out {path} must end in .toml")
    for file in (path, demand_path(path)):
        check_output(file, overwrite)


def save_scenario(scenario: Scenario, path: PathLike, *, overwrite: bool = False, comment: str = "") -> None:
    """Write a TOML file that `load_scenario` reads back. Large demand goes beside it, in NAME.demand.npz."""
    check_output(path, overwrite, "overwrite=True")
    stored = {name: value for name, value in settings_of(scenario).items() if value is not None}
    demand = scenario.demand
    if isinstance(demand, Demand):
        if _needs_file(demand):
            demand.save(check_output(demand_path(path), overwrite, "overwrite=True"))
            stored["demand"] = demand_path(path).name
        else:
            stored["demand"] = demand.to_settings()
    write_toml(path, {"format": FORMAT, **stored}, comment)
