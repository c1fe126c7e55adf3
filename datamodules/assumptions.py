"""The ways in which a run's data is kinder than the data that a trader would have."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from datamodules.gate import Gate
from datamodules.table import Table

if TYPE_CHECKING:
    from datamodules.market import MarketData


def data_assumptions(settings: "MarketData", as_read: Table, gate: Gate) -> tuple[str, ...]:
    """A sentence for each, once the features have been built from `gate`.

    Args:
        settings: The `data` section of the configuration.
        as_read: The table as its source gave it.
        gate: Tells which columns the features have used.
    """
    of_source = [text for name, text in as_read.assumptions.items() if name in ("", *gate.used)]
    return tuple(dict.fromkeys([*of_source, *_of_settings(settings, as_read, gate)]))


def _of_settings(settings: "MarketData", as_read: Table, gate: Gate) -> Iterator[str]:
    if "assumed_production" in gate.used:
        error = settings.output_known_within
        how = f"to within {error:.0%}" if error else "exactly"
        yield (
            f"Each period's output is assumed to be known {how} before it starts "
            "(data.output_known_within)."
        )
    if {"up_price", "down_price"} & gate.used and not settings.imbalance_delay_hours:
        yield (
            "Imbalance prices are known the moment that their period ends. Operators publish them "
            "later: set data.imbalance_delay_hours to your market's delay."
        )
    if settings.split == "random":
        yield (
            "The split is random, which flatters: the model has seen the days on both sides of "
            "each test day. Only a chronological split shows what it would have earned."
        )
    if settings.drop_days_above is not None:
        yield f"Days with a price above {settings.drop_days_above:g} are left out."
    if settings.clip_prices_at is not None:
        yield f"Prices below {settings.clip_prices_at:g} are raised to it (data.clip_prices_at)."
    if settings.step is not None and as_read.minutes.max() > gate.axis.step_minutes:
        yield "Longer periods are repeated, as if each part could be traded by itself (data.step)."
