"""Finds the columns of a trip log by what their headers and values mean."""

import re
from collections.abc import Mapping
from itertools import chain

import numpy as np
import polars as pl

from av_gym._trips import values
from av_gym._trips.table import Table

COORDINATES = ("origin_lat", "origin_lon", "destination_lat", "destination_lon")
ZONES = ("origin_zone", "destination_zone")

# Patterns are matched against a header's words, and against the words run together.
_MEANINGS = {
    "origin": r"pickup|start|\borig|begin|depart|source|\b(from|src|pu|o)\b|^(pu|from|o)(loc|lat|lon|lng|zone|station)",
    "destination": r"dropoff|\bdrop|\bdest|arriv|finish|return|stop(time|date|\b)|\b(end|ended|to|do|dst|d)\b"
    r"|(^do|^to|^d|end)(loc|lat|lon|lng|zone|station|time|date|edat)|destination",
    "lat": r"latitude|\blat\b|lat$",
    "lon": r"longitude|\b(lon|lng|long)\b|(lon|lng|long)$",
    "zone": r"location|zone|area|station|tract",
    "id": r"id$|\b(id|code|number|no)\b",
    "time": r"time|date|stamp|\bat\b|edat$|epoch|\bts\b",
    "duration": r"duration|seconds|\bsecs\b|tripminutes|triptime",
}


def squashed(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def means(header: str, meaning: str) -> bool:
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()).strip()
    return any(re.search(_MEANINGS[meaning], form) for form in (words, squashed(header)))


def looks_like_header(cell: str, named: Mapping[str, str] | None = None) -> bool:
    if squashed(cell) in map(squashed, (named or {}).values()):
        return True
    return len(cell) < 60 and any(means(cell, meaning) for meaning in ("lat", "lon", "time", "id"))


def flag(role: str) -> str:
    return "--" + role.replace("_", "-") + "-column"


def _listing(table: Table) -> str:
    return f"The columns of {table.path} are: {', '.join(name[:40] for name in table.header[:40])}"


def named_column(table: Table, role: str, name: str) -> int:
    for fits in (name.__eq__, lambda header: squashed(header) == squashed(name)):
        if found := [i for i, header in enumerate(table.header) if fits(header)]:
            return found[0]
    raise ValueError(f"{flag(role)} {name!r} is not a column. {_listing(table)}")


def _having(table: Table, *meanings: str, without: tuple[str, ...] = ()) -> list[int]:
    return [
        i
        for i, header in enumerate(table.header)
        if all(means(header, meaning) for meaning in meanings) and not any(means(header, other) for other in without)
    ]


def _single(table: Table, role: str, found: list[int]) -> int | None:
    if len(found) > 1 and not all(table.sample[str(i)].equals(table.sample[str(found[0])]) for i in found):
        names = " and ".join(repr(table.header[i]) for i in found)
        raise ValueError(f"columns {names} could each be the {role.replace('_', ' ')}; choose with {flag(role)}")
    return found[0] if found else None


def _holds_times(column: pl.Series) -> bool:
    readable = np.isfinite(np.fmin(*values.moments(column))).sum()
    return bool(readable > 0 and readable >= 0.5 * int((~values.is_empty(column)).sum()))


def _wordy(table: Table, side: str) -> list[int]:
    """Columns of a side that hold no plain numbers, as one headed just "start" may hold times."""
    cells = {i: table.sample[str(i)] for i in _having(table, side)}
    return [i for i, own in cells.items() if not np.isfinite(values.numbers(own)).any()]


def time_text(batch: pl.DataFrame, columns: Mapping[str, int]) -> pl.Series:
    """The time column, joined to the date column if the log keeps them apart."""
    time = batch[str(columns["time"])]
    if "date" not in columns:
        return time
    date = values.as_text(batch[str(columns["date"])])
    return date.str.replace(r"(?i)[t ]+(0?0:00(:00(\.0+)?)?|12:00(:00)? ?am)$", "") + " " + values.as_text(time)


def _varies(column: pl.Series) -> bool:
    """A date padded with midnight, or the time of an export, is the same time of day in every row."""
    clock = np.fmin(*values.moments(column)) % 86_400
    return bool(np.nanmax(clock) > np.nanmin(clock))


def _find_time(table: Table, columns: dict[str, int]) -> None:
    timely = _having(table, "time", without=("destination", "duration"))
    timely.sort(key=lambda i: not means(table.header[i], "origin"))
    times = [columns["time"]] if "time" in columns else list(dict.fromkeys(timely + _wordy(table, "origin")))
    dates = [columns["date"]] if "date" in columns else timely
    tries = [{"time": time} for time in times if "date" not in columns]
    tries += [{"date": date, "time": time} for date in dates for time in times if date != time]
    readable = (choice for choice in tries if _holds_times(time_text(table.sample, choice)))
    if (first := next(readable, None)) is not None:
        columns.update(
            next((choice for choice in chain([first], readable) if _varies(time_text(table.sample, choice))), first)
        )
        return
    example = f" ({table.header[times[0]]!r} holds {table.sample[str(times[0])][0]!r})" if times else ""
    raise ValueError(
        f"found no column with each trip's date and time of day{example}; name it with {flag('time')}, and a "
        f"separate date with {flag('date')}. {_listing(table)}"
    )


def _find_places(table: Table, columns: dict[str, int], have_zones: bool) -> None:
    by_zone = any(role in columns for role in ZONES)
    for role in () if by_zone else COORDINATES:
        side, axis = role.split("_")
        other = "destination" if side == "origin" else "origin"
        found = _having(table, side, axis, without=(other,))
        if not found and side == "origin":
            found = _having(table, axis, without=(other,))
        if role not in columns and (column := _single(table, role, found)) is not None:
            columns[role] = column
    if all(role in columns for role in COORDINATES):
        return

    zones = {}
    for role in ZONES:
        found = _having(table, role.split("_")[0], "zone", without=("lat", "lon", "time"))
        zones[role] = (
            [columns[role]] if role in columns else [i for i in found if means(table.header[i], "id")] or found
        )
    if all(zones.values()):
        if not have_zones:
            names = " and ".join(repr(table.header[found[0]]) for found in zones.values())
            raise ValueError(
                f"{table.path} has zone ids ({names}) rather than coordinates; pass --zones with a table of "
                "each zone's id, latitude and longitude"
            )
        for role in COORDINATES:
            columns.pop(role, None)
        columns.update({role: _single(table, role, found) or 0 for role, found in zones.items()})
        return
    missing = [role for role in COORDINATES if role not in columns]
    side = "origin" if "origin" in missing[0] and not zones["origin_zone"] else "destination"
    raise ValueError(
        f"found no {side} columns; name them with {flag(f'{side}_lat')} and {flag(f'{side}_lon')}, or with "
        f"{flag(f'{side}_zone')} and --zones. {_listing(table)}"
    )


def find_trip_columns(table: Table, named: Mapping[str, str], have_zones: bool) -> dict[str, int]:
    """The position of each role: time, the coordinates or the zones, and perhaps date, end_time or duration."""
    columns = {role: named_column(table, role, name) for role, name in named.items()}
    _find_places(table, columns, have_zones)
    _find_time(table, columns)
    if "end_time" not in columns and "duration" not in columns:
        ends = [
            i
            for i in _having(table, "time", "destination") + _wordy(table, "destination")
            if _holds_times(table.sample[str(i)])
        ]
        # A duration is exact where the times are rounded, but only some headers give its unit.
        lengths = _having(table, "duration")
        stated = [i for i in lengths if re.search("sec|min", squashed(table.header[i]))]
        for role, found in (("duration", stated), ("end_time", ends), ("duration", lengths)):
            if found:
                return {**columns, role: found[0]}
    return columns


def find_zone_columns(table: Table, named: Mapping[str, str], wanted: pl.Series) -> dict[str, int]:
    """The positions of zone_id, zone_lat and zone_lon in a table that should list the `wanted` ids."""
    columns = {role: named_column(table, role, name) for role, name in named.items()}
    # By the header alone, a row number such as OBJECTID or a zone's name could pass for the id.
    kinds = [_having(table, "id", "zone"), _having(table, "zone", without=("lat", "lon")), _having(table, "id")]
    fitting = [
        [i for i in kind if values.zone_ids(table.sample[str(i)]).is_in(wanted.implode()).any()] for kind in kinds
    ]
    ids = next((kind for kind in (*fitting, *kinds) if kind), [])
    for role, found in (("zone_id", ids), ("zone_lat", _having(table, "lat")), ("zone_lon", _having(table, "lon"))):
        column = columns[role] if role in columns else _single(table, role, found)
        if column is None:
            raise ValueError(f"found no {role.replace('_', ' ')} column; name it with {flag(role)}. {_listing(table)}")
        columns[role] = column
    return columns
