"""A week of real German orders through the commands, with a mistake on every morning."""

import numpy as np
import pandas as pd
import pytest

from tests.support import train
from tests.trading.desk import blocks_of, command, net_mw

ZONE = "Europe/Berlin"
BATTERY = {"capacity_mwh": 40, "charge_mw": 20, "discharge_mw": 20, "lot_mw": 0.1, "min_soc": 0.1}


def since(known, day, column, values):
    return known.assign(**{column: known[column].mask(known.index >= day, values)})


# From the morning's file and the day before delivery to a faulty file, and what must be said of it.
MISTAKES = [
    (lambda m, d: since(m, d, "price", m.price / 1000), "times smaller from"),
    (lambda m, d: since(m, d, "price", (m.price / 10).round(2)), "times smaller from"),
    (lambda m, d: since(m, d, "price", m.price.shift(24) + 0 * m.price), "has the same values"),
    (lambda m, d: since(m, d + pd.Timedelta(hours=18), "price", 0 * m.price), "is zero from"),
    (lambda m, d: since(m, d + pd.Timedelta(days=1), "wind_onshore_forecast", 0), "zero all day"),
    (lambda m, d: since(m, d - pd.Timedelta(days=3), "price", np.nan), "the data is out of date"),
    (lambda m, d: m.assign(price=400 * m.price), "check the currency"),
]


def test_a_week_of_german_orders(real_data, tmp_path, capsys, clock):
    frame = pd.read_parquet(real_data / "markets/de_lu.parquet").set_index("time").tz_convert(ZONE)
    frame["2024-03-01":"2024-06-09"].to_parquet(tmp_path / "past.parquet")
    train(
        run := tmp_path / "run",
        *("experiment=battery_day_ahead", "data=file", f"data.path={tmp_path}/past.parquet"),
        *(f"data.timezone={ZONE}", f"data.known_ahead=[{','.join(frame.columns[1:])}]"),
        *("data.test_start=2024-06-08", "trainer.max_epochs=1", "baselines=null"),
        *(f"problem.{key}={value}" for key, value in BATTERY.items()),
        *("problem.orders=exclusive_group", "model.members=1"),
    )

    def predict(data, *options):
        data.to_csv(tmp_path / "data.csv")
        given = "--data", tmp_path / "data.csv", f"--soc-mwh={level}", "problem.capacity_mwh=36"
        return command(capsys, "predict", run, *given, *options)

    level, profit = 2.0, 0.0  # The week starts below the allowed band.
    for number, (mistake, words) in enumerate(MISTAKES):
        day = pd.Timestamp("2024-06-10", tz=ZONE) + pd.Timedelta(days=number)
        eve, date = day - pd.Timedelta(days=1), f"{day:%F}"
        sound = frame[day - pd.Timedelta(days=60) : day + pd.Timedelta(hours=23)]
        has_outage = (sound.index >= day) & (sound.index.hour >= 17) & (number == 3)
        sound = sound.assign(discharge_limit=np.where(has_outage, 0, 20))
        morning = since(sound, day, "price", np.nan)

        clock(eve + pd.Timedelta(hours=11))
        assert words in predict(mistake(morning, eve)).err
        done = predict(morning, "--out", tmp_path / "orders.csv")
        assert f"Delivery day: {day:%A} {date}. Its gate closes" in done.out
        assert ["brings it back" in each for each in done.warnings] == [True] * (number == 0)

        clock(eve + pd.Timedelta(hours=14))
        revised = since(sound, day, "wind_onshore_forecast", 1.15 * sound.wind_onshore_forecast)
        rejected = ["--accepted=none"] * (number == 5)
        done = predict(revised, "--operate", "--submitted", tmp_path / "orders.csv", *rejected)
        assert done.warnings == []
        schedule, sold = done.table, net_mw(done.table)
        blocks = blocks_of(pd.read_csv(tmp_path / "orders.csv"), schedule["time"]).to_numpy()
        assert not sold.any() if rejected else np.isclose(blocks, sold).all(1).any()
        assert not (blocks[:, has_outage[-24:]] > 0).any()
        stored = 0.95 * schedule["charge_mw"] - schedule["discharge_mw"] / 0.95
        assert schedule["soc_mwh"].tolist() == pytest.approx((level + stored.cumsum()).tolist())
        assert schedule["soc_mwh"].between(3.6 - 1e-6, 36 + 1e-6).all()
        level = round(schedule["soc_mwh"].iloc[-1], 6)
        profit += sold @ sound.loc[date, "price"] - 4 * schedule["discharge_mw"].sum()
    assert profit > 0
