"""`python -m dfl` is the same as the command `dfl`."""

import sys
from pathlib import Path

from dfl.cli.main import main

if __name__ == "__main__":
    # Python has put the working directory first, where a user's `datamodules` would hide ours.
    if Path(sys.path[0]) == Path.cwd():
        sys.path.append(sys.path.pop(0))
    sys.exit(main())
