"""`policy=best` and `policy=NAME`. The contract test has their look-ahead and checkpoints."""

import json
from functools import partial
from itertools import pairwise

import lightning as L
import numpy as np
import pytest
import torch
import yaml

import dfl
from datamodules import MarketDataModule
from dfl.cli.main import main
from dfl.errors import InputError
from dfl.markets import preset
from dfl.policies import Best, Fit, Planner, from_forecast, scoring
from dfl.policies.choosing.rule import choose
from dfl.policies.price.planning import GivenPrices, IdleBattery
from dfl.problems import Battery, ReserveBattery
from dfl.runner.config.configuration import composed
from dfl.trading import Trader
from tests.support import fitted, market, settings, train

QUICK = ("data.source.days=60", "trainer.max_epochs=1")
FRAME = market(120)[["price"]]
TRUE = {str(day.date()): part.to_numpy() for day, part in FRAME["price"].resample("D")}


class Memorizer(Planner):
    """Knows the prices of the days that it has learned from, and gets all others backwards."""

    def fit(self, history, new_trainer):
        days = history.both
        self.seen = dict(zip(keys_of(days.known), days.outcomes["price"], strict=True))
        return Fit()

    def predict_prices(self, known):
        rows = zip(keys_of(known), known.features["price_yesterday"], strict=True)
        return torch.stack([self.seen.get(key, -yesterday) for key, yesterday in rows])


def keys_of(known):
    return [row.numpy().tobytes() for row in known.features["price_yesterday"]]


class Peeks(Planner):
    """The true prices, with an error of its own, or turned round on days that it is bad at."""

    def __init__(self, problem, layout, error=0.0, bad=("", "")):
        super().__init__(problem, layout)
        self.error, self.bad = error, bad

    def predict_prices(self, known):
        days = list(TRUE)
        after = {TRUE[a].tobytes(): b for a, b in pairwise(days)}
        dates = [after[key] for key in keys_of(known)]
        signs = [-1 if self.bad[0] <= date < self.bad[1] else 1 for date in dates]
        prices = torch.tensor(np.array([s * TRUE[d] for s, d in zip(signs, dates, strict=True)]))
        return prices + self.error * torch.arange(24).mul(2.1).sin()


def best_of(candidates, **groups):
    data = MarketDataModule(FRAME, Battery())
    return dfl.train(
        data, policy=Best(Battery(), data.layout, candidates), baselines=None, **groups
    )


YESTERDAY = partial(GivenPrices, feature="price_yesterday")


def test_a_candidate_that_has_memorized_the_validation_days_is_not_chosen():
    result = best_of({"memorizer": Memorizer, "yesterday": YESTERDAY})
    assert result.policy.chosen == ("yesterday",)
    # It would have won, had it been scored after its own fit.
    val = MarketDataModule(FRAME, Battery()).val_dataloader().days
    assert scoring.regret_per_day(result.policy.parts["memorizer"], val) == pytest.approx(0)


def test_forecasts_whose_errors_cancel_are_blended():
    high, low = (partial(Peeks, error=error) for error in (40, -40))
    result = best_of({"high": high, "idle": IdleBattery, "low": low})
    assert result.policy.chosen == ("high", "low")
    assert result.metrics["test/share_of_hindsight"] == pytest.approx(1)
    assert result.metrics["choice/weight/low"] == 0.5
    assert result.metrics["choice/regret/high"] > 1 > result.metrics["choice/regret/high + low"]


def test_a_walk_chooses_again_once_the_evidence_has_turned():
    fades = partial(Peeks, bad=("2021-04-09", "2022"))
    result = best_of(
        {"fades": fades, "steady": partial(Peeks, error=8)}, backtest={"refit_days": 4}
    )
    profit = result.decisions.groupby(result.decisions["time"].dt.date)["profit"].sum()
    assert result.policy.chosen == ("steady",)
    assert (profit[:4] < 0).all()
    assert profit[4:8].min() > 0
    page = result._repr_html_()
    assert "The policy chose fades." in page
    assert "After 2021-04-12, the policy changed to steady." in page
    assert page.count("The policy chose") == 1


@pytest.mark.parametrize("seed", range(20))
def test_the_rule_against_a_plain_search(seed):
    random = np.random.default_rng(seed)
    profits = random.normal(random.normal(50, 1, (6, 1)), 5, (6, 30))
    sizes, best = random.integers(0, 4, 6).tolist(), np.full(30, random.uniform(55, 200))
    top = profits[profits.mean(1).argmax()]
    regret = (best - top).mean()
    close = [
        (size, -row.mean(), at)
        for at, (size, row) in enumerate(zip(sizes, profits, strict=True))
        if (top - row).mean()
        <= sorted([(top - row).std(ddof=1) / 30**0.5, regret / 500, regret / 50])[1]
    ]
    assert choose(profits, best, sizes).kept == min(close)[2]


def test_one_spike_does_not_make_a_large_gap_noise():
    trained = np.r_[np.full(59, 50.0), 5000]
    profits = np.stack([np.r_[np.full(59, 51.0), 0], trained])
    choice = choose(profits, 1.3 * trained, sizes=[2, 1000])
    assert choice.gap < choice.noise
    assert choice.kept == 1


@pytest.mark.parametrize("name", ["battery_real_time", "farm_day_ahead"])
def test_a_blend_of_one_policy_with_itself_decides_as_that_policy(name):
    data, policy, _, _ = fitted(f"experiment={name}", *QUICK, "policy=two_stage", "~baselines")
    alone, twice = (p.backtest(data.test).decision for p in (policy, policy.blend([policy] * 2)))
    torch.testing.assert_close(alone, twice)


def test_a_blend_bids_groups_on_the_mean_of_its_members_errors():
    group = ("experiment=battery_day_ahead", "problem.orders=exclusive_group", *QUICK)
    data, ridge, _, others = fitted(*group, "policy=ridge", "baselines.mse=null")
    members = [ridge, others["yesterday"]]
    blend, errors = ridge.blend(members), [each.bidding.past_errors.errors for each in members]
    torch.testing.assert_close(blend.bidding.past_errors.errors, (errors[0] + errors[1]) / 2)
    assert blend.backtest(data.test).bids is not None


def test_the_rows_of_a_best_run_are_those_of_an_ordinary_one(tmp_path, capsys):
    common = ("experiment=battery_day_ahead", *QUICK, "model.members=1", "backtest.refit_days=6")
    usual, _ = train(tmp_path / "usual", *common)
    best, _ = train(tmp_path / "best", *common, "policy=best", report="text")
    rows = {key: value for key, value in usual.items() if key.startswith("baseline/")}
    assert rows.items() <= best.items()
    assert best["baseline/trained/profit"] == usual["test/profit"]
    assert "The policy chose" in capsys.readouterr().out
    assert "days that no candidate had learned from" in (tmp_path / "best/report.html").read_text()


def test_other_markets_days_stay_out_of_the_trial():
    data = MarketDataModule(
        FRAME, Battery.for_trading(), other_markets=[market(120, seed=1)[["price"]]]
    )
    history = data.train_dataloader().history
    own, trial = scoring.own_days(history.train), scoring.before_validation(history)
    assert len(own) < len(history.train)
    assert (
        trial.train.dates.max() < trial.val.dates[0] <= trial.val.dates[-1] < history.val.dates[0]
    )
    assert (trial.val.outcomes["price"][-1].numpy() == TRUE[str(own.dates[-1])]).all()


def test_it_trains_under_a_plain_trainer_and_opens_again(tmp_path):
    data = MarketDataModule(FRAME, Battery())
    candidates = {"idle": IdleBattery, "yesterday": YESTERDAY}
    policy, trainer = (
        Best(Battery(), data.layout, candidates),
        L.Trainer(barebones=True, max_epochs=1),
    )
    trainer.fit(policy, datamodule=data)
    dfl.backtest(policy, data).save(tmp_path / "run")
    assert dfl.load(tmp_path / "run").policy.chosen == policy.chosen == ("yesterday",)


def test_a_changed_battery_reaches_every_part(tmp_path):
    frame = FRAME[: 60 * 24]
    result = dfl.train(
        frame,
        experiment="battery_day_ahead",
        policy="end_empty",
        trainer={"max_epochs": 0},
        baselines={"mse": None, "ridge": None},
    )
    assert result.metrics["test/profit"] == result.metrics["baseline/end_empty/profit"]
    day = result.predict(frame, "2021-02-27", soc_mwh=1.0, problem={"capacity_mwh": 1.5})
    assert day["soc_mwh"].max() == pytest.approx(1.5)
    assert day["soc_mwh"].iloc[-1] == pytest.approx(0)


@pytest.mark.parametrize(
    ("overrides", "kind"),
    [
        ("experiment=farm_day_ahead policy=forecast", "farm.baselines.ForecastOffer"),
        ("experiment=wind_neural policy=forecast", "wind.forecasts.ForecastOffer"),
        ("experiment=hydrogen_lp policy=two_stage ~baselines", "TwoStagePlant"),
        ("policy=ridge baselines.ridge=null", "RidgePrices"),
        ("policy=random_forest", "ForestPrices"),
        ("policy=mine +baselines.mine._target_=dfl.policies.price.planning.FlatPrice", "FlatPrice"),
    ],
)
def test_a_name_means_the_experiments_own_baseline(overrides, kind):
    assert settings(*overrides.split())["policy"]["_target_"].endswith(kind)


def test_settings_of_the_policy_reach_the_baseline_or_are_refused(tmp_path):
    assert settings("policy=ridge", "policy.scaling=log")["policy"]["scaling"] == "log"
    held = settings("policy=best", "policy.patience=3", "baselines.ridge=null")["policy"]
    assert held["candidates"]["trained"]["patience"] == 3
    assert "ridge" not in held["candidates"]
    unlisted = settings("policy=best", "baselines.ridge=null", "+baseline=flat_price", "~baselines")
    assert {*unlisted["policy"]["candidates"]} == {*held["candidates"], "flat_price"}
    assert settings("policy=trained")["policy"] == settings()["policy"]
    with pytest.raises(InputError, match=r"policy\.patience would have no effect"):
        settings("policy=ridge", "policy.patience=3")
    with pytest.raises(InputError, match="loss would have no effect"):
        dfl.train(policy="ridge", loss="spo_plus")
    with pytest.raises(InputError, match=r"unknown policy 'rigde' .* did you mean 'ridge'"):
        settings("policy=rigde")
    with pytest.raises(InputError, match="unknown policy 'mean_spread' for this experiment"):
        settings("policy=mean_spread")
    with pytest.raises(InputError, match=r"problem\.orders=exclusive_group"):
        dfl.train(experiment="battery_day_ahead", policy="single_schedule")


def test_a_sweep_mixes_files_and_names_and_resumes(tmp_path, capsys):
    command = ["train", "-m", "policy=learned_prices,ridge,best", *QUICK, "logger=csv"]
    command.append(f"output_dir={tmp_path}")
    assert main(command) == 0
    runs = [json.loads((tmp_path / f"{job}/metrics.json").read_text()) for job in range(3)]
    assert runs[1]["test/profit"] == runs[0]["baseline/ridge/profit"]
    assert runs[2]["baseline/trained/profit"] == runs[0]["test/profit"]
    assert "policy_name" not in yaml.safe_load((tmp_path / "0/config.yaml").read_text())
    assert "Job 1 (policy=ridge)" in capsys.readouterr().out
    assert main([*command, "resume=true"]) == 0
    labels = dfl.compare([tmp_path]).table["group"]
    assert sorted(labels) == ["policy=best", "policy=learned_prices", "policy=ridge"]


@pytest.mark.filterwarnings("ignore::dfl.errors.GateClosedWarning")
def test_daily_use_needs_only_the_outside_forecast_that_is_traded():
    noise = np.random.default_rng(0).normal(size=(2, len(FRAME)))
    frame = FRAME.assign(
        **{"Desk A": FRAME["price"] + 3 * noise[0], "poor": FRAME["price"] + 90 * noise[1]}
    )
    groups = {"data": {"forecasts": ["poor", "Desk A"]}, "trainer": {"max_epochs": 0}}
    best, named = (dfl.train(frame, policy=name, **groups) for name in ("best", "Desk A"))
    assert best.policy.chosen == ("Desk A",)
    assert named.metrics["test/profit"] == best.metrics["baseline/Desk A/profit"]
    assert len(best.predict(frame.drop(columns="poor"), "2021-04-29")) == 24
    with pytest.raises(InputError, match="Desk A"):
        best.predict(frame.drop(columns="Desk A"), "2021-04-29")


def test_the_shortest_history_that_trains_is_enough_to_choose():
    for name in ("battery_day_ahead", "farm_day_ahead"):
        overrides = ["data.source.days=25", "trainer.max_epochs=1"]
        assert dfl.train(experiment=name, policy="best", overrides=overrides).policy.chosen


def test_a_forecast_that_starts_with_the_test_is_not_chosen_for_its_stand_in():
    late = (FRAME["price"] + np.random.default_rng(0).normal(0, 40, len(FRAME)))["2021-04-09":]
    data = MarketDataModule(FRAME.assign(late=late), Battery(), forecasts=["late"])
    candidates = {"idle": IdleBattery, "late": partial(from_forecast, column="late")}
    result = dfl.train(data, policy=Best(Battery(), data.layout, candidates), baselines=None)
    assert result.policy.profits[1].mean() > 1  # Yesterday's prices stood in, and earned more.
    assert result.policy.chosen == ("idle",)
    assert "It left out late" in result._repr_html_()


def test_an_experiment_file_and_the_help_know_the_names(tmp_path, capsys):
    (tmp_path / "experiment").mkdir()
    start = "# @package _global_\ndefaults: [battery, "
    (tmp_path / "experiment/mine.yaml").write_text(start + "_self_]\npolicy_name: ridge\n")
    (tmp_path / "experiment/wrong.yaml").write_text(start + "{override /policy: best}]\n")
    assert composed(["experiment=mine"], tmp_path)["policy"]["_target_"].endswith("RidgePrices")
    assert "candidates" in composed(["experiment=mine", "policy=best"], tmp_path)["policy"]
    with pytest.raises(InputError, match="write policy_name: best"):
        composed(["experiment=wrong"], tmp_path)
    with pytest.raises(SystemExit):
        main(["train", "--help", "policy=ridge"])
    assert "policy: RidgePrices" in capsys.readouterr().out


@pytest.mark.parametrize(
    "battery", [Battery.for_trading(orders="exclusive_group"), ReserveBattery()]
)
def test_the_ranking_keeps_the_markets_rules_but_for_lots_and_groups(battery):
    ruled = preset("sweden").applied_to(battery)
    quick = ruled.for_ranking().on("2024-01-01")
    assert ruled.on("2024-01-01").lot_mw == 0.1
    assert (quick.lot_mw, quick.bids_groups, quick.submits_orders) == (
        None,
        False,
        ruled.submits_orders,
    )


@pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")
@pytest.mark.parametrize("name", ["best", "end_empty"])
def test_an_update_carries_the_charge_on_as_a_longer_file_would(name, tmp_path):
    frame, groups = FRAME[: 70 * 24], {"trainer": {"max_epochs": 0}, "baselines": None}
    result = dfl.train(frame[: 60 * 24], experiment="battery_day_ahead", policy=name, **groups)
    trader = Trader(result.save(tmp_path / "run"))
    expected = trader.predict(frame)
    assert trader.update(frame) == 10 * 24
    trader.save()
    assert Trader(tmp_path / "run").predict(frame[-48:]).equals(expected)
