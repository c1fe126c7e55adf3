"""The features that a problem asks for, beyond its recipe's: further prices, and known inputs."""

from collections.abc import Callable, Sequence

from datamodules.features.recipes import Columns, Features, past_mean
from datamodules.gate import Gate
from dfl.days import Needs
from dfl.errors import InputError
from dfl.publication import Published, input_feature, series_feature


def further_series(problem: Needs) -> tuple[str, ...]:
    return tuple(getattr(problem, "series", ())[1:])


def check_inputs(problem: Needs, published: Callable[[str], Published]) -> None:
    for name in getattr(problem, "inputs", ()):
        if published(name) is not Published.AHEAD:
            raise InputError(
                f"the problem's input {name!r} is not known at the gate; if it is a forecast, list "
                "it in data.known_ahead, and else give the program a forecast of it"
            )


def build_features(
    recipe: Features, problem: Needs, gate: Gate, holidays: str | None, price_like: Sequence[str]
) -> Columns:
    """Each further price gets the features that the recipe makes with it in place of `price`."""
    columns, series = recipe.build(gate, holidays, price_like), further_series(problem)
    if series:
        columns.references["price_last_week"] = past_mean(gate, "price", range(1, 8))
    for name in series:
        last_week = past_mean(gate, name, range(1, 8))
        # A forecast of the price says nothing of another series, so its last week stands in.
        swapped = gate.swapped(
            "price", name, dict.fromkeys({*price_like, "price_forecast"}, last_week)
        )
        own = recipe.build(swapped, holidays, price_like)
        features = own.prices | own.profiles | own.references | {"price_last_week": last_week}
        columns.references |= {series_feature(key, name): each for key, each in features.items()}
    for name in getattr(problem, "inputs", ()):
        if name not in gate.published:
            raise InputError(f"the data has no column for the problem's input {name!r}")
        columns.references[input_feature(name)] = gate.ahead(name)
    return columns
