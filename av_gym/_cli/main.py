"""Parses the command line, runs a command, and prints its result or its error."""

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import av_gym
from av_gym._cli import evaluate, import_trips, layout, render, solve, study, sweep, train

COMMANDS = {
    "evaluate": evaluate,
    "train": train,
    "render": render,
    "solve": solve,
    "sweep": sweep,
    "layout": layout,
    "study": study,
    "import-trips": import_trips,
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="av-gym", description=str(av_gym.__doc__).splitlines()[0], allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"av-gym {av_gym.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        command.add_argument("--json", action="store_true", help="print one JSON object, and nothing else, on stdout")
        module.add_arguments(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    try:
        # Whatever a library or a user's policy prints must not get into the result.
        with contextlib.redirect_stdout(sys.stderr):
            result, text = COMMANDS[args.command].run(args)
        print(json.dumps(result, allow_nan=False) if args.json else text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(Path(os.devnull), os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        hint = getattr(COMMANDS[args.command], "AFTER_INTERRUPT", "")
        hint += ", but leave out --overwrite" if hint and args.overwrite else ""
        print(f"\nav-gym: interrupted{hint}", file=sys.stderr)
        return 130
    except (ValueError, OSError, MemoryError) as error:
        if os.environ.get("AV_GYM_TRACEBACK"):
            raise
        message = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        print(f"av-gym {args.command}: error: {str(message) or 'out of memory; try a smaller job'}", file=sys.stderr)
        return 2
    return 0
