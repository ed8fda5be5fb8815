"""A trip log in, scenario files out."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from av_gym import _checks as checks
from av_gym._files import check_output
from av_gym._scenario import limits
from av_gym._scenario.demand import Demand
from av_gym._scenario.scenario import override
from av_gym._scenario.storage import check_scenario_output, save_scenario
from av_gym._trips import demand_fit, grid_fit, values
from av_gym._trips.log import DAY, Log, drop_stray_dates, read_log
from av_gym._trips.picture import draw_city

_FEW_REQUESTS = 100


@dataclass(frozen=True)
class Choices:
    """The flags of import-trips."""

    zones: Path | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    day_first: bool | None = None
    block_size: float | None = None
    rotation: float | None = None
    max_dropped: float = 0.05
    requests_per_day: float | None = None
    test_from: str | None = None
    replay: bool = False
    patience: int = 10
    depots: int | None = None
    vehicles: int | None = None

    def __post_init__(self) -> None:
        ranges = {
            "block_size": (1, 1e6),
            "rotation": (-360, 360),
            "max_dropped": (0, 0.5),
            "requests_per_day": (1, limits.MAX_REQUESTS_A_DAY),
            "patience": (0, limits.MAX_PATIENCE),
            "depots": (1, limits.MAX_DEPOTS),
            "vehicles": (0, limits.MAX_VEHICLES),
        }
        for name, (low, high) in ranges.items():
            if getattr(self, name) is not None:
                checks.number("--" + name.replace("_", "-"), getattr(self, name), low, high)
        try:
            values.moments(pl.Series([1e9]), self.timezone)
        except pl.exceptions.PolarsError:
            raise ValueError(f"unknown --timezone {self.timezone!r}; give a name such as Europe/Oslo") from None
        self.first_test_day()

    def first_test_day(self) -> float:
        try:
            return (
                np.inf
                if self.test_from is None
                else (datetime.date.fromisoformat(self.test_from) - datetime.date(1970, 1, 1)).days
            )
        except ValueError:
            raise ValueError(f"--test-from {self.test_from!r} must be a date such as 2011-02-22") from None


def import_trips(path: Path, out: Path, choices: Choices, overwrite: bool = False) -> dict[str, Any]:
    test_out = out.with_stem(f"{out.stem}-test") if choices.test_from else None
    for scenario_path in filter(None, (out, test_out)):
        check_scenario_output(scenario_path, overwrite)
    picture = check_output(out.with_suffix(".png"), overwrite)

    log = read_log(path, choices.zones, choices.columns, choices.timezone, choices.day_first)
    valid = len(log.seconds)
    grid = _clean(log, choices)
    trips = np.column_stack([(log.seconds % DAY // 60).astype(np.int16), grid.blocks(log.points)])
    dates, training = (log.seconds // DAY).astype(np.int32), _training_trips(log, choices)
    days = _days_covered(log.seconds[training])
    log.points = log.seconds = log.minutes = np.zeros(0)  # the largest arrays

    shape = (grid.rows, grid.cols)
    observed = training.sum() / days
    scale = choices.requests_per_day / observed if choices.requests_per_day else 1.0
    flows = demand_fit.fit_flows(trips[training], shape, scale / days)
    fitted = Demand(*flows)
    scenario = demand_fit.propose(fitted, shape, choices.patience, choices.depots, choices.vehicles)
    comment = f"Imported from {path.name}.\n{grid.describe()}"
    cities = {
        file: override(
            scenario,
            depots=scenario.depots,
            replay=replay,
            demand=Demand(*flows, *demand_fit.record_days(trips[own], dates[own], scale, log.warnings)),
        )
        for file, own, replay in ((out, training, choices.replay), (test_out, ~training, True))
        if file
    }
    for file, city in cities.items():
        save_scenario(city, file, overwrite=overwrite, comment=comment)
    draw_city(scenario, fitted, grid, picture)

    return {
        "rows": log.rows,
        "valid": valid,
        "used": len(trips),
        "dropped": dict(log.dropped.most_common()),
        "trips_by_hour": np.bincount(trips[:, 0] // 60, minlength=24).tolist(),
        "columns": log.columns,
        "first_date": _date(dates.min()),
        "last_date": _date(dates.max()),
        "days": days,
        "test_days": len(np.unique(dates[~training])),
        "observed_requests_per_day": float(observed),
        "requests_per_day": float(observed * scale),
        "grid": list(shape),
        "block_size": grid.block_metres,
        "rotation": grid.rotation,
        "depots": len(scenario.depots),
        "vehicles": sum(scenario.vehicles),
        "lost_sale_cost": scenario.lost_sale_cost,
        "out": str(out),
        "test_out": str(test_out) if test_out else None,
        "picture": str(picture),
        "warnings": log.warnings + _warnings(valid / log.rows, fitted),
    }


def _date(day: Any) -> str:
    return str(np.datetime64(int(day), "D"))


def _days_covered(seconds: np.ndarray) -> int:
    """The dates with trips. A first and a last date that together cover each hour only once count as one."""
    dates = len(np.unique(seconds // DAY))
    return dates - (dates > 1 and bool(seconds.max() % DAY < seconds.min() % DAY))


def _training_trips(log: Log, choices: Choices) -> np.ndarray:
    training = log.seconds < choices.first_test_day() * DAY
    if choices.test_from and (training.all() or not training.any()):
        raise ValueError(
            f"--test-from {choices.test_from} leaves no {'test' if training.any() else 'training'} days: the trips "
            f"run from {_date(log.seconds.min() // DAY)} to {_date(log.seconds.max() // DAY)}; choose a date within"
        )
    return training


def _clean(log: Log, choices: Choices) -> grid_fit.Grid:
    """Drop stray dates and far places, and fit the grid to the training dates."""
    allowed = int(choices.max_dropped * len(log.seconds))
    drop_stray_dates(log)
    if choices.max_dropped:
        grid_fit.drop_far_trips(log, allowed)
    allowed -= log.dropped["far away"]
    grid = grid_fit.fit_grid(
        log, _training_trips(log, choices), choices.block_size, choices.rotation, allowed, choices.max_dropped
    )
    log.drop(grid.outside(log.points), "outside the grid")
    return grid


def _warnings(valid_share: float, demand: Demand) -> list[str]:
    warnings, requests_per_day = [], demand.requests.sum()
    if len(missing := np.flatnonzero(demand_fit.hourly(demand) == 0)):
        warnings.append(
            f"the daily profile has no trips in {len(missing)} of 24 hours ({', '.join(map(str, missing))}); "
            "if the log covers only part of the day, so does the scenario"
        )
    if valid_share < 0.8:
        warnings.append(f"only {valid_share:.0%} of the rows are valid trips; check the reasons and the columns")
    if requests_per_day < _FEW_REQUESTS:
        warnings.append(f"only {requests_per_day:.0f} requests a day; if the log is a sample, pass --requests-per-day")
    return warnings
