"""Scenarios by name and in TOML files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from av_gym import _checks as checks
from av_gym._files import PathLike, check_format, check_output, read_toml, write_toml
from av_gym._scenario.demand import Demand
from av_gym._scenario.derived import recorded_days
from av_gym._scenario.scenario import SETTINGS, Scenario, check_names, overridden, override, settings_of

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
    if scenario in BUILT_IN:
        return overridden(_read(Path(__file__).parent / "builtin" / f"{scenario}.toml"), overrides)
    if not Path(scenario).is_file():
        raise ValueError(
            f"scenario {str(scenario)!r} is neither a file nor built in: {checks.suggestion(scenario, BUILT_IN)}"
        )
    stored = _read(Path(scenario))
    try:
        return overridden(stored, overrides)
    except ValueError as error:
        raise ValueError(f"{scenario}: {error}") from None


def _read(path: Path) -> dict[str, Any]:
    stored = read_toml(path)
    check_format(path, stored.pop("format", FORMAT), FORMAT)
    checks.known_keys(f"setting in {path}:", stored, SETTINGS)
    if isinstance(stored.get("demand"), str):
        stored["demand"] = path.parent / stored["demand"].replace("\\", "/")
    return stored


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
        if len(demand.flows) > _MOST_INLINE_FLOWS or recorded_days(scenario):
            demand.save(check_output(demand_path(path), overwrite, "overwrite=True"))
            stored["demand"] = demand_path(path).name
        else:
            stored["demand"] = demand.to_settings()
    write_toml(path, {"format": FORMAT, **stored}, comment)
