"""Find the best plan for one known day: opening hours, the fleet's split, and whom to serve from where."""

import signal
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from av_gym._cli import flags
from av_gym._files import check_output, read_text, write_json
from av_gym._scenario.storage import check_scenario_output, save_scenario


def add_arguments(parser: ArgumentParser) -> None:
    day = parser.add_mutually_exclusive_group()
    day.add_argument("--seed", type=int, default=0, help="solve sample_day(seed) (default 0)")
    day.add_argument("--requests", metavar="FILE", help="solve this day instead: a JSON list of six-number rows")
    parser.add_argument("--max-open", nargs="+", metavar="N", help="cap on open depots: one number, or one a minute")
    parser.add_argument("--time-limit", type=float, default=60, metavar="SECONDS", help="(default 60)")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="write plan.json and scenario.toml here")
    flags.add_overwrite(parser)
    flags.add_scenario(parser)


def run(args: Namespace) -> flags.Result:
    scenario = flags.scenario_from(args)
    files = [check_output(args.out / name, args.overwrite) for name in ("scenario.toml", "plan.json") if args.out]
    if files:
        check_scenario_output(files[0], args.overwrite)
    requests = flags.literal(read_text(args.requests)) if args.requests else scenario.sample_day(args.seed)
    cap = flags.setting("max_open", " ".join(args.max_open)) if args.max_open else None
    from av_gym._optimise.planning import solve

    print(f"solving, for at most {args.time_limit:g} s", file=sys.stderr)
    # Python's own handler would wait for the solver to return.
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        plan, planned = solve(scenario, requests, cap, args.time_limit)
    finally:
        signal.signal(signal.SIGINT, handler)
    if files:
        save_scenario(planned, files[0], overwrite=args.overwrite)
        write_json(files[1], plan)
    return plan, "\n".join([*_describe(plan), *(f"Wrote {file}" for file in files)])


def _describe(plan: dict[str, Any]) -> list[str]:
    day = plan["replayed"]
    proof = "proven optimal"
    if plan["status"] != "optimal":
        proof = f"the best found in time; no plan costs less than {plan['bound']:,.1f} (gap {plan['gap_pct']:.3g}%)"
    lines = [
        f"Cost {plan['cost']:,.1f}, {proof}.",
        f"Replayed in the simulator: {day['cost']:,.1f} = travel {day['cost_travel']:,.1f} + lost sales "
        f"{day['cost_lost_sales']:,.1f} + depots {day['cost_depots']:,.1f}; "
        f"serves {day['served']:,} of {day['requests']:,}.",
    ]
    for depot, vehicles, spans in zip(plan["depots"], plan["vehicles"], plan["opening_hours"], strict=True):
        hours = " ".join(f"[{start}, {end})" for start, end in spans[:5]) + " ..." * (len(spans) > 5)
        minutes = sum(end - start for start, end in spans)
        lines.append(f"  depot {tuple(depot)}: {vehicles} vehicles, open for {minutes} minutes: {hours or 'never'}")
    return lines
