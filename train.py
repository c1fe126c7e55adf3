"""`python train.py ARGS` is `dfl train ARGS`."""

import sys

from dfl.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
