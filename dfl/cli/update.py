"""`dfl update`: an online policy takes in new outcomes."""

from collections.abc import Sequence

from dfl.cli import daily
from dfl.cli.quick_import import import_lightning
from dfl.reporting.messages import plain_warnings


def main(arguments: Sequence[str]) -> None:
    description = "Let an online policy take in new outcomes, and save its state in model.ckpt."
    parser = daily.parser("update", description)
    daily.add_data(parser, default="")
    parser.add_argument("--forget-from", metavar="YYYY-MM-DD",
        help="first drop all that was taken in from this day on")  # fmt: skip
    given = parser.parse_intermixed_args(arguments)
    if not (given.data or given.forget_from):
        parser.error("give --data, --forget-from or both")

    import_lightning()
    from dfl.runner.store.folder import checkpoint_locked
    from dfl.trading.trader import checkpoint_path

    path = checkpoint_path(given.run)
    with plain_warnings():
        trader, _ = daily.trader(given)
        dropped = trader.forget(given.forget_from) if given.forget_from else 0
        added = trader.update(given.data) if given.data else 0
        if dropped or added:
            trader.save()
        else:
            with checkpoint_locked(path):
                pass  # Taking the lock clears up after an update that was killed.
    if given.forget_from:
        print(f"{path} dropped {_periods(dropped)} from {given.forget_from} on.")
    if given.data:
        print(f"{path} took in {_periods(added, 'new or revised ')}.")


def _periods(count: int, kind: str = "") -> str:
    return f"{count:,} {kind}{'period' if count == 1 else 'periods'}"
