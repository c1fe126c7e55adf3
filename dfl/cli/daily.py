"""What `dfl predict` and `dfl update` share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dfl.trading import Trader


def parser(command: str, description: str) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(f"dfl {command}", description=description)
    add = made.add_argument
    add("run", type=Path, metavar="RUN_DIR", help="a run's folder, or its model.ckpt")
    add("settings", nargs="*", default=[], metavar="data.KEY=VALUE",
        help="where the file is read otherwise than the run's")  # fmt: skip
    own = "" if command == "update" else "; by default the run's own file"
    add("--data", action="append", required=not own, metavar="FILE", help=f"one or more{own}")
    add("--allow", action="append", default=[], metavar="MODULE.NAME",
        help="your own function or class, which the checkpoint may then run")  # fmt: skip
    add("--config-dir", type=Path, metavar="DIR", help="where that module is")
    return made


def trader(given: argparse.Namespace) -> "Trader":
    from dfl.trading import Trader

    if given.data:  # Further files may follow the first, as in dfl inspect.
        given.data += [each for each in given.settings if "=" not in each]
        given.settings = [each for each in given.settings if "=" in each]
    reading = {}
    if given.settings or given.config_dir:
        from dfl.runner.configuration import data_settings, import_from

        reading = data_settings(given.settings)
        if given.config_dir:
            import_from(given.config_dir)
    return Trader(given.run, given.allow, reading)
