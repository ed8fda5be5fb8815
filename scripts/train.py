"""The same as `av-gym train`."""

import sys

from av_gym._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main(["train", *sys.argv[1:]]))
