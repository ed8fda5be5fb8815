"""Evaluate policies over a grid of scenario settings, into a CSV and plots."""

import json
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from av_gym._checks import whole
from av_gym._cli import flags
from av_gym._scenario.scenario import override

AFTER_INTERRUPT = "; to go on, run the same command again"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", required=True, type=Path, metavar="FOLDER", help="an unfinished sweep in it goes on")
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="SETTING=VALUES",
        help="as in demand=0.05,0.1 or patience=0..10 or grid=7x7,9x9 or 'depots=[[3,3]],[[1,1],[5,5]]'. Repeat it",
    )
    parser.add_argument(
        "--policy", action="extend", nargs="+", help=f"{flags.POLICY_HELP}. Repeat it (default: heuristic)"
    )
    parser.add_argument("--baseline", default="heuristic", help="what savings are paired against (default heuristic)")
    flags.add_days(parser)
    flags.add_overwrite(parser)
    flags.add_workers(parser)
    flags.add_scenario(parser, default="patient")


def _values(name: str, text: str) -> list[Any]:
    if span := re.fullmatch(r"(\d+)\.\.(\d+)", text):
        return list(
            range(
                int(span[1]), whole(f"the end of {name}={text}", int(span[2]), int(span[1]), int(span[1]) + 100_000) + 1
            )
        )
    if re.fullmatch(r"[\d.]*\d\.\.\d[\d.]*", text):
        raise ValueError(f"{name}={text}: a range takes whole numbers only; list the values, as in 0.05,0.1,0.15")
    values = flags.literal(f"[{text}]")
    parts = [json.dumps(value, default=str) for value in values] if isinstance(values, list) else text.split(",")
    return [flags.setting(name, part.strip()) for part in parts]


def run(args: Namespace) -> flags.Result:
    vary: dict[str, list[Any]] = {}
    for given in args.vary:
        name, _, text = given.partition("=")
        name = name.strip().replace("-", "_")
        if not text.strip() or name in vary:
            raise ValueError(f"--vary {given!r} must name a setting once, with its values, as in demand=0.05,0.1")
        vary[name] = _values(name, text.strip())
    scenario = flags.scenario_from(args)
    if vary.get("grid") and "depots" not in vary:
        flags.warn_if_depots_stay(scenario, override(scenario, grid=vary["grid"][-1]))
    from av_gym._evaluation.report import align, saving_text
    from av_gym._experiments.sweep import sweep

    result = sweep(
        scenario,
        vary,
        args.policy or ["heuristic"],
        args.out,
        days=args.days,
        seed=args.seed,
        baseline=args.baseline,
        workers=flags.workers_from(args),
        overwrite=args.overwrite,
    )
    table = [[*vary, "policy", "cost", "saving [95% interval]", "note"]]
    for row in result["rows"][:40]:
        saving = saving_text(
            {
                **row,
                "saving_ci95": None
                if row["saving_ci95_low"] is None
                else (row["saving_ci95_low"], row["saving_ci95_high"]),
            }
        )
        table.append(
            [
                *(str(row[key])[:30] for key in (*vary, "policy")),
                f"{row['mean_cost']:,.0f}",
                saving,
                row["note"].partition(":")[0],
            ]
        )
    written = f"Wrote {len(result['rows']):,} rows to {result['csv']}, and {' and '.join(result['plots'])}"
    return result, "\n".join([*align(table), written])
