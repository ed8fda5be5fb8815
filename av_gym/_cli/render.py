"""Write a GIF of one policy, or of two side by side, on the same day."""

from argparse import ArgumentParser, Namespace

from av_gym import _checks as checks
from av_gym._cli import flags
from av_gym._files import check_output
from av_gym._scenario.days import check_seed


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FILE.gif")
    parser.add_argument(
        "--policy", action="extend", nargs="+", help=f"{flags.POLICY_HELP}. One or two (default: heuristic and ppo)"
    )
    parser.add_argument("--seed", type=int, default=0, help="the day (default 0)")
    parser.add_argument("--start", type=int, default=0, metavar="MINUTE", help="the first frame's minute (default 0)")
    parser.add_argument("--frames", type=int, default=120, help="one a minute, up to closing (default 120)")
    parser.add_argument("--fps", type=float, default=4, help="frames a second (default 4)")
    flags.add_overwrite(parser)
    flags.add_scenario(parser)


def run(args: Namespace) -> flags.Result:
    scenario = flags.scenario_from(args)
    if check_output(args.out, args.overwrite).suffix.lower() != ".gif":
        raise ValueError(f"--out {args.out} must end in .gif")
    from av_gym._evaluation.animation import MAX_FRAMES, write_gif
    from av_gym._evaluation.evaluation import named_policies
    from av_gym._policies.loading import load_policy

    start = checks.whole("--start", args.start, 0, scenario.minutes - 1)
    minutes = range(start, min(start + checks.whole("--frames", args.frames, 1, MAX_FRAMES), scenario.minutes + 1))
    fps, seed = checks.number("--fps", args.fps, 0.1, 50), check_seed(args.seed)
    named = named_policies(args.policy or ["heuristic", "ppo"])
    if len(named) > 2:
        raise ValueError(f"a GIF shows one or two policies, not {len(named)}; drop a --policy")
    policies = {name: load_policy(policy, scenario) for name, policy in named.items()}
    write_gif(policies, scenario, seed, minutes, fps, args.out)
    notes = [f"{name}: {policy.note}" for name, policy in policies.items() if policy.note]
    text = "\n".join([*notes, f"Wrote {args.out}: minutes {minutes[0]} to {minutes[-1]}"])
    return {"out": args.out, "policies": list(policies), "frames": len(minutes)}, text
