"""Where the configuration is."""

from functools import cache
from pathlib import Path


@cache
def config_folder() -> Path:
    """`conf/` lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"
