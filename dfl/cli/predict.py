"""`dfl predict`: a trained run's decision for one day."""

import sys
from collections.abc import Sequence
from pathlib import Path

from dfl.cli import daily
from dfl.reporting.messages import plain_warnings, warn
from dfl.runner.atomic import write_atomically
from dfl.runner.outputs import check_out


def main(arguments: Sequence[str]) -> None:
    parser = daily.parser("predict", "Decide a day from what is known at its gate closure.")
    add = parser.add_argument
    add("--day", metavar="YYYY-MM-DD", help="by default the next day, or the next period")
    add("--out", type=Path, metavar="FILE", help="for the CSV; by default it is printed")
    add("--soc-mwh", type=float, metavar="MWH", help="the storage's level as the decision starts")
    add("--operate", action="store_true",
        help="after the gate: what the plant does, given its prices or production")  # fmt: skip
    add("--fill", action="store_true", help="let the past stand in for missing inputs")
    add("--orders", action="store_true", help="write a battery's plain schedule as orders")
    for side in ("charge", "discharge"):
        add(
            f"--{side}-limit-mw",
            type=float,
            metavar="MW",
            help="a battery's limit for the whole day",
        )
    given = parser.parse_intermixed_args(arguments)
    out: Path | None = given.out and given.out.expanduser()

    from dfl.reporting.tables import as_csv

    with plain_warnings():
        trader = daily.trader(given)
        if out:
            check_out(out, lambda path: trader.reads(path, given.data))
        table = trader.predict(
            given.data,
            given.day,
            soc_mwh=given.soc_mwh,
            operate=given.operate,
            fill=given.fill,
            orders=given.orders,
            charge_limit_mw=given.charge_limit_mw,
            discharge_limit_mw=given.discharge_limit_mw,
        )
    if trader.carries_charge and given.soc_mwh is None:
        warn("the day starts from the backtest's state of charge; --soc-mwh sets the real one")
    if table.empty:
        warn("no trade is expected to pay on this day, so there are no orders")
    if out is None:
        sys.stdout.write(as_csv(table))
        return
    write_atomically(out, as_csv(table))
    if table.empty:
        return
    first, count = table["time"].min().isoformat(), table["time"].nunique()
    note = " The policy was trained on simulated data." if "simulated" in table else ""
    noun, count = ("block", table["block"].nunique()) if "block" in table else ("period", count)
    print(f"Wrote {out}: {count} {noun}{'' if count == 1 else 's'} from {first}.{note}")
