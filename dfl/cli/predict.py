"""`dfl predict`: a trained run's decision for one day."""

import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from dfl.cli import daily
from dfl.cli.quick_import import import_lightning
from dfl.cli.stdout import print_whole
from dfl.errors import InputError
from dfl.reporting.messages import plain_warnings, printable, warn
from dfl.runner.store.atomic import write_atomically
from dfl.runner.store.outputs import check_out


def main(arguments: Sequence[str]) -> None:
    parser = daily.parser("predict", "Decide a day from what is known at its gate closure.")
    daily.add_data(parser, "; problem.KEY=VALUE where the asset has changed since training; "
                   "market=NAME for that market's present rules")  # fmt: skip
    add = parser.add_argument
    add("--day", metavar="YYYY-MM-DD", help="by default the next day, or the next period")
    add("--out", type=Path, metavar="FILE", help="for the CSV; by default it is printed")
    add("--soc-mwh", type=float, metavar="MWH", help="the storage's level as the decision starts")
    add("--ledger", type=Path, metavar="FILE",
        help="store the orders there, and take the charge and the position from it")  # fmt: skip
    add("--again", action="store_true", help="decide a time that the ledger has orders for")
    add("--operate", action="store_true",
        help="after the gate: what the plant does, given its prices or production")  # fmt: skip
    add("--submitted", metavar="FILE",
        help="for --operate: the orders that were sent; by default the last written")  # fmt: skip
    add("--accepted", metavar="BLOCK",
        help="for --operate: the number of the block that was accepted, or none")  # fmt: skip
    add("--stage", metavar="NAME", help="in a sequence of markets; by default the next")
    add("--position", metavar="FILE",
        help="what the earlier stages have traded; by default their orders, cleared")  # fmt: skip
    add("--fill", action="store_true", help="let the past stand in for missing inputs")
    add("--orders", action="store_true", help="write a battery's plain schedule as orders")
    add("--format", metavar="NAME", help="write the orders as nordpool or ercot takes them")
    add("--discharged-mwh", type=float, metavar="MWH",
        help="in real time: what the day has used of its cap on cycles")  # fmt: skip
    add("--cycles-used", type=float, metavar="CYCLES",
        help="what the year has used of its budget of cycles before this day")  # fmt: skip
    for side in ("charge", "discharge"):
        add(
            f"--{side}-limit-mw",
            type=float,
            metavar="MW",
            help="a battery's limit for the whole day",
        )
    given = parser.parse_intermixed_args(arguments)
    out: Path | None = given.out and given.out.expanduser()

    import_lightning()
    from dfl.markets.formats import FORMATS
    from dfl.reporting.tables import as_csv
    from dfl.trading.request import Request

    with plain_warnings():
        trader, settings = daily.trader(given, "problem")
        if out:
            inputs = [*(given.data or ()), *filter(None, [given.submitted, given.position])]
            check_out(out, lambda path: trader.reads(path, inputs or None))
            if given.ledger and out.resolve() == given.ledger.expanduser().resolve():
                raise InputError("--out and --ledger name the same file; choose two")
        given.problem, given.recent_soc = settings.get("problem"), ()
        request = Request(**{each.name: getattr(given, each.name) for each in fields(Request)})
        table, delivery, note, sheet, *_ = decision = trader._decide(request)
        text = as_csv(table) if sheet is None else FORMATS[given.format].writer.text(sheet)
        if table.empty:
            warn("no trade is expected to pay on this day, so there are no orders")
        try:
            print_whole(text) if out is None else write_atomically(out, text)
        except InputError as error:
            if not given.ledger or given.operate:
                raise
            again = f"dfl status LEDGER --orders {delivery.day}"
            raise InputError(
                f"{error}; the ledger has the orders, and {again} prints them"
            ) from None
        trader._keep(request, decision, on_disk=True)
    lines = [delivery.sentence(), note, _written(out, table) if out and len(table) else ""]
    # Without --out, nothing but the table may go to the standard output.
    for line in filter(None, lines):
        print(printable(line), file=sys.stdout if out else sys.stderr)


def _written(out: Path, table: Any) -> str:
    first, count = table["time"].min().isoformat(), table["time"].nunique()
    note = " The policy was trained on simulated data." if "simulated" in table else ""
    noun, count = ("block", table["block"].nunique()) if "block" in table else ("period", count)
    return f"Wrote {out}: {count} {noun}{'' if count == 1 else 's'} from {first}.{note}"
