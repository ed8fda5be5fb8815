"""A trip log in, scenario files out."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from av_gym._files import PathLike, check_output
from av_gym._scenario.demand import Demand
from av_gym._scenario.scenario import override
from av_gym._scenario.storage import check_scenario_output, save_scenario
from av_gym._trips import dates, demand_fit, grid_fit, sense, values
from av_gym._trips.choices import Choices, check_path
from av_gym._trips.log import Log, read_log
from av_gym._trips.picture import draw_city
from av_gym._trips.values import DAY


def import_trips(log: PathLike, out: PathLike, *, overwrite: bool = False, **flags: Any) -> dict[str, Any]:
    """Turn a CSV or Parquet trip log into the scenario file `out`, with its demand and picture beside it.

    The keywords are the flags of `av-gym import-trips`, as in `zones="zones.csv"` or `time_column="booked"`.
    Returns what that command prints under `--json`. Its `warnings` are also issued as Python warnings.
    """
    check_path("log", log)
    check_path("out", out)
    choices = Choices.from_keywords(flags)
    try:
        values.from_utc(np.array([1e9]), choices.timezone)
    except (pl.exceptions.PolarsError, TypeError):
        raise ValueError(f"unknown --timezone {choices.timezone!r}; give a name such as Europe/Oslo") from None
    summary = _import(Path(log), Path(out), choices, overwrite)
    for warning in summary["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return summary


def _import(path: Path, out: Path, choices: Choices, overwrite: bool) -> dict[str, Any]:
    test_out = out.with_stem(f"{out.stem}-test") if choices.test_from else None
    for scenario_path in filter(None, (out, test_out)):
        check_scenario_output(scenario_path, overwrite)
    picture = check_output(out.with_suffix(".png"), overwrite)

    log = read_log(path, choices)
    valid = len(log.seconds)
    grid = _clean(log, choices)
    trips = np.column_stack([(log.seconds % DAY // 60).astype(np.int16), grid.blocks(log.points)])
    log.warnings += sense.of_log(log, choices.timezone is not None)
    day, training = (log.seconds // DAY).astype(np.int32), _training_trips(log, choices)
    days, covered = dates.coverage(log.seconds[training])
    log.points = log.seconds = log.minutes = np.zeros(0)  # the largest arrays

    shape = (grid.rows, grid.cols)
    observed = np.bincount(trips[training, 0] // 60, minlength=24) @ (days / covered) / days
    scale = choices.requests_per_day / observed if choices.requests_per_day else 1.0
    flows = demand_fit.fit_flows(trips[training], shape, scale / covered)
    fitted = Demand(*flows)
    scenario = demand_fit.propose(fitted, shape, choices.patience, choices.depots, choices.vehicles)
    comment = f"Imported from {path.name}.\n{grid.describe()}"
    cities = {
        file: override(
            scenario,
            depots=scenario.depots,
            replay=replay,
            demand=Demand(*flows, *demand_fit.record_days(trips[own], day[own], scale, log.warnings)),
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
        "first_date": dates.text(day.min()) if log.dated else None,
        "last_date": dates.text(day.max()) if log.dated else None,
        "days": days,
        "test_days": len(np.unique(day[~training])),
        "observed_requests_per_day": float(observed),
        "requests_per_day": float(observed * scale),
        "centre": str(grid.frame),
        "grid": list(shape),
        "block_size": grid.block_metres,
        "rotation": grid.rotation,
        "depots": len(scenario.depots),
        "vehicles": sum(scenario.vehicles),
        "lost_sale_cost": scenario.lost_sale_cost,
        "out": str(out),
        "test_out": str(test_out) if test_out else None,
        "picture": str(picture),
        "warnings": log.warnings + sense.of_demand(valid / log.rows, demand_fit.hourly(fitted)),
    }


def _training_trips(log: Log, choices: Choices) -> np.ndarray:
    training = log.seconds < choices.first_test_day() * DAY
    if choices.test_from and (training.all() or not training.any()):
        raise ValueError(
            f"--test-from {choices.test_from} leaves no {'test' if training.any() else 'training'} days: the trips "
            f"run from {dates.text(log.seconds.min() // DAY)} to {dates.text(log.seconds.max() // DAY)}; "
            "choose a date within"
        )
    return training


def _clean(log: Log, choices: Choices) -> grid_fit.Grid:
    """Drop stray dates and far places, and fit the grid to the training dates."""
    allowed = int(choices.max_dropped * len(log.seconds))
    log.drop(dates.strays(log.seconds), "stray date")
    if choices.max_dropped:
        grid_fit.drop_far_trips(log, allowed)
    allowed -= log.dropped["far away"]
    grid = grid_fit.fit_grid(
        log, _training_trips(log, choices), choices.block_size, choices.rotation, allowed, choices.max_dropped
    )
    log.drop(grid.outside(log.points), "outside the grid")
    return grid
