"""What papers make up or assume for their studies. The output says so whenever one is used."""

from dataclasses import dataclass, replace

import numpy as np

from datamodules.table import Table
from dfl.errors import check_number


@dataclass(frozen=True)
class ExampleFarm:
    """Replaces a market's wind: forecasts uniform from 10 to 90 MW, with normal errors of 6 MW.

    Sections 4.1 and 4.2 of Muñoz, Pinson and Kazempour (2023).

    Args:
        alternate_days: if given, the penalties for surplus and shortfall are replaced too, by 1
            and 3, and change places after each so many days.
    """

    seed: int = 0
    alternate_days: int | None = None

    def __post_init__(self) -> None:
        check_number("seed", self.seed, at_least=0, whole=True)
        if self.alternate_days is not None:
            check_number("alternate_days", self.alternate_days, at_least=1, whole=True)

    def __call__(self, table: Table) -> Table:
        random, frame = np.random.default_rng(self.seed), table.frame.copy()
        frame["production_forecast"] = forecast = random.uniform(10, 90, len(frame))
        frame["production"] = (forecast + random.normal(0, 6, len(frame))).clip(0, 100)
        if self.alternate_days is not None:
            swapped = (frame.index - frame.index[0]).days // self.alternate_days % 2
            frame["down_price"] = frame["price"] - (1 + 2 * swapped)
            frame["up_price"] = frame["price"] + (3 - 2 * swapped)
        made_up = dict.fromkeys(
            ("production", "production_forecast"), "The wind farm is simulated."
        )
        return replace(table, frame=frame, assumptions={**table.assumptions, **made_up})


def with_assumed_output(table: Table, error: float, seed: int) -> Table:
    """Adds a forecast that the output misses by at most the share `error`."""
    misses = np.random.default_rng(seed).uniform(-error, error, len(table.frame))
    frame = table.frame.assign(assumed_production=table.frame["production"] / (1 + misses))
    return replace(table, frame=frame)
