"""Reads a trip log into arrays, accounting for every row."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from av_gym._checks import shown
from av_gym._trips import columns as found
from av_gym._trips import values
from av_gym._trips.table import Table

MAX_ROWS = 30_000_000
DAY = 86_400
_TIMED_ROWS = 200_000  # durations only set the block size, so the first rows are enough
_PLACE_FAULTS = (
    "",
    "zero coordinates",
    "coordinates out of range",
    "unreadable coordinates",
    "empty coordinates",
    "zone not in the table",
)
_EARLIEST_DAY = 7_305  # 1990: anything before is a placeholder


@dataclass
class Log:
    """The trips that are still in use, and what became of the other rows."""

    rows: int
    columns: dict[str, str]
    seconds: np.ndarray  # clock time since 1970
    points: np.ndarray  # (n, 4) float32: origin latitude and longitude, then the destination's
    minutes: np.ndarray  # float32 duration, NaN where unknown
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    def drop(self, wrong: np.ndarray, reason: str) -> None:
        if count := int(wrong.sum()):
            self.dropped[reason] += count
            self.seconds, self.points, self.minutes = (self.seconds[~wrong], self.points[~wrong], self.minutes[~wrong])


def read_log(
    path: Path, zones: Path | None, named: Mapping[str, str], timezone: str | None, day_first: bool | None
) -> Log:
    """The valid trips: those with a readable time, and coordinates that are present, non-zero and in range."""
    of_zones = {role: name for role, name in named.items() if role.startswith("zone_")}
    of_trips = {role: name for role, name in named.items() if role not in of_zones}
    table = Table(path, partial(found.looks_like_header, named=of_trips))
    columns = found.find_trip_columns(table, of_trips, zones is not None)
    warnings: list[str] = []
    names = {role: table.header[column] for role, column in columns.items()}
    centres = None
    if zones and "origin_zone" in columns:
        wanted = values.zone_ids(table.sample[str(columns["origin_zone"])])
        centres, zone_names = _read_zones(zones, of_zones, wanted, warnings)
        names |= zone_names

    parts: dict[str, list[np.ndarray]] = {name: [] for name in ("day first", "month first", "points", "faults", "ends")}
    rows = 0
    for batch in table.batches(list(columns.values())):
        if rows + len(batch) > MAX_ROWS:
            raise ValueError(f"{path} has more than {MAX_ROWS:,} rows, the limit; import a sample or fewer dates")
        read = (*values.moments(found.time_text(batch, columns), timezone), *_places(batch, columns, centres))
        ends = _ends(batch.head(max(_TIMED_ROWS - rows, 0)), columns, timezone)
        for part, array in zip(parts.values(), (*read, ends), strict=True):
            part.append(array)
        rows += len(batch)

    seconds, order = _settle_dates(parts.pop("day first"), parts.pop("month first"), day_first, table, columns)
    ends, minutes = np.concatenate(parts["ends"])[:, order], np.full(rows, np.nan, np.float32)
    minutes[: len(ends)] = (ends - seconds[: len(ends)] * ("end_time" in columns)) / 60
    if (
        "min" in found.squashed(names.get("duration", ""))
        and table.sample[str(columns["duration"])].dtype != pl.Duration
    ):
        minutes *= 60
    faults = np.where(np.isnan(seconds), len(_PLACE_FAULTS), np.concatenate(parts["faults"]))
    valid = faults == 0
    log = Log(rows, names, seconds[valid].astype(np.int64), np.concatenate(parts.pop("points"))[valid], minutes[valid])
    reasons = zip((*_PLACE_FAULTS, "unreadable time"), np.bincount(faults).tolist(), strict=False)
    log.dropped.update({reason: count for reason, count in reasons if reason and count})
    if not valid.any():
        example = {names[role]: table.sample[str(column)][0] for role, column in columns.items()}
        raise ValueError(
            f"no row of {path} is a valid trip ({dict(log.dropped)}); the first holds {example}. "
            "Coordinates must be degrees of latitude and longitude; --help lists the flags that name columns"
        )
    if zones and centres is None:
        warnings.append("--zones was not needed: the log has coordinates")
    log.warnings += warnings
    return log


def _read_zones(
    path: Path, named: Mapping[str, str], wanted: pl.Series, warnings: list[str]
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Each zone's centre, and the names of the columns that gave it."""
    table = Table(path, partial(found.looks_like_header, named=named))
    columns = found.find_zone_columns(table, named, wanted)
    rows = pl.concat(table.batches(list(columns.values())))
    lat, lon = (values.numbers(rows[str(columns[role])]) for role in ("zone_lat", "zone_lon"))
    centres = pl.DataFrame({"id": values.zone_ids(rows[str(columns["zone_id"])]), "lat": lat, "lon": lon})
    placed = (lat != 0) & (lon != 0) & (np.abs(lat) <= 90) & (np.abs(lon) <= 180)
    if lost := centres.filter(~placed)["id"].drop_nulls().to_list():
        warnings.append(f"the rows of zones {shown(lost)} in {path} have no valid coordinates, and were left out")
    # A zone in several pieces is listed once for each.
    return centres.filter(placed).drop_nulls().group_by("id").mean(), {
        role: table.header[i] for role, i in columns.items()
    }


def _places(
    batch: pl.DataFrame, columns: Mapping[str, int], centres: pl.DataFrame | None
) -> tuple[np.ndarray, np.ndarray]:
    """The points, and each row's place in _PLACE_FAULTS; of several faults, the last counts."""
    if centres is None:
        cells = [batch[str(columns[role])] for role in found.COORDINATES]
        points = np.column_stack([values.numbers(cell) for cell in cells])
    else:
        ids = (values.zone_ids(batch[str(columns[role])]).alias("id").to_frame() for role in found.ZONES)
        points = np.hstack(
            [own.join(centres, "id", "left", maintain_order="left").drop("id").to_numpy() for own in ids]
        )
    faults = np.zeros(len(batch), np.int8)
    faults[(points == 0).any(axis=1)] = 1
    faults[(np.abs(points) > [90, 180, 90, 180]).any(axis=1)] = 2
    missing = np.flatnonzero(np.isnan(points).any(axis=1))
    faults[missing] = 5 if centres is not None else 3
    if centres is None:
        faults[missing[np.any([values.is_empty(cell[missing]).to_numpy() for cell in cells], axis=0)]] = 4
    return np.clip(points, -999, 999).astype(np.float32), faults


def _ends(batch: pl.DataFrame, columns: Mapping[str, int], timezone: str | None) -> np.ndarray:
    """(n, 2) end times, read day first and month first; or else the durations, twice."""
    if len(batch) and "end_time" in columns:
        return np.column_stack(values.moments(batch[str(columns["end_time"])], timezone))
    lengths = values.numbers(batch[str(columns["duration"])]) if "duration" in columns else np.full(len(batch), np.nan)
    return np.column_stack([np.clip(lengths, -1, 1e9)] * 2)


def _settle_dates(
    by_day: list[np.ndarray],
    by_month: list[np.ndarray],
    day_first: bool | None,
    table: Table,
    columns: Mapping[str, int],
) -> tuple[np.ndarray, int]:
    """The times, and which reading gave them: the one under which clearly more dates exist."""
    if day_first is None:
        pairs = list(zip(by_day, by_month, strict=True))
        only_day = sum(int((np.isnan(m) & ~np.isnan(d)).sum()) for d, m in pairs)
        only_month = sum(int((np.isnan(d) & ~np.isnan(m)).sum()) for d, m in pairs)
        differ = sum(int((np.abs(d - m) > 0).sum()) for d, m in pairs)
        example = str(found.time_text(table.sample, columns).drop_nulls()[0])
        day_first = only_day >= only_month
        # Nobody writes the month first with dots.
        unclear = max(only_day, only_month) <= 10 * min(only_day, only_month)
        if unclear and (only_day or (differ and not re.match(r"\s*\d+\.\s*\d+\.", example))):
            raise ValueError(
                f"dates such as {example!r} in {table.header[columns.get('date', columns['time'])]!r} could be day "
                "first or month first; pass --day-first or --month-first"
            )
    _refuse_year_first(found.time_text(table.sample, columns))
    return np.concatenate(by_day if day_first else by_month), 0 if day_first else 1


def _refuse_year_first(times: pl.Series) -> None:
    """24-01-11 reads as a day of 2011; it shows when the supposed years vary and the supposed days do not."""
    parts = values.as_text(times).str.extract_groups(r"^(\d\d)[-/.]\d\d[-/.](\d\d)\b").struct.unnest().drop_nulls()
    if parts["1"].n_unique() <= 2 < parts["2"].n_unique():
        raise ValueError(
            f"dates such as {times.drop_nulls()[0]!r} seem to put a two-digit year first; save them with four"
        )


def drop_stray_dates(log: Log) -> None:
    """Drop the few trips whose dates lie far from the rest, or have hardly any other trips."""
    days = log.seconds // DAY
    dates, counts = np.unique(days, return_counts=True)
    stray = (dates < _EARLIEST_DAY) & (dates.max() >= _EARLIEST_DAY)
    share = np.cumsum(counts * ~stray) / counts[~stray].sum()
    early, late = dates[np.searchsorted(share, [0.25, 0.75])]
    far = ~stray & (np.abs(dates - (early + late) / 2) > 3.5 * (late - early) + 14)
    usual = np.sort(counts)[np.searchsorted(np.cumsum(np.sort(counts)), len(days) / 2)]
    for odd in (far, counts < 0.05 * usual):
        if counts[odd & ~stray].sum() <= 0.05 * len(days):
            stray |= odd
    log.drop(np.isin(days, dates[stray]), "stray date")
