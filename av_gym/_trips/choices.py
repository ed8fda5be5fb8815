"""The flags of import-trips, checked. The program's parser reads this file, so it imports nothing heavy."""

import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from av_gym import _checks as checks
from av_gym._files import PathLike
from av_gym._geography.tables import MAX_PLACES
from av_gym._scenario import limits

ROLES = {
    "time": "when the trip was booked, or else when it starts",
    "date": "its date, if that is kept apart from the time",
    "pickup_time": "when the ride starts, if the time is that of the booking",
    "end_time": "when it ends",
    "end_date": "and that date, if kept apart",
    "duration": "or how long it takes",
    "fare": "for --fares",
    "origin_lat": "or y",
    "origin_lon": "or x",
    "destination_lat": "or y",
    "destination_lon": "or x",
    "origin_point": "both in one cell: POINT (lon lat), [lon, lat] or lat, lon",
    "destination_point": "",
    "route": "a list of [lon, lat] points, or a LINESTRING",
    "origin_zone": "the id of a zone, station or node",
    "destination_zone": "",
    "zone_id": "in the table of zones or nodes",
    "zone_lat": "in that table; or y",
    "zone_lon": "in that table; or x",
}
DURATION_UNITS = ("milliseconds", "seconds", "minutes", "hours")
WORDS = {
    "travel_times": ("observed", "free-flow"),
    "time_unit": (*DURATION_UNITS, "days", "hhmm"),
    "duration_unit": DURATION_UNITS,
    "coordinate_unit": ("degrees", "metres", "km", "feet"),
}
_NUMBERS = {
    "speed": (1, 300),
    "block_size": (1, 1e6),
    "rotation": (-360, 360),
    "max_dropped": (0, 0.5),
    "requests_per_day": (1, limits.MAX_REQUESTS_A_DAY),
}
_COUNTS = {
    "places": (1, MAX_PLACES),
    "patience": (0, limits.MAX_PATIENCE),
    "depots": (1, limits.MAX_DEPOTS),
    "vehicles": (0, limits.MAX_VEHICLES),
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Choices:
    zones: PathLike | None = None
    streets: PathLike | None = None
    nodes: PathLike | None = None
    speed: float | None = None
    places: int | None = None
    travel_times: str | None = None
    fares: bool = False
    book_ahead: bool = False
    named: Mapping[str, str] = field(default_factory=dict)  # the header or number of a role's column
    encoding: str | None = None
    timezone: str | None = None
    day_first: bool | None = None
    month_first: bool | None = None
    time_unit: str | None = None
    duration_unit: str | None = None
    coordinate_unit: str | None = None
    block_size: float | None = None
    rotation: float | None = None
    max_dropped: float = 0.05
    requests_per_day: float | None = None
    test_from: str | datetime.date | None = None
    replay: bool = False
    patience: int = 10
    depots: int | None = None
    vehicles: int | None = None

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Choices":
        """None, or empty text, leaves a flag at its default."""
        checks.known_keys("keyword", keywords, KEYWORDS)
        given = {name: value for name, value in keywords.items() if value is not None and str(value)}
        named = {role: str(given.pop(f"{role}_column")) for role in ROLES if f"{role}_column" in given}
        return cls(named=named, **given)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                _check(name, value)
        if self.day_first and self.month_first:
            raise ValueError("--day-first and --month-first contradict each other; pass one")
        try:
            b"text".decode(self.encoding or "utf-8", "replace")
        except (LookupError, TypeError, UnicodeError):
            raise ValueError(f"unknown --encoding {self.encoding!r}; give a name such as cp949 or gbk") from None
        self.first_test_day()
        self._check_kind_of_city()

    def _check_kind_of_city(self) -> None:
        for name in ("nodes", "speed", "places"):
            if getattr(self, name) and not self.streets:
                raise ValueError(f"{_flag(name)} is for a city on its streets; pass --streets too, or leave it out")
        if self.travel_times and not (self.streets or (self.zones and self.by_zone)):
            raise ValueError(f"--travel-times {self.travel_times} needs --streets{' or --zones' * self.by_zone}")
        for name in ("block_size", "rotation"):
            if getattr(self, name) is not None and (self.streets or self.by_zone):
                raise ValueError(f"{_flag(name)} is for a grid, and this city is a network; leave it out")
        if "fare" in self.named and not self.fares:
            raise ValueError("--fare-column is for --fares; pass that too")

    def columns(self, of_zones: bool) -> dict[str, str]:
        return {role: name for role, name in self.named.items() if role.startswith("zone_") == of_zones}

    @property
    def date_order(self) -> bool | None:
        """Whether the day comes first, if the user said."""
        return False if self.month_first else self.day_first

    @property
    def by_zone(self) -> bool:
        """Whether each zone is to be a place."""
        return self.travel_times == "observed" and not self.streets

    def first_test_day(self) -> float:
        if self.test_from is None:
            return math.inf
        try:
            return (datetime.date.fromisoformat(str(self.test_from)) - datetime.date(1970, 1, 1)).days
        except ValueError:
            raise ValueError(f"--test-from {self.test_from!r} must be a date such as 2011-02-22") from None


def check_path(name: str, value: object) -> None:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(
            f"{name} must be the path of a file, not {type(value).__name__}; save a table as Parquet or CSV"
        )


def _check(name: str, value: Any) -> None:
    if name in _NUMBERS:
        checks.number(_flag(name), value, *_NUMBERS[name])
    elif name in _COUNTS:
        checks.whole(_flag(name), value, *_COUNTS[name])
    elif name in WORDS:
        checks.one_of(_flag(name), value, WORDS[name])
    elif name in ("zones", "streets", "nodes"):
        check_path(_flag(name), value)
    elif name in ("fares", "book_ahead", "replay", "day_first", "month_first"):
        checks.flag(_flag(name), value)


KEYWORDS = (*(own.name for own in fields(Choices) if own.name != "named"), *(f"{role}_column" for role in ROLES))
