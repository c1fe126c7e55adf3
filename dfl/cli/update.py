"""`dfl update`: an online policy takes in new outcomes."""

from collections.abc import Sequence

from dfl.cli import daily
from dfl.reporting.messages import plain_warnings


def main(arguments: Sequence[str]) -> None:
    description = "Let an online policy take in new outcomes, and save its state in model.ckpt."
    given = daily.parser("update", description).parse_intermixed_args(arguments)

    from dfl.trading.trader import checkpoint_path

    path = checkpoint_path(given.run)
    with plain_warnings():
        trader = daily.trader(given)
        if count := trader.update(given.data):
            trader.save()
    print(f"{path} took in {count:,} new or revised {'period' if count == 1 else 'periods'}.")
