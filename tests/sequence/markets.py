"""Small runs through a sequence of markets, which the tests share."""

from functools import cache

import numpy as np
import pandas as pd

import dfl
from tests.support import market

ZONE, DAY = "Europe/Berlin", "2021-03-28"  # The clocks change on that day.
SPLIT = {
    "start": "2021-03-01",
    "val_start": "2021-03-18",
    "test_start": "2021-03-24",
    "end": "2021-03-30",
}
RESERVES = ["fcr_n_price", "fcr_d_up_price", "fcr_d_down_price"]
KINDS = {
    "auctions": {"problem": {"stages": {"ida1": {"fee_per_mwh": 0.3}}}},
    "everything": {
        "problem": {
            "markets": ["reserves", "day_ahead", "ida2", "real_time"],
            "activation": {"fcr_d_up": 0.05, "fcr_d_down": "called"},
        },
    },
    "blind": {"problem": {"markets": ["day_ahead", "real_time"]}},
    "sweden": {
        "market": "sweden",
        "problem": {"markets": ["reserves", "day_ahead", "ida1", "ida3"]},
    },
}
"""For each kind of run, the hours from the day before delivery at which its columns come out."""
PUBLISHED = {"price": 14, "ida1": 15 + 1 / 3, "ida2": 22 + 1 / 3, "ida3": 34 + 1 / 3, "fcr": 14}
GATES = {"reserves": 12, "day_ahead": 12, "ida1": 15, "ida2": 22, "ida3": 34}


@cache
def _frame():
    frame = market(90, ZONE, step_minutes=30)
    hour = frame.index.tz_convert("UTC").floor("h")
    hourly = ["price", *RESERVES]
    frame[RESERVES] *= 0.06  # Dearer reserves would leave the auctions nothing to trade.
    frame[hourly] = frame[hourly].groupby(hour).transform("mean").round(2)
    frame["called"] = 0.02 + 0.1 * (frame.index.hour < 6)
    frame["ida3_volume"] /= 15
    frame.loc["2021-03-26", ["ida1_price", "ida1_volume", "ida2_price", "ida2_volume"]] = np.nan
    frame.loc["2021-03-25", RESERVES] = np.nan
    kept = [*hourly, "real_time_price", "wind_forecast", "called", *frame.filter(like="ida")]
    return frame.loc["2021-02-22":, kept]


def frame():
    return _frame().copy()


def trained(kind="auctions", data=None, **changes):
    settings = {"policy": "ridge", "baselines": None} | KINDS[kind]
    problem = settings["problem"] | changes.pop("problem", {})
    ahead = ["wind_forecast", *["called"] * bool(problem.get("activation"))]
    return dfl.train(
        frame() if data is None else data,
        experiment="battery_markets",
        **settings | changes | {"problem": problem},
        data={"known_ahead": ahead, **SPLIT},
        trainer={"max_epochs": 1},
    )


run_of = cache(trained)


def known_at(data, day, hour, kind="auctions"):
    """The market as it is known so many hours after the start of the day before `day`."""
    published = PUBLISHED | ({"price": 12 + 55 / 60, "fcr": 6} if kind == "sweden" else {})
    now = pd.Timestamp(day) + pd.Timedelta(hours=hour - 24)
    clock = data.index.tz_localize(None)
    known = data.copy()
    for column in data:
        if (after := published.get(column.split("_")[0])) is not None:
            known.loc[clock.normalize() + pd.Timedelta(hours=after - 24) > now, column] = np.nan
    known.loc[clock >= now, "real_time_price"] = np.nan
    ahead = pd.Timedelta(days=2 if known.loc[str(day) :, "price"][60:].notna().any() else 1)
    return known[clock < pd.Timestamp(day) + ahead]
