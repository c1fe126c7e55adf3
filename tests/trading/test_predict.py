import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from dfl.cli.main import main
from dfl.errors import InputError, InputWarning
from dfl.problems import Battery
from dfl.trading import Trader
from tests.support import SMALL, as_file, assert_as_in_run, at_gate, market, train

DAY = "2021-04-06"


def named(frame):
    return frame.rename(columns={"price": "Spot"})


@pytest.fixture
def predict(run_of, tmp_path, capsys):
    """The command's status, what it wrote, and its messages."""

    def command(frame, *options, run=()):
        folder, out = run_of(*run), tmp_path / "out.csv"
        as_file(named(frame), tmp_path / "m.csv")
        capsys.readouterr()
        files = ["--data", str(tmp_path / "m.csv"), "--out", str(out)]
        status = main(["predict", str(folder), *files, *options])
        assert out.exists() == (status == 0)
        table = pd.read_csv(out) if status == 0 else None
        out.unlink(missing_ok=True)
        return status, table, capsys.readouterr().err

    return command


def test_the_command_writes_the_next_day(predict, run_of, frame, clock):
    clock("2021-04-05 11:00+02:00")
    status, table, messages = predict(at_gate(frame, DAY))
    assert (status, messages) == (0, "")
    assert list(table) == ["time", "charge_mw", "discharge_mw", "soc_mwh"]
    assert_as_in_run(table, run_of(), DAY)


@pytest.mark.parametrize(
    ("step", "date", "periods"), [(15, "2021-10-31", 100), (60, "2021-03-28", 23)]
)
def test_a_day_that_the_file_does_not_reach(tmp_path, capsys, step, date, periods):
    prices = market(310, "Europe/Berlin", step_minutes=step)[["price"]]
    prices = prices[:date][-60 * 24 * 60 // step :]
    as_file(prices, tmp_path / "m.csv")
    file = "data=file", f"data.path={tmp_path / 'm.csv'}", "data.timezone=Europe/Berlin"
    train(tmp_path / "run", *file, "trainer.max_epochs=1", "baselines=null")
    as_file(prices[:-periods], tmp_path / "m.csv")
    capsys.readouterr()
    assert main(["predict", str(tmp_path / "run")]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert len(table) == periods
    assert_as_in_run(table, tmp_path / "run", date)


@pytest.mark.parametrize("run", [(), ("experiment=wind_olnv", "problem.horizon=day")])
def test_what_the_gate_cannot_know_is_never_looked_at(predict, frame, run):
    known, changed = at_gate(frame, DAY), frame.copy()
    changed[known.reindex(frame.index).isna()] = -9999.0
    changed.loc[DAY:, "production"] = 1e9
    expected, found = predict(known, run=run), predict(changed, "--day", DAY, run=run)
    pd.testing.assert_frame_equal(expected[1], found[1])
    assert found[2] == ""


@pytest.mark.parametrize(
    ("run", "column", "blank", "message"),
    [
        (
            (),
            "load_forecast",
            (f"{DAY} 05:00", f"{DAY} 07:00"),
            f"3 periods ({DAY} 05:00 to {DAY} 08:00)",
        ),
        ((), "price_forecast", (DAY, DAY), f"24 periods ({DAY} 00:00 to 2021-04-07 00:00)"),
        ((), "price", ("2021-04-04", DAY), f"48 periods (2021-04-04 00:00 to {DAY} 00:00)"),
        ((), "price", ("2021-04-05 03:00",) * 2, "1 period (2021-04-05 03:00 to 2021-04-05 04:00)"),
        (
            ("experiment=wind_olnv", "problem.horizon=day"),
            "production",
            ("2021-04-04 20:00", DAY),
            "16 periods (2021-04-04 20:00 to 2021-04-05 12:00)",
        ),
        (
            ("experiment=wind_olnv",),
            "up_price",
            ("2021-04-05 22:00", DAY),
            f"2 periods (2021-04-05 22:00 to {DAY} 00:00)",
        ),
    ],
)
def test_missing_and_stale_inputs_are_named(predict, frame, run, column, blank, message):
    known = at_gate(frame, DAY, "hour" if len(run) == 1 else "day")
    known.loc[slice(*blank), column] = np.nan
    name = "'Spot' (price)" if column == "price" else repr(column)
    status, _, error = predict(known, "--day", DAY, run=run)
    assert status == 2
    assert error.count("\n") == 1
    assert f"{name} is missing for {message}" in error
    status, _, warning = predict(known, "--day", DAY, "--fill", run=run)
    assert status == 0
    assert f"warning: {name} is missing for {message}" in warning


def test_a_day_may_be_decided_before_its_gate_closes(predict, frame, clock):
    clock("2021-04-05 09:05+02:00")
    known = at_gate(frame, DAY)
    known.loc["2021-04-05 09:00":, ["production", "up_price", "down_price"]] = np.nan
    status, _, warnings = predict(known, run=("experiment=wind_olnv", "problem.horizon=day"))
    assert (status, warnings) == (0, "")


@pytest.mark.parametrize(
    ("change", "options", "status", "message"),
    [
        (
            lambda m: m.assign(load_forecast=m.load_forecast * 1000),
            [],
            0,
            "'load_forecast' reaches",
        ),
        (lambda m: m["2021-03-25":], [], 0, "may differ from a backtest's"),
        (lambda m: m["2021-04-03":], [], 2, "starts on 2021-04-03, and the policy looks back 28"),
        (lambda m: m.drop(columns="price_forecast"), [], 2, "no column 'price_forecast'"),
        (lambda m: m.resample("15min").ffill(), [], 2, "data.step=60"),
        (lambda m: m, ["--day", "2021-03-01"], 0, "has learned from 2021-03-01"),
        (lambda m: m, ["--day", "2020-01-01"], 2, "cannot decide 2020-01-01"),
        (lambda m: m, ["--day", "2021-06-01"], 2, "'Spot' (price) is missing for 1,344 periods"),
        (lambda m: m, ["--day", "6.4.2021"], 2, "YYYY-MM-DD"),
        (lambda m: m, ["--soc-mwh", "7"], 2, "at most 1, not 7"),
        (lambda m: m, ["--soc-mwh", "0.18"], 0, "first brings it back"),
        (lambda m: m, ["data.step=15min"], 2, "data.step=60"),
        (lambda m: m, ["data.columns=Spot"], 2, "data.columns.ROLE=Spot"),
        (lambda m: m, ["--operate"], 2, "leave out --operate"),
        (lambda m: m, ["data.gate_closure_hour=3"], 2, "cannot change after training"),
        (lambda m: m.rename(columns={"price": "P [€]"}), ["data.columns.price=P [€]"], 0, ""),
    ],
)
def test_doubts_and_mistakes(predict, frame, change, options, status, message):
    found, _, messages = predict(change(at_gate(frame, DAY)), *options)
    assert found == status
    assert message in messages


def test_nothing_of_the_run_or_the_data_is_overwritten(run_of, capsys):
    run = run_of()
    for out in (run / "decisions.csv", run.parent / "m.csv"):
        before = out.read_bytes()
        assert main(["predict", str(run), "--data", f"{run.parent}/*.csv", "--out", str(out)]) == 2
        assert "choose another name" in capsys.readouterr().err
        assert out.read_bytes() == before


@pytest.mark.parametrize("level", [0.2, 0.95])
def test_a_battery_starts_at_its_present_level_and_returns_to_the_usual(run_of, frame, level):
    table = Trader(run_of()).predict(named(at_gate(frame, DAY)), soc_mwh=level)
    stored = 0.9 * table["charge_mw"] - table["discharge_mw"] / 0.92
    assert np.allclose(table["soc_mwh"], level + stored.cumsum())
    assert table["soc_mwh"].iloc[-1] == pytest.approx(0.5)


@pytest.mark.parametrize("charge_mw", [0.5, 0.005])
@pytest.mark.parametrize("level", [0.2, 0.4, 0.95])
def test_a_present_level_is_solved_exactly(charge_mw, level):
    prices = 20 + 40 * torch.randn(6, 23, generator=torch.Generator().manual_seed(0)).double()
    fast, plain = (
        Battery(charge_mw=charge_mw, solver=s).starting_at(level) for s in ("dp", "milp")
    )
    profits = [battery.settle(battery.solve(prices), prices).sum(1) for battery in (fast, plain)]
    torch.testing.assert_close(*profits, atol=1e-5, rtol=0)


def test_a_stack_starts_from_the_given_level(run_of, frame):
    run, hour = run_of("experiment=storage_offers"), f"{DAY}T09"
    known, trader = named(at_gate(frame, hour, "hour")), Trader(run)
    level = pd.read_csv(run / "decisions.csv", index_col="time")["soc_mwh"][f"{DAY}T08:00:00+02:00"]
    assert_as_in_run(trader.predict(known, soc_mwh=level), run, hour)
    empty, full = (trader.predict(known, soc_mwh=mwh)["quantity_mw"].max() for mwh in (0, 20))
    assert full == pytest.approx(empty + 10)


def test_the_plant_is_operated_once_prices_are_out(run_of, frame):
    run = run_of("experiment=hydrogen_lp", "policy.architecture=GA")
    known = at_gate(frame, DAY)
    with pytest.raises(InputError, match="'price' is missing for 24 periods"):
        Trader(run).predict(named(known), DAY, operate=True)
    known["price"] = frame["price"]
    with pytest.warns(InputWarning, match="no submitted orders are on record"):
        table = Trader(run).predict(named(known), operate=True)
    assert list(table) == ["time", "day_ahead_mw", "electrolyzer_mw"]
    assert_as_in_run(table, run, DAY)


def test_an_oracle_cannot_decide_ahead(run_of):
    with pytest.raises(InputError, match="is an oracle"):
        Trader(run_of("experiment=wind_lp", "policy=best_fixed_rule")).predict(day=DAY)


STORED = Path(__file__).parents[1] / "released/format_1"


@pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")
@pytest.mark.parametrize("name", sorted(path.stem for path in STORED.glob("*.ckpt")))
def test_a_stored_checkpoint_predicts_as_it_did(name):
    trader, expected = Trader(STORED / f"{name}.ckpt"), pd.read_csv(STORED / f"{name}.csv")
    table = trader.predict(day="2021-02-09", operate=name.startswith(("hydrogen", "storage")))
    for column in table.columns[1:].drop("simulated"):
        assert table[column].to_numpy() == pytest.approx(expected[column], rel=1e-3, abs=0.02)


def test_an_undated_checkpoint_is_dated_by_its_run(tmp_path):
    train(
        tmp_path / "run",
        SMALL[0],
        "experiment=wind_olnv",
        "backtest.refit_days=10",
        "baselines=null",
    )
    content = torch.load(tmp_path / "run/model.ckpt")
    for key in ("first_day", "earlier_fits", "ranges", "recording", "data_start"):
        del content[key]
    torch.save(content, tmp_path / "run/model.ckpt")
    table = Trader(tmp_path / "run").predict(day="2021-04-30")
    assert_as_in_run(table, tmp_path / "run", "2021-04-30")
    with pytest.warns(InputWarning, match="does not say when its fit ended"):
        Trader(shutil.copy(tmp_path / "run/model.ckpt", tmp_path)).predict(day="2021-04-30")
