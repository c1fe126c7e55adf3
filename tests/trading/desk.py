"""Small runs of the four trading experiments, and their mornings."""

import io
import warnings
from functools import cache
from types import SimpleNamespace

import pandas as pd

import dfl
from dfl.cli.main import main
from dfl.errors import GateClosedWarning, UntrainedWarning
from tests.support import market

ZONE, DAY = "Europe/Berlin", "2021-04-06"
AHEAD = ["load_forecast", "wind_forecast", "solar_forecast"]
FRAME = market(100, ZONE)
PRICES = FRAME[["price", *AHEAD]]
FARM = FRAME[["price", "up_price", "down_price", "production", "production_forecast"]]
REAL_TIME = FRAME[["price", "real_time_price"]]
RESERVES = FRAME.filter(regex="^price$|^fcr")
KINDS = {
    "schedule": (PRICES, "battery_day_ahead", {"min_soc": 0.2}),
    "group": (PRICES, "battery_day_ahead", {"orders": "exclusive_group", "min_soc": 0.2}),
    "paper": (PRICES, "battery", {}),
    "reserves": (RESERVES, "battery_reserves", {}),
    "real_time": (REAL_TIME, "battery_real_time", {}),
    "farm": (FARM, "farm_day_ahead", {}),
    "wind_storage": (FRAME, "wind_storage_neural", {}),
}


def train_on(frame, experiment, problem, **groups):
    data = {"val_start": "2021-03-10", "test_start": "2021-03-30", "end": "2021-04-03"}
    data["known_ahead"] = [name for name in AHEAD if name in frame]
    quick = {"trainer": {"max_epochs": 0}, "baselines": None}
    if experiment == "battery_real_time":
        quick["policy"] = {"regression_steps": 20}
    return dfl.train(frame, experiment=experiment, problem=problem, data=data, **quick | groups)


@cache
def _trained(kind):
    frame, *settings = KINDS[kind]
    return train_on(frame[:"2021-04-02"], *settings)


def run(kind):
    """The run, with a trader that has decided nothing yet."""
    vars(result := _trained(kind)).pop("trader", None)
    return result


def said(call, *arguments, **options):
    """What a call gives, and its warnings, apart from those on the clock and on the training."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        given = call(*arguments, **options)
    usual = GateClosedWarning | UntrainedWarning
    return given, [str(each.message) for each in caught if not isinstance(each.message, usual)]


def command(capsys, *words):
    """Run `dfl`. The warning on a model that has had no epoch is left out."""
    capsys.readouterr()
    status = main([*map(str, words)])
    out, err = capsys.readouterr()
    lines = [line for line in err.splitlines() if "is untrained" not in line]
    return SimpleNamespace(
        status=status,
        out=out,
        err="\n".join(lines),
        warnings=[line for line in lines if line.startswith("warning")],
        table=pd.read_csv(io.StringIO(out)) if out.startswith("time,") else None,
    )


def net_mw(table):
    return (table["discharge_mw"] - table["charge_mw"]).to_numpy()


def blocks_of(orders, times):
    """Each block's net discharge in the given periods."""
    sold = orders["quantity_mw"].where(orders["side"] == "sell", -orders["quantity_mw"])
    wide = orders.assign(sold=sold).pivot(index="block", columns="time", values="sold")
    return wide.reindex(columns=times).fillna(0)
