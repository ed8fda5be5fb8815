"""Play policies on the same days, and compare their costs."""

from argparse import ArgumentParser, Namespace

from av_gym._cli import flags
from av_gym._files import check_output


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--policy", action="extend", nargs="+", help=f"{flags.POLICY_HELP}. Repeat it (default: heuristic and ppo)"
    )
    parser.add_argument("--baseline", default="heuristic", help="what savings are paired against (default heuristic)")
    flags.add_days(parser)
    parser.add_argument("--bound", action="store_true", help="add the hindsight bound, and each policy's share of it")
    parser.add_argument("--bound-days", type=int, metavar="N", help="solve the bound on the first N days only")
    parser.add_argument("--csv", metavar="FILE", help="write a row for each policy and day")
    parser.add_argument("--report", metavar="FILE", help="write a self-contained HTML page")
    flags.add_overwrite(parser)
    flags.add_workers(parser)
    flags.add_scenario(parser)


def run(args: Namespace) -> flags.Result:
    scenario = flags.scenario_from(args)
    outputs = [check_output(path, args.overwrite).resolve() for path in (args.csv, args.report) if path]
    if len(set(outputs)) < len(outputs):
        raise ValueError(f"--csv and --report both name {args.csv}; give each its own file")
    from av_gym._evaluation.evaluation import evaluate, named_policies

    policies = named_policies(args.policy or ["heuristic", "ppo"])
    report = evaluate(
        policies,
        scenario,
        args.days,
        args.seed,
        baseline=args.baseline,
        bound=args.bound if args.bound_days is None else args.bound_days,
        jobs=args.jobs,
        scheduler=args.scheduler,
        progress=True,
    )
    report["scenario"] = flags.scenario_label(args)
    if args.csv:
        report.to_csv(args.csv, overwrite=args.overwrite)
    if args.report:
        from av_gym._evaluation.comparison_page import write_comparison
        from av_gym._policies.loading import load_policy

        everyone = {report["baseline"]["name"]: args.baseline, **policies}
        write_comparison(
            report, {name: load_policy(p, scenario) for name, p in everyone.items()}, scenario, args.report
        )
    return report, "\n".join([str(report), *(f"Wrote {path}" for path in (args.csv, args.report) if path)])
