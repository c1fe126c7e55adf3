"""What `dfl predict`, `dfl update` and `dfl settle` share."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dfl.trading import Trader


def parser(command: str, description: str) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(f"dfl {command}", description=description)
    made.add_argument("run", type=Path, metavar="RUN_DIR", help="a run's folder, or its model.ckpt")
    return made


def add_data(
    parser: argparse.ArgumentParser,
    settings: str = "",
    default: str = "; by default the run's own file",
) -> None:
    """The arguments that say what to read. The two texts end the help of the first two."""
    add = parser.add_argument
    add("settings", nargs="*", default=[], metavar="KEY=VALUE",
        help=f"data.KEY=VALUE where the file differs from the run's{settings}")  # fmt: skip
    add("--data", action="append", metavar="FILE", help=f"one or more{default}")
    add("--allow", action="append", default=[], metavar="MODULE.NAME",
        help="your own function or class, which the checkpoint may then run")  # fmt: skip
    add("--config-dir", type=Path, metavar="DIR", help="where that module is")


def trader(given: argparse.Namespace, *sections: str) -> tuple["Trader", dict[str, Any]]:
    """The run's trader, and its `settings`."""
    from dfl.trading import Trader

    found = settings(given, *sections)
    return Trader(given.run, given.allow, found.get("data")), found


def settings(given: argparse.Namespace, *sections: str) -> dict[str, Any]:
    """Those that were given for `data` and the further `sections`."""
    if given.data:  # Further files may follow the first, as in dfl inspect.
        given.data += [each for each in given.settings if "=" not in each]
        given.settings = [each for each in given.settings if "=" in each]
    if "problem" in sections:
        given.market, given.settings = split_market(given.settings)
    if not (given.settings or given.config_dir):
        return {}
    from dfl.runner.config.configuration import daily_settings, import_from

    found = daily_settings(given.settings, ("data", *sections))
    if given.config_dir:
        import_from(given.config_dir)
    return found


def split_market(settings: Sequence[str]) -> tuple[str | None, list[str]]:
    """The name in the last `market=NAME`, and the other settings."""
    markets = [each for each in settings if each.lstrip("+").startswith("market=")]
    name = markets[-1].partition("=")[2] if markets else None
    return name, [each for each in settings if each not in markets]
