"""Files as they come in daily use: of several steps, in small portions, in another zone."""

import shutil

import numpy as np
import pandas as pd
import pytest

from dfl.cli.main import main
from dfl.errors import InputError, InputWarning
from dfl.trading import Trader
from tests.support import OUTCOMES, as_file, assert_as_in_run, at_gate, market, train

pytestmark = pytest.mark.filterwarnings("ignore:the data has no values", "ignore:.*still missing")
DAY, QUICK = "2021-02-18", ("trainer.max_epochs=1", "~baselines", "+baselines={}")
FORECASTS = ["production_forecast", "price_forecast"]


def run_on(folder, frames, *overrides):
    folder.mkdir(exist_ok=True)
    for number, frame in enumerate(frames):
        as_file(frame, folder / f"{number}.csv")
    dates = "data.val_start=2021-02-01", "data.test_start=2021-02-10"
    train(folder / "run", "data=file", f"data.path='{folder}/*.csv'", *dates, *QUICK, *overrides)
    return folder / "run"


def in_two(steps):
    fine = market(50, "Europe/Berlin", step_minutes=15)["2021-01-15":]
    return [
        fine[names].resample(step).mean()
        for names, step in zip((OUTCOMES, FORECASTS), steps, strict=True)
    ]


@pytest.mark.parametrize("steps", [("15min", "1h"), ("1h", "15min")])
@pytest.mark.parametrize(("experiment", "start"), [("battery", DAY), ("wind_olnv", f"{DAY}T10:00")])
def test_the_outcomes_step_holds_where_their_file_ends(tmp_path, steps, experiment, start):
    outcomes, forecasts = in_two(steps)
    run = run_on(tmp_path, [outcomes, forecasts], f"experiment={experiment}")
    known = outcomes[outcomes.index < pd.Timestamp(start, tz="Europe/Berlin")]
    assert_as_in_run(Trader(run).predict([known, forecasts[:DAY]]), run, start)


@pytest.mark.parametrize(("step", "start"), [("null", f"{DAY}T10:30"), ("1h", f"{DAY}T10")])
def test_portions_of_any_size_and_order_give_one_state(tmp_path, step, start):
    outcomes, forecasts = in_two(("15min", "1h"))
    settings = "experiment=wind_olnv", f"data.step={step}"
    whole = run_on(tmp_path / "whole", [outcomes, forecasts], *settings)
    early = [frame[:"2021-02-17"] for frame in (outcomes, forecasts)]
    trader, new = (
        Trader(run_on(tmp_path / "early", early, *settings)),
        outcomes[DAY : f"{DAY} 10:15"],
    )
    trader.update(new[:30] * 0.5)
    for rows in ([0], [1, 2], [4, 8], range(3, 10), range(30, 42), range(8, 31)):
        trader.update(new.iloc[list(rows)])
    trader.update(forecasts.loc[DAY])
    # Neither the run's own file nor a stale one hides what was taken in.
    for data in (None, new[:2]):
        assert_as_in_run(trader.predict(data), whole, start)


def test_a_zone_that_is_only_an_offset(tmp_path):
    frame = market(100, "Europe/Berlin")[["price"]]
    run = run_on(tmp_path, [frame[:"2021-02-19"]])
    known = at_gate(frame, DAY).dropna()
    for version in (known, known.tz_convert("UTC"), known.tz_localize(None), known["price"]):
        assert_as_in_run(Trader(run).predict(version), run, DAY)
    with pytest.warns(InputWarning, match=r"cut in UTC\+01:00, and these are in Europe/Berlin"):
        summer = Trader(run).predict(frame)
    assert summer["time"][0].isoformat() == "2021-04-11T00:00:00+02:00"
    told = Trader(run, reading={"timezone": "Europe/Berlin"}).predict(frame.tz_convert("UTC"))
    pd.testing.assert_frame_equal(told, summer)


def test_a_part_of_a_file_without_times_keeps_its_place(tmp_path, real_data):
    span = "data.start=2019-08-01", "data.end=2020-01-20"
    train(tmp_path, "experiment=wind_neural", "data=dk2", *span, *QUICK)
    rows = pd.read_csv(real_data / "dk2_2019_2020.csv", index_col=0)
    rows.iloc[np.arange(24 * 20, 24 * 375)].to_csv(tmp_path / "part.csv")
    table = Trader(tmp_path).predict(tmp_path / "part.csv", "2020-01-10")
    assert_as_in_run(table, tmp_path, "2020-01-10")


def test_a_file_too_short_to_tell_its_format_takes_the_runs(tmp_path):
    frame = market(45).round(3)[[*OUTCOMES, "production_forecast"]]
    frame.loc["2021-02-11 10:00", "production_forecast"] = 11.468
    style = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y %H:%M"}
    for name, rows in (("all", frame), ("early", frame[:"2021-02-11 09:00"])):
        rows.to_csv(tmp_path / f"{name}.csv", **style)
        file = "data=file", f"data.path={tmp_path / name}.csv", "data.test_start=2021-02-10"
        metrics, _ = train(tmp_path / name, "experiment=wind_olnv", *file, *QUICK)
        assert metrics["data/outcomes_missing"] == metrics["data/inputs_filled"] == 0
    frame.loc[["2021-02-11 10:00"], ["production_forecast"]].to_csv(tmp_path / "next.csv", **style)
    table = Trader(tmp_path / "early").predict(tmp_path / "next.csv")
    assert_as_in_run(table, tmp_path / "all", "2021-02-11T10")


def test_a_file_that_was_cut_at_another_zones_midnight(tmp_path):
    frame = market(50, "Europe/Helsinki")[["price"]]
    run = run_on(tmp_path, [frame], "data.timezone=Europe/Helsinki")
    assert_as_in_run(Trader(run).predict(frame[: f"{DAY} 00:00"]), run, DAY)
    with pytest.raises(InputError, match="holds several runs"):
        Trader(tmp_path)


def test_out_replaces_neither_the_runs_data_nor_a_result(tmp_path, capsys):
    frame = market(50)[["price"]]
    run = run_on(tmp_path / "own", [frame])
    other = shutil.copytree(run, tmp_path / "other")
    frame.to_csv(new := tmp_path / "new.csv")
    (link := tmp_path / "link.csv").symlink_to(run / "decisions.csv")
    for *command, out in (
        ("predict", run, tmp_path / "own/0.csv"),
        ("predict", run, "--data", new, tmp_path / "own/0.csv"),
        ("predict", run / "model.ckpt", run / "metrics.json"),
        ("predict", run, other / "model.ckpt"),
        ("inspect", new, link),
    ):
        before = out.read_bytes()
        assert main([*map(str, command), "--out", str(out)]) == 2
        assert "choose another name" in capsys.readouterr().err
        assert out.read_bytes() == before
