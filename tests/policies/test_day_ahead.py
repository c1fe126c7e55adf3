"""`experiment=battery_day_ahead`, from a market's file to tomorrow's orders."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import spearmanr
from sklearn.linear_model import Lasso

import dfl
from benchmarks.harness import score
from datamodules import MarketDataModule
from dfl.cli.main import main
from dfl.errors import InputError
from dfl.losses import SPOPlus
from dfl.models import SequenceNet
from dfl.policies import LearnedPrices, Planner
from dfl.policies.price.bidding import Bidding
from dfl.problems import Battery
from dfl.runner.assembly import assemble
from tests.support import ROOT, as_file, assert_as_in_run, at_gate, market, settings, train

ZONE, GAP, LAST = "Europe/Berlin", "2021-03-24", "2021-03-29"
AHEAD = ["load_forecast", "wind_forecast", "solar_forecast"]
PLAIN = market(88, ZONE)[["price", *AHEAD]]
FRAME = PLAIN.assign(
    charge_limit=1.0, free_mw=(1.3 - PLAIN.solar_forecast / PLAIN.solar_forecast.max())
)
FRAME.loc["2021-03-26 00:00":"2021-03-26 15:00", "charge_limit"] = 0
FRAME.loc[f"{GAP} 05:00", "price"] = np.nan
SPLIT = {
    "timezone": ZONE,
    "known_ahead": AHEAD,
    "val_start": "2021-03-10",
    "test_start": "2021-03-21",
}
COMMON = (
    *("experiment=battery_day_ahead", f"data.timezone={ZONE}", "trainer.max_epochs=2"),
    *(f"data.known_ahead=[{','.join(AHEAD)}]", "data.val_start=2021-03-10"),
    *("data.test_start=2021-03-21", "model.members=2"),
)
GROUP = (
    *("problem.orders=exclusive_group", "problem.max_blocks=5", "problem.lot_mw=0.1"),
    *("problem.fee_per_mwh=0.5", "problem.import_fee_per_mwh=2", "problem.capacity_mwh=6"),
    *("data.columns.discharge_limit=free_mw", "backtest.refit_days=4"),
)
TINY = "experiment=battery_day_ahead data.source.days=40 trainer.max_epochs=1 ~baselines"


def quick(frame=PLAIN, data=(), **keywords):
    usual = {"experiment": "battery_day_ahead", "trainer": {"max_epochs": 2}, "baselines": None}
    return dfl.train(frame, data=SPLIT | dict(data), **usual | keywords)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("group")
    train(folder / "run", *as_file(FRAME, folder / "m.csv"), *COMMON, *GROUP, report="text")
    return dfl.load(folder / "run")


@pytest.fixture(scope="module")
def plain():
    return quick()


def test_the_backtest_clears_the_very_orders_that_it_writes(run):
    orders = run.orders.assign(price=FRAME.price[run.orders.time].to_numpy())
    assert list(run.orders) == ["time", "block", "side", "quantity_mw", "limit_price"]
    orders["sold"] = orders.quantity_mw * orders.side.map({"sell": 1, "buy": -1})
    orders["surplus"] = (orders.price - orders.limit_price) * orders.sold
    expected, accepted = pd.Series(0.0, run.decisions.time), set()
    for _, day in orders.groupby(orders.time.dt.date):
        assert (day.groupby(["block", "side"]).limit_price.nunique() == 1).all()
        surplus = day.groupby("block").surplus.sum()
        assert len(surplus) <= 5
        if surplus.max() >= 0:
            block = day[day.block == surplus.idxmax()]
            expected[block.time] = block.sold.to_numpy()
            accepted.add(surplus.idxmax())
    assert len(accepted) > 1
    assert np.allclose(run.decisions.discharge_mw - run.decisions.charge_mw, expected)


def test_every_block_keeps_to_lots_limits_and_the_carried_charge(run):
    decisions, orders = run.decisions.set_index("time"), run.orders
    assert GAP not in {str(date) for date in decisions.index.date}
    stored = decisions.charge_mw * 0.95 - decisions.discharge_mw / 0.95
    assert np.allclose(decisions.soc_mwh, 3 + stored.cumsum())
    starts = (decisions.soc_mwh - stored).groupby(decisions.index.date).first()
    assert starts.nunique() > 2

    sells, limits = orders.side == "sell", FRAME.loc[orders.time].reset_index()
    assert (orders.quantity_mw <= limits.free_mw.where(sells, limits.charge_limit)).all()
    assert np.allclose(orders.quantity_mw * 10, (orders.quantity_mw * 10).round())
    moves = orders.assign(move=orders.quantity_mw * np.where(sells, -1 / 0.95, 0.95))
    for (date, _), block in moves.sort_values("time").groupby([moves.time.dt.date, "block"]):
        assert (starts[date] + block.move.cumsum()).between(-1e-8, 6 + 1e-8).all()

    net, price = decisions.discharge_mw - decisions.charge_mw, FRAME.price[decisions.index]
    costs = 4.5 * decisions.discharge_mw + 2.5 * decisions.charge_mw
    assert np.allclose(decisions.profit, price * net - costs)


def test_the_baselines_metrics_and_charts(run):
    metrics, quantiles = run.metrics, run.quantiles
    names = {key.split("/")[1] for key in metrics if key.startswith("baseline/")}
    assert names == {"idle", "yesterday", "ridge", "mse", "end_empty", "single_schedule"}
    single, own = metrics["baseline/single_schedule/profit"], metrics["test/profit"]
    assert single < own < metrics["test/hindsight_profit"]
    assert metrics["test/break_even_rejection_share"] == pytest.approx(1 - single / own)
    covered = quantiles.price.between(quantiles.q10, quantiles.q90).mean()
    assert metrics["test/coverage_80"] == pytest.approx(covered)
    assert 0.6 < covered < 0.97
    days = quantiles.groupby(quantiles.time.dt.date)
    by_day = [spearmanr(day.price, day.price_forecast).statistic for _, day in days]
    assert metrics["test/rank_correlation"] == pytest.approx(np.mean(by_day))
    report = (run.path / "report.html").read_text()
    assert all(words in report for words in ("exclusive group", "number of blocks", "would vanish"))


@pytest.mark.filterwarnings("ignore:.*the past stands in")
def test_predict_writes_the_backtests_orders_and_takes_the_present_state(run, tmp_path, capsys):
    at_gate(FRAME, LAST).to_csv(tmp_path / "new.csv")

    def predicted(*flags):
        assert main(["predict", str(run.path), "--data", str(tmp_path / "new.csv"), *flags]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    assert_as_in_run(predicted(), run.path, LAST)
    assert_as_in_run(predicted("--soc-mwh", str(run.decisions.soc_mwh.iloc[-25])), run.path, LAST)
    limited = predicted("--soc-mwh=6", "--charge-limit-mw=0", "--discharge-limit-mw=0.35")
    assert (set(limited.side), limited.quantity_mw.max()) == ({"sell"}, 0.3)
    assert predicted("--soc-mwh=0", "--charge-limit-mw=0").empty
    operated = run.predict(FRAME, LAST, operate=True, submitted=run.path / "orders.csv")
    assert_as_in_run(operated, run.path, LAST)

    known = at_gate(FRAME, LAST)
    known.loc[f"{LAST} 07:00", "free_mw"] = np.nan
    with pytest.raises(InputError, match=rf"discharge_limit has no value.*{LAST}T07:00"):
        run.predict(known, fill=True)


def test_lost_orders_are_made_again(run, tmp_path, capsys):
    folder = shutil.copytree(run.path, tmp_path / "run")
    whole = (folder / "orders.csv").read_text()
    (folder / "orders.csv").write_text("".join(whole.splitlines(keepends=True)[:-3]))
    train(folder, "data=file", f"data.path={run.path.parent}/m.csv", *COMMON, *GROUP, "resume=true")
    assert (folder / "orders.csv").read_text() == whole


def test_a_users_own_orders_file_is_kept(plain, tmp_path):
    (tmp_path / "orders.csv").write_text("mine")
    with pytest.raises(InputError, match=r"orders\.csv"):
        plain.save(tmp_path)
    train(tmp_path, "data.source.days=40", "trainer.max_epochs=0", "baselines=null")
    assert dfl.load(tmp_path).orders is None
    assert (tmp_path / "orders.csv").read_text() == "mine"


def test_a_schedule_is_one_block_at_the_price_limits(plain, tmp_path):
    assert set(plain.orders.block) == {1}
    assert plain.orders.groupby("side").limit_price.unique().to_dict() == {
        "buy": 4000,
        "sell": -600,
    }
    table = plain.predict(at_gate(PLAIN, LAST))
    assert np.allclose(table.price_forecast, plain.quantiles.price_forecast[-24:])
    assert_as_in_run(plain.predict(PLAIN, LAST, orders=True), plain.save(tmp_path), LAST)


@pytest.mark.parametrize(("value", "fault"), [(np.nan, "has no value"), (-0.2, "is negative")])
def test_a_faulty_limit_names_the_setting_and_the_first_period(value, fault):
    frame = FRAME.copy()
    frame.loc["2021-02-03 04:00":"2021-02-03 05:00", "charge_limit"] = value
    with pytest.raises(InputError, match=rf"columns.charge_limit {fault}.*2021-02-03T04:00"):
        quick(frame)


def test_a_limit_holds_throughout_a_longer_period():
    frame = market(30, step_minutes=15)[["price"]].assign(charge_limit=[1, 1, 0.2, 1] * 720)
    days = MarketDataModule(frame, Battery(terminal="carry"), step=60).dataset.test
    assert days.known.features["charge_limit"].unique().tolist() == [0.2]


@pytest.mark.parametrize(
    "overrides",
    [
        "experiment=battery_day_ahead problem.max_blocks=3",
        "experiment=battery_day_ahead problem.round_trip_efficiency=0.8 "
        "problem.charge_efficiency=0.5",
        "experiment=battery problem.price_tick=0.1",
        "experiment=battery data.columns.charge_limit=wind_forecast",
    ],
)
def test_a_setting_that_would_not_act_is_refused(overrides):
    typed = [*overrides.split(), "data.source.days=40"]
    with pytest.raises(InputError, match=f"{typed[-2].partition('=')[0]} would have no effect"):
        assemble(settings(*typed), typed)


def test_the_end_value_learns_what_the_next_morning_pays():
    """Only Mondays open dear, which a look-ahead that repeats the day cannot know."""
    times = pd.date_range("2021-01-01", periods=24 * 400, freq="h")
    noise = np.random.default_rng(0).normal(0, 1, len(times))
    price = (
        50 + 20 * (times.hour == 18) + 12 * ((times.day_of_week == 0) & (times.hour < 3)) + noise
    )
    battery = Battery(terminal="carry", charge_efficiency=1, discharge_efficiency=1)
    data = MarketDataModule(pd.DataFrame({"price": price}, times), battery)
    bidding, test = Bidding(battery, data.layout), data.dataset.test
    bidding.learn_end_value(data.dataset.history.both)
    values = bidding.values(test.known, test.outcomes["price"])
    assert (values.diff() <= 0).all()
    is_sunday = pd.DatetimeIndex(test.dates).day_of_week == 6
    assert values[is_sunday].mean() > values[~is_sunday].mean() + 4


def test_the_task_loss_counts_the_end_value():
    battery = Battery(terminal="carry")
    data = MarketDataModule(PLAIN, battery, **SPLIT)
    policy = LearnedPrices(battery, data.layout, SequenceNet, SPOPlus)
    policy.start(data.dataset.history.train, data.dataset.history.val)
    batch = policy.tensors(data.dataset.history.train)
    assert len(batch["state: start_mwh"].unique()) > 1
    batch = {name: rows.expand(4, *rows.shape) for name, rows in batch.items()}
    dearer = batch | {"state: end_value": batch["state: end_value"] + 100}
    assert policy.batch_loss(policy.model, dearer) > 2 * policy.batch_loss(policy.model, batch) > 0
    assert policy.loss.problem is battery


NOT_ON_PRICES = {"newsvendor", "regret", "expected_profit"}
LOSSES = sorted({p.stem for p in (ROOT / "conf/loss").glob("*.yaml")} - NOT_ON_PRICES)


@pytest.mark.parametrize(
    "choice", [*(f"loss={name}" for name in LOSSES), "model=gru", "model=transformer"]
)
def test_every_loss_and_model_trains(choice):
    metrics = score(f"{TINY} {choice} policy.refit=false")
    assert 0 < metrics["test/profit"] < metrics["test/hindsight_profit"]


@pytest.mark.parametrize("experiment", ["battery_day_ahead", "battery"])
def test_a_good_forecast_is_never_corrected_for_the_worse(experiment):
    """It is far too low on the training days, and all but exact afterwards."""
    random = np.random.default_rng(0)
    fault = 60 * (PLAIN.index < "2021-03-10") * (PLAIN.index.hour < 6)
    frame = PLAIN.assign(price_forecast=PLAIN.price - fault + random.normal(0, 1.5, len(PLAIN)))
    result = quick(
        frame, experiment=experiment, baselines={"mse": None} if "day" in experiment else {}
    )
    metrics = result.metrics
    assert metrics["val/regret_per_day"] == metrics["val/uncorrected_regret_per_day"]
    assert metrics["test/profit"] == pytest.approx(metrics["baseline/price_forecast/profit"])
    assert "so the policy makes none" in result._repr_html_()


def test_features_depend_on_neither_units_nor_names():
    def features(frame, ahead):
        data = MarketDataModule(frame, Battery(terminal="carry"), **SPLIT | {"known_ahead": ahead})
        return data.dataset.test.known.features

    own = features(PLAIN, AHEAD)
    odd = PLAIN.set_axis(["price", "a", "b", "c"], axis=1) * [1, 1000, -0.01, 5]
    for name, values in features(odd, ["a", "b", "c"]).items():
        if "residual load" in name or "regression" in name:
            torch.testing.assert_close(values, own[name])
    true = PLAIN.price[-24:].to_numpy()
    assert np.corrcoef(own["residual load, ahead"][-1], true)[0, 1] > 0.7


def test_other_markets_teach_but_not_from_the_test_span(plain):
    other = market(100, ZONE, seed=1)[["price", "load_forecast"]]
    later = other.mul(np.where(other.index < "2021-03-21", 1, 3), axis=0)
    one, two = (quick(data={"other_markets": [each]}) for each in (other, later))
    pd.testing.assert_frame_equal(one.quantiles, two.quantiles)
    assert not np.allclose(one.quantiles.price_forecast, plain.quantiles.price_forecast)
    assert one.metrics["test/hindsight_profit"] == plain.metrics["test/hindsight_profit"]
    with pytest.raises(InputError, match=r"market 1 of data\.other_markets.*no usable day"):
        quick(data={"other_markets": [other["2021-03-25":]]})
    with pytest.raises(InputError, match="use experiment=battery_day_ahead"):
        quick(data={"other_markets": [other]}, experiment="battery")


def test_a_run_starts_from_anothers_weights_and_then_stands_alone(plain, tmp_path):
    source, other = plain.save(tmp_path / "source"), market(88, ZONE, seed=1)
    data = {"known_ahead": AHEAD[:1], "test_start": "2021-03-18"}
    frame = other[["price", AHEAD[0]]]
    result = quick(frame, data, start_from=source, trainer={"max_epochs": 0})
    torch.testing.assert_close(result.policy.model.state_dict(), plain.policy.model.state_dict())
    assert "that flatters" in result._repr_html_()
    with pytest.raises(InputError, match=r"start_from=.*its model differs"):
        quick(start_from=source, model={"width": 8})
    shutil.rmtree(source)
    assert len(dfl.load(result.save(tmp_path / "own")).predict(frame, LAST)) == 24


def test_anyones_forecaster_bids_groups():
    class LastWeek(Planner):
        def predict_prices(self, known):
            return known.features["price, day -7"]

    battery = Battery(terminal="carry", orders="exclusive_group", max_blocks=3)
    baselines = {"lasso": Lasso(0.01), "mse": None}
    result = dfl.train(PLAIN, problem=battery, data=SPLIT, policy=LastWeek, baselines=baselines)
    assert result.orders.block.max() == 3
    assert (
        result.metrics["baseline/lasso/profit"] > result.metrics["baseline/single_schedule/profit"]
    )
