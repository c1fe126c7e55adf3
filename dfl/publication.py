"""When a market's values become known."""

from enum import Enum


class Published(Enum):
    """When a column's value for a period becomes known, so that a decision may use it.

    A problem declares one of these for each of its outcomes, in `Problem.published`.

    Example:
        >>> from dfl.problems import WindOffer
        >>> for column in ("price", "production"):
        ...     print(f"{column} is known {WindOffer.published[column].value}")
        price is known once the period's market has cleared
        production is known once the period has ended
    """

    AHEAD = "before the period's gate closes"
    AT_CLEARING = "once the period's market has cleared"
    AFTERWARDS = "once the period has ended"
    NEVER = "to the settlement, since no one has said when it is published"


POWER_LIMITS = ("charge_limit", "discharge_limit")
"""The roles that limit a battery's power in each period, in MW."""

OUTLOOK = tuple(f"price outlook, hour {hour}" for hour in range(24))
"""The features that hold a real-time policy's expected prices, from each period's own hour on."""

QUANTILES = ("production_low", "production_high")
"""The roles that hold a vendor's lower and upper quantile of a farm's production, in MW."""

SPREAD_DAYS = (30, 60, 180, 365)
"""The windows over which a farm's features hold the mean imbalance spread."""

FEWEST_DAYS_OF_ERRORS = 14
"""The past days that a column of `data.forecasts` needs to make scenarios from its own errors."""

CORE_ROLES = {
    "price": Published.AT_CLEARING,
    "up_price": Published.AFTERWARDS,
    "down_price": Published.AFTERWARDS,
    "production": Published.AFTERWARDS,
    "production_forecast": Published.AHEAD,
    "price_forecast": Published.AHEAD,
}
"""The roles that all recipes know. To most, a column with any other role is one more input."""

ROLES = {
    **CORE_ROLES,
    **dict.fromkeys(("real_time_price", "imbalance_price"), Published.AFTERWARDS),
    **dict.fromkeys((*POWER_LIMITS, *QUANTILES), Published.AHEAD),
}
"""The usual roles of a market's columns. A problem may declare further ones."""


def input_feature(column: str) -> str:
    """The feature that holds a column which the problem itself takes."""
    return f"{column}, for the problem"


def forecast_feature(column: str) -> str:
    """The feature that holds a column of `data.forecasts`. It is its name in the table too."""
    return f"{column} (in data.forecasts)"


def is_forecast_feature(name: str) -> bool:
    return name.endswith(forecast_feature(""))


def at_stage(column: str, stage: str) -> str:
    """The table's column that holds a forecast as issued by a later gate of a sequence."""
    return f"{column} (as issued by {stage})"


def covered_feature(column: str) -> str:
    """The daily feature that is 1 if that column has a value in each of the day's periods."""
    return f"{forecast_feature(column)}, covers the day"


def series_feature(name: str, series: str) -> str:
    """The feature that is to a further price what `name` is to `price`."""
    return f"{name} [{series}]"


def staged(stage: str, name: str) -> str:
    """The feature or outcome that one stage of a sequence of markets knows as `name`."""
    return f"{stage}: {name}"
