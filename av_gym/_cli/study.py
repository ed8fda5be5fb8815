"""Redo the paper's experiments, and judge each of its findings."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import av_gym
from av_gym._cli import flags

AFTER_INTERRUPT = "; to go on, run the same command again"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", required=True, type=Path, metavar="FOLDER", help="an unfinished study in it goes on")
    parser.add_argument("--heuristic-only", action="store_true", help="leave out the sweeps with strategic rejection")
    flags.add_days(parser)
    flags.add_overwrite(parser)
    flags.add_workers(parser)


def run(args: Namespace) -> flags.Result:
    result = av_gym.study(**flags.keywords(args))
    lines = [f"{finding['verdict']:>26}  {finding['claim']}" for finding in result["findings"]]
    lines += [f"{answer['question']} {answer['answer']}" for answer in result["rejection"]]
    return result, "\n".join([*lines, f"Wrote {result['page']}, with each figure and its CSV beside it"])
