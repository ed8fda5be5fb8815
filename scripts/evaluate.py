"""The same as `av-gym evaluate`."""

import sys

from av_gym._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main(["evaluate", *sys.argv[1:]]))
