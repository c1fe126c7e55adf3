"""`dfl settle`: what a ledger's orders have earned."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from dfl.cli import daily
from dfl.cli.quick_import import import_lightning
from dfl.reporting.messages import plain_warnings, printable
from dfl.reporting.naming import money

_MOST_LINES = 7


def main(arguments: Sequence[str]) -> None:
    description = "Clear a ledger's stored orders of every day that has prices."
    parser = argparse.ArgumentParser("dfl settle", description=description)
    add = parser.add_argument
    add("ledger", type=Path, metavar="LEDGER", help="the file that dfl predict --ledger writes")
    daily.add_data(parser)
    add("--accepted", metavar="FILE",
        help="what was traded; or with --day, the accepted block's number, or none")  # fmt: skip
    add("--meter", metavar="FILE", help="what the asset really did")
    add("--day", metavar="YYYY-MM-DD", help="the day of that block")
    add("--stage", metavar="NAME", help="in a sequence of markets, the auction of that block")
    given = parser.parse_intermixed_args(arguments)

    import_lightning()
    from dfl.trading import Ledger

    with plain_warnings():
        ledger, reading = Ledger(given.ledger, given.allow), daily.settings(given).get("data")
        done = ledger._settle(
            given.data, given.accepted, given.meter, given.day, given.stage, reading
        )
    currency, lines = done.store.desk()["currency"], []
    for day, profit, earlier in done.settled:
        before = "" if earlier is None else f", in place of {money(earlier, currency)}"
        before = ", as before" if earlier is not None and abs(profit - earlier) < 0.005 else before
        lines.append(f"{day} earned {money(profit, currency)}{before}.")
    if len(lines) > _MOST_LINES:
        total = money(sum(profit for _, profit, _ in done.settled), currency)
        again = sum(earlier is not None for *_, earlier in done.settled)
        revised = f" {again:,} of them had been settled before, and are revised." * bool(again)
        lines = [f"{len(lines):,} days earned {total}.{revised}", lines[-1]]
    waiting = [f"{day} waits, because {why}." for day, why in done.waiting.items()]
    if len(waiting) > _MOST_LINES:
        waiting = [waiting[0], f"{len(waiting) - 1:,} more days wait."]
    for line in (*(lines or ["Nothing is new, so the ledger stays as it was."]), *waiting):
        print(printable(line))
