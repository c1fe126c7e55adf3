"""Small runs of batteries that fade and have a budget. Their tests span a month's first day."""

from functools import cache

import dfl
from tests.trading import desk

# A budget year ends on the third test day, and the fade steps on the fourth.
LIFE = {"fade_per_year": 0.2, "max_cycles_per_year": 200, "commissioned": "2020-03-31"}
SPLIT = {"start": "2021-03-05", "val_start": "2021-03-26", "test_start": "2021-03-29"}
LEAD = {"bid_minutes": 60, "bid_lead_minutes": 75, "max_cycles_per_year": 350}
TOLL = {"cycle_toll_per_mwh": 10}  # To find it in these markets takes seconds.
FCR = {"name": "fcr", "column": "fcr_d_up_price", "up": 1, "down": 0}
PRICES, RESERVES, REAL_TIME, SEQUENCE = (
    frame[SPLIT["start"] : "2021-04-07"]
    for frame in (
        *(desk.PRICES, desk.RESERVES, desk.REAL_TIME),
        desk.FRAME[["price", "ida1_price", "real_time_price"]],
    )
)
KINDS = {
    "schedule": (PRICES, "battery_day_ahead", {}, "ridge"),
    "group": (PRICES, "battery_day_ahead", {"orders": "exclusive_group"}, "ridge"),
    "reserves": (RESERVES, "battery_reserves", {"reserves": [FCR]}, "yesterday"),
    "real_time": (REAL_TIME, "battery_real_time", LEAD, "day_ahead_values"),
    "auctions": (SEQUENCE, "battery_markets", {"markets": ["day_ahead", "ida1"]}, "ridge"),
    "blind": (
        SEQUENCE,
        "battery_markets",
        {"markets": ["day_ahead", "real_time"]},
        "ridge",
    ),
}


def trained(kind, frame=None, life=LIFE, days=None, **groups):
    own, experiment, problem, policy = KINDS[kind]
    is_slow = experiment in ("battery_reserves", "battery_markets")
    return dfl.train(
        own if frame is None else frame,
        experiment=experiment,
        problem=(life | problem if life is LIFE else life)
        | (TOLL if is_slow and "max_cycles_per_year" in life else {}),
        data=SPLIT | {"end": "2021-04-03"} | (days or {}),
        **{"policy": policy, "baselines": None} | groups,
    )


run_of = cache(trained)


def cycles_by_day(decisions, capacity_mwh=2):
    hours = decisions["time"].diff().min().total_seconds() / 3600
    days = decisions["time"].dt.strftime("%F")
    return (decisions["discharge_mw"] * hours / capacity_mwh).groupby(days).sum()
