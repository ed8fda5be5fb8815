"""Turn a CSV or Parquet trip log into a scenario."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from av_gym._cli import flags
from av_gym._trips.choices import KEYWORDS, ROLES, WORDS

_UNITS = {
    "time_unit": "of times that are plain numbers",
    "duration_unit": "of the duration column",
    "coordinate_unit": "of coordinates",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("log", type=Path, help="CSV or Parquet, plain or in gzip or zip")
    parser.add_argument(
        "--out", required=True, type=Path, metavar="FILE.toml", help="its demand and picture go beside it"
    )
    parser.add_argument("--zones", type=Path, metavar="FILE", help="each zone's id, latitude and longitude")
    parser.add_argument(
        "--requests-per-day", type=float, metavar="N", help="scale demand to this (default: the log's own)"
    )
    parser.add_argument(
        "--test-from", metavar="DATE", help="fit on earlier dates; write the rest to NAME-test.toml, to replay"
    )
    parser.add_argument("--replay", action="store_true", help="play the recorded days, rather than draw new ones")
    parser.add_argument(
        "--timezone", help="convert times to this zone, from their offset or from UTC (default: as written)"
    )
    order = parser.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_true", default=None, help="01/02/2024 is 1 February")
    order.add_argument("--month-first", action="store_true", default=None, help="01/02/2024 is 2 January")
    parser.add_argument("--encoding", help="of files that are not Unicode, such as cp949 or gbk")
    for name, text in _UNITS.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}", choices=WORDS[name], help=f"{text} (default: by their values)"
        )
    parser.add_argument(
        "--block-size", type=float, metavar="METRES", help="(default: what the trips cover in a minute)"
    )
    parser.add_argument(
        "--rotation", type=float, metavar="DEGREES", help="clockwise from north (default: along the trips)"
    )
    parser.add_argument(
        "--max-dropped",
        type=float,
        default=0.05,
        metavar="SHARE",
        help="of valid trips, to fit the grid (default 0.05)",
    )
    parser.add_argument("--patience", type=int, default=10, help="in blocks (default 10)")
    parser.add_argument("--depots", type=int, help="how many (default: proposed)")
    parser.add_argument("--vehicles", type=int, help="how many (default: proposed)")
    flags.add_overwrite(parser)
    columns = parser.add_argument_group(
        "columns", "found by their meaning, unless given here by header, or by number from 1"
    )
    for role, text in ROLES.items():
        columns.add_argument(f"--{role.replace('_', '-')}-column", metavar="NAME", help=text)


def run(args: Namespace) -> flags.Result:
    from av_gym._trips.importer import import_trips

    summary = import_trips(
        args.log, args.out, overwrite=args.overwrite, **{name: getattr(args, name, None) for name in KEYWORDS}
    )
    return summary, "\n".join(_describe(summary))


def _describe(s: dict[str, Any]) -> list[str]:
    test = f", and {s['test_days']} test days" if s["test_out"] else ""
    dates = f"from {s['first_date']} to {s['last_date']}" if s["first_date"] else "which have no dates"
    return [
        "Columns: " + ", ".join(f"{role.replace('_', ' ')} = {name}" for role, name in s["columns"].items()),
        f"Used {s['used']:,} of {s['rows']:,} rows, {dates}, around {s['centre']}.",
        *(f"  dropped {count:,}: {reason}" for reason, count in s["dropped"].items()),
        f"Demand: {s['requests_per_day']:,.0f} requests a day, "
        f"from {s['days']:,} days of {s['observed_requests_per_day']:,.1f} trips{test}.",
        f"Grid: {s['grid'][0]}x{s['grid'][1]} blocks of {s['block_size']:g} m, turned {s['rotation']:g} degrees.",
        f"Proposed: depots {s['depots']}, vehicles {s['vehicles']:,}, lost sale {s['lost_sale_cost']:g}.",
        "Wrote "
        + ", ".join(filter(None, (s["out"], s["test_out"], s["picture"])))
        + "; keep each scenario with its .demand.npz.",
        f"Try it: av-gym evaluate --scenario {s['test_out'] or s['out']}",
    ]
