"""`experiment=farm_day_ahead`, a single imbalance price in the other experiments, and CVaR."""

import numpy as np
import pandas as pd
import pytest
import torch

import dfl
from datamodules import MarketDataModule
from dfl.cli.main import main
from dfl.errors import InputError, InputWarning
from dfl.losses import Regret, SPOPlus
from dfl.losses.risk import cvar
from dfl.problems import Battery, Farm, WindOffer
from tests.support import as_file, fitted, market, train

FARM = {"experiment": "farm_day_ahead", "policy": {"frontier": []}, "trainer": {"max_epochs": 2}}


def single(days=90, **simulator):
    frame = market(days, **simulator)
    frame["imbalance_price"] = frame.eval("up_price + down_price - price")
    return frame[["price", "imbalance_price", "production", "production_forecast"]].copy()


def joined(result, frame):
    return result.decisions.set_index("time").join(frame)


@pytest.mark.parametrize("policy", ["farm_network", "farm_forest"])
def test_a_solar_farm_keeps_its_band_and_offers_nothing_at_night(policy):
    frame, sun = single(), market(90)["solar_forecast"] / 16
    frame[["production", "production_forecast"]] = frame.filter(like="production").mul(sun, axis=0)
    frame["imbalance_price"] -= 30  # Selling more than it makes would always pay.
    frame["price"] -= 20
    settings = {"policy": (policy, {"n_estimators": 3})} if "forest" in policy else {}
    result = dfl.train(frame, **FARM | settings)
    rows = joined(result, frame)
    runs, lean = rows["price"] > 0, rows["offer_mw"] - rows["production_forecast"]
    assert not rows["offer_mw"][rows["production_forecast"] == 0].any()
    assert 5 < lean[runs].max() <= 10 + 1e-9
    assert lean[runs].min() >= -10 - 1e-9
    assert (~runs).any()
    assert not rows.loc[~runs, ["offer_mw", "delivered_mw", "profit"]].any(axis=None)
    expected = rows.eval("offer_mw * price + (delivered_mw - offer_mw) * imbalance_price")
    assert rows["profit"].to_numpy() == pytest.approx(expected)
    assert result.metrics["test/profit"] > result.metrics["baseline/plain_rule/profit"]
    assert {*result.bids["price"]} == {-600, 0.01}


def test_quantiles_take_the_place_of_the_band_and_of_the_forecast():
    frame = single()
    forecast = frame.pop("production_forecast")
    frame = frame.assign(P10=0.7 * forecast, P90=(1.02 * forecast).clip(upper=100))
    columns = {"production_low": "P10", "production_high": "P90"}
    rows = joined(dfl.train(frame, **FARM, data={"columns": columns}, baselines=None), frame).query(
        "price > 0"
    )
    assert rows["offer_mw"].between(rows["P10"] - 1e-9, rows["P90"] + 1e-9).all()
    assert (rows["P90"] - rows["offer_mw"]).max() > 20
    with pytest.raises(InputError, match="max_deviation would have no effect"):
        dfl.train(frame, **FARM, data={"columns": columns}, problem={"max_deviation": 0.3})


def test_it_learns_spreads_from_days_without_a_forecast_and_tests_on_none_of_them():
    frame, split = single(150), {"val_start": "2021-04-10", "test_start": "2021-05-01"}
    frame["imbalance_price"] += 40 * np.where(frame.index.hour < 12, 1, -1)
    frame.loc[:"2021-03-31", "production_forecast"] = np.nan
    frame.loc["2021-05-10":"2021-05-14", "production_forecast"] = np.nan
    frame["price_forecast"] = market(150)["price_forecast"]
    data = MarketDataModule(frame, Farm(), **split).dataset
    assert data.history.train.known.features["production, forecast"][:60].mean() > 10
    assert len(data.history.train) == 92
    assert len(data.test) == 30 - 3  # The past stands in for two days.
    assert any("lack a production forecast" in note for note in data.notes)
    bare = data.history.train[np.arange(60)].known
    assert not bare.stack(data.layout.wind).any()

    rows = joined(dfl.train(frame, **FARM, data=split, baselines=None), frame).query("price > 0")
    lean = (rows["offer_mw"] - rows["production_forecast"]).dropna()
    assert (
        lean.between_time("00:00", "11:00").median() < -9 < 9 < lean[lean.index.hour > 11].median()
    )


def test_imbalance_prices_come_a_day_late_by_default(tmp_path):
    frame, tests = single(), []
    changed = frame.copy()
    changed.loc["2021-03-23 12:00":, "imbalance_price"] += 300
    for number, each in enumerate((frame, changed)):
        given = *as_file(each, tmp_path / f"{number}.csv"), "data.test_start=2021-03-25"
        data, *_ = fitted("experiment=farm_day_ahead", *given, "trainer.max_epochs=0", "~baselines")
        tests.append(data.test.known.stack(data.layout.profiles))
    assert tests[0][0].equal(tests[1][0])
    assert not tests[0][1].equal(tests[1][1])


@pytest.mark.parametrize(
    ("change", "message", "remedy"),
    [
        ({"production": 1000, "production_forecast": 1000}, "production_unit=kW", "kW"),
        ({"production": 0.25, "production_forecast": 0.25}, "production_unit=MWh", "MWh"),
        ({"production": 0.25}, "MWh of each period; multiply it by 4", None),
        ({"production_low": 0.9, "production_high": 0.8}, "swap data.columns.production_low", None),
        ({"production_low": 0.9}, "name both", None),
    ],
)
def test_a_mistake_in_the_production_names_its_remedy(change, message, remedy):
    frame = single(30, step_minutes=15)
    wrong = frame.assign(
        **{name: by * frame.get(name, frame["production_forecast"]) for name, by in change.items()}
    )
    with pytest.raises(InputError, match=message):
        MarketDataModule(wrong, Farm())
    if remedy:
        mended = MarketDataModule(wrong, Farm(), production_unit=remedy).dataset.test
        found = mended.flat(mended.outcomes["production"])
        assert found == pytest.approx(frame["production"][mended.times()])


@pytest.mark.parametrize(
    "experiment",
    [
        "wind_neural",
        "wind_olnv data.columns.imbalance_price=imbalance_price",
        "hydrogen_layer problem.curtail=true",
        "wind_storage_neural problem.curtail=true",
    ],
)
def test_the_papers_experiments_take_a_single_price_and_warn(experiment, tmp_path, capsys):
    frame = single(40).assign(price_forecast=market(40)["price_forecast"])
    given = *as_file(frame, tmp_path / "m.csv"), "data.farm_mw=100", "trainer.max_epochs=1"
    metrics, _ = train(
        tmp_path / "run", *f"experiment={experiment}".split(), *given, "baselines=null"
    )
    assert "experiment=farm_day_ahead" in capsys.readouterr().err
    assert metrics["test/profit"] < metrics["test/hindsight_profit"]
    assert main(["predict", str(tmp_path / "run"), "--day", "2021-02-08"]) == 0
    if experiment == "wind_neural":
        assert dfl.load(tmp_path / "run").policy.problem.settlement == "single"
        with pytest.raises(InputError, match=r"problem\.settlement=single"):
            MarketDataModule(frame, WindOffer())
        with pytest.warns(InputWarning, match="speculate"):
            MarketDataModule(frame, WindOffer(settlement="single"))


def test_in_a_plain_loop_a_loss_mixes_in_the_worst_days():
    torch.manual_seed(0)
    battery, prices = Battery(), 50 + 20 * torch.randn(40, 24).double()
    predicted = prices + 20 * torch.randn_like(prices)
    decision = battery.solve(predicted)
    worst = battery.settle(decision, prices).sum(1).argsort()[:2]
    for loss, given in ((SPOPlus, predicted), (Regret, decision)):
        every, tail = (loss(battery)(given[rows], prices[rows]) for rows in (slice(None), worst))
        assert loss(battery, cvar_weight=0.3)(given, prices) == pytest.approx(
            0.7 * every + 0.3 * tail
        )
    with pytest.raises(InputError, match="cvar_weight"):
        Regret(battery, cvar_weight=1.5)


def test_a_weight_on_cvar_gives_up_revenue_for_the_worst_days():
    """Selling more than the forecast pays a little on most days, and loses much on a few."""
    frame, random = single(500), np.random.default_rng(0)
    frame["price"] = 50 + random.normal(0, 1, len(frame))
    frame["production_forecast"] = 50 + random.normal(0, 1, len(frame))
    frame["production"] = frame["production_forecast"] + random.normal(0, 1, len(frame))
    frame["imbalance_price"] = frame["price"] + np.where(random.random(500) < 0.08, 60, -12).repeat(
        24
    )
    found = []
    for weight in (0, 0.9):
        settings = {
            "policy": {"frontier": [], "learning_rate": 0.03, "refit": False},
            "model": {"members": 1},
            "trainer": {"max_epochs": 12},
        }
        result = dfl.train(frame, **FARM | settings, loss={"cvar_weight": weight}, baselines=None)
        daily = result.decisions.groupby(pd.Grouper(key="time", freq="D"))["profit"].sum()
        found.append((daily.mean(), cvar(torch.tensor(daily.to_numpy()))))
    assert found[1][0] < found[0][0]
    assert found[0][1] < 57_000 < 59_000 < found[1][1]  # Without a lean, a day earns 60,000.
    assert result.metrics["val/risk_objective"] < 0


@pytest.mark.parametrize(
    "experiment",
    ["battery", "battery_real_time", "wind_neural", "hydrogen_layer", "storage_offers_learned"],
)
def test_every_policy_on_profit_stops_early_on_the_same_mix(experiment):
    given = "data.source.days=50", "trainer.max_epochs=3", "loss.cvar_weight=0.5", "~baselines"
    if experiment == "battery_real_time":
        given += ("policy.regression_steps=20",)
    data, policy, fit, _ = fitted(f"experiment={experiment}", *given, "policy.refit=false")
    objectives = [row["val/risk_objective"] for row in fit.curve]
    assert fit.metrics["val/best_epoch"] == np.argmin(objectives)
    val, problem = data.history.val, policy.problem
    if experiment != "battery":  # It may drop its correction of the forecast afterwards.
        decision = policy.backtest(val).decision
        daily = problem.settle(decision, problem.outcome(val.outcomes), val.known.hours).sum(1)
        assert -min(objectives) == pytest.approx((daily.mean().item() + daily.min().item()) / 2)


def test_the_report_plots_revenue_against_risk(tmp_path):
    given = "experiment=farm_day_ahead", "data.source.days=60", "trainer.max_epochs=1"
    train(tmp_path, *given, "loss.cvar_weight=0.3", report="text")
    report = (tmp_path / "report.html").read_text()
    assert all(text in report for text in ("weight of CVaR", "width of the band", "capture price"))


@pytest.mark.parametrize(
    "settings",
    [
        "experiment=farm_day_ahead loss=mse policy.frontier=[0,0.5]",
        "experiment=farm_day_ahead loss=mse policy.shrinkage=1",
    ],
)
def test_a_setting_that_could_not_act_is_refused(settings, tmp_path, capsys):
    assert main(["train", *settings.split(), "data.source.days=40", f"output_dir={tmp_path}"]) == 2
    assert "would have no effect" in capsys.readouterr().err


@pytest.mark.parametrize("rule", ["plain_rule", "mean_spread", "two_stage"])
def test_a_baseline_can_be_bid_in_whole_lots(tmp_path, rule):
    given = f"policy=farm_{rule}", "problem.lot_mw=0.1", "data.source.days=60"
    metrics, decisions = train(tmp_path, "experiment=farm_day_ahead", *given)
    assert metrics["test/profit"] == metrics[f"baseline/{rule}/profit"]
    offers = pd.read_csv(tmp_path / "bids.csv")["quantity_mw"]
    assert offers.equals(offers.round(1))
    forecast = market(60)["production_forecast"].to_numpy()[-len(decisions) :]
    lean = (decisions["offer_mw"] - forecast)[decisions["curtailed"] == 0]
    assert 0 < lean.abs().max() <= (0.05 if rule == "plain_rule" else 10) + 1e-9


def test_a_morning_with_two_files_and_a_forecast_in_the_wrong_unit(tmp_path, capsys):
    frame = market(60).eval("imbalance_price = up_price + down_price - price")
    frame = frame[["price", "imbalance_price", "production", "production_forecast"]]
    given = "experiment=farm_day_ahead", "policy=farm_plain_rule", "baselines=null"
    train(tmp_path / "run", *as_file(frame, tmp_path / "m.csv"), *given)
    frame.loc["2021-02-27 08:00":, "imbalance_price"] = np.nan
    frame.loc["2021-03-01", "production_forecast"] /= 1000
    files = [str(tmp_path / name) for name in ("prices.csv", "farm.csv")]
    frame.iloc[:, :2].to_csv(files[0])
    frame.iloc[:, 2:].to_csv(files[1])
    capsys.readouterr()
    assert main(["predict", str(tmp_path / "run"), "--data", *files, "--day", "2021-03-01"]) == 0
    unit, _ = capsys.readouterr().err.splitlines()
    assert "'production_forecast' is about" in unit
    assert "times smaller from 2021-03-01 00:00" in unit
