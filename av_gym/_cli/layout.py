"""Search for the number of depots, their places and the split of the fleet."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from av_gym._cli import flags
from av_gym._files import check_output
from av_gym._scenario.storage import check_scenario_output, save_scenario


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="FILE.toml", help="the winner's scenario; its picture goes beside it"
    )
    parser.add_argument(
        "--method", default="search", help="search (default), or the paper's: random, with --depots of them"
    )
    parser.add_argument(
        "--policy", default="heuristic", help="heuristic (default), loop-cap, priced or priced-dispatch"
    )
    parser.add_argument("--max-depots", type=int, metavar="N", help="cap on the number of depots")
    parser.add_argument(
        "--budget", type=int, metavar="DAYS", help="days to simulate (default 80000, fewer for large days)"
    )
    parser.add_argument(
        "--layouts", type=int, metavar="N", help="random layouts that share the budget (default about 600)"
    )
    flags.add_days(parser)
    flags.add_overwrite(parser)
    flags.add_scenario(parser)


def run(args: Namespace) -> flags.Result:
    scenario = flags.scenario_from(args)
    if args.out:
        check_scenario_output(args.out, args.overwrite)
        check_output(args.out.with_suffix(".png"), args.overwrite)
    from av_gym._evaluation.report import saving_text
    from av_gym._experiments.layout_search import find_layout
    from av_gym._render.charts import draw_layout, new_figure, save_figure

    settings = {
        key: getattr(args, key) for key in ("method", "policy", "max_depots", "budget", "layouts", "days", "seed")
    }
    summary, winner = find_layout(scenario, **settings, progress=True)
    lines = [
        f"Tried {summary['layouts_tried']:,} layouts on {summary['simulated_days']:,} days in all. "
        f"The best for {args.policy}:",
        *(f"  depot {depot}: {count} vehicles" for depot, count in zip(winner.depots, winner.vehicles, strict=True)),
        f"On {summary['days']} fresh days it costs {summary['mean_cost']:,.0f} a day, against "
        f"{summary['starting_mean_cost']:,.0f} for the scenario's own layout: a saving of {saving_text(summary)}.",
    ]
    if args.out:
        picture = args.out.with_suffix(".png")
        save_scenario(winner, args.out, overwrite=args.overwrite)
        side = min(12, max(5, max(winner.grid) / 4))
        figure, (axes,) = new_figure(size=(side, side + 0.3))
        draw_layout(axes, winner, f"Vehicles at each depot; costs {summary['mean_cost']:,.0f} a day")
        save_figure(figure, picture)
        summary |= {"out": str(args.out), "picture": str(picture)}
        lines.append(f"Wrote {args.out} and {picture}")
    return summary, "\n".join(lines)
