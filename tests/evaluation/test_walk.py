import numpy as np
import pandas as pd
import pytest
import torch

from dfl.cli.main import main
from dfl.evaluation.walk import Walk
from dfl.policies import scoring
from dfl.policies.gradient import GradientPolicy
from dfl.runner.assembly import assemble
from dfl.runner.store import checkpoint
from dfl.trading import Trader
from tests.support import as_file, assert_as_in_run, market, settings, train

SHORT = ("data.test_start=2021-02-20", "data.val_start=2021-02-10", "trainer.max_epochs=2")
FLAT_START = (
    *("model=mlp", "policy.correct_forecast=false", "policy.averaging=0"),
    *("policy.batch_days=8", "policy.learning_rate=0.001", "baselines=null"),
)
EXPERIMENTS = {
    "battery": ["backtest.warm_start=false"],
    "battery_forest": ["policy.n_estimators=3"],
    "wind_olnv": [],
    "wind_lp": [],
    "wind_neural": [],
    "wind_forest": ["policy.n_estimators=3"],
    "hydrogen_lp": ["policy.architecture=GA+PD"],
    "hydrogen_layer": [],
    "storage_offers": [],
    "storage_offers_learned": ["policy.trust=0.5"],
    "wind_storage_forest": ["policy.n_estimators=3", "baselines.chain=null"],
    "wind_storage_neural": ["baselines.chain=null"],
}


@pytest.mark.filterwarnings("ignore:.*far outside")
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_a_walk_is_one_run_that_knows_nothing_of_the_future(tmp_path, experiment):
    frame, runs = market(56), []
    changed = frame.copy()
    outcomes = ["price", "up_price", "down_price", "production"]
    changed.loc["2021-02-24":, outcomes] *= 0.7
    # The baselines walk in the first run only, since the policy's decisions are what is compared.
    for number, (version, *lean) in enumerate([(frame,), (changed, "baselines=null")]):
        overrides = [*as_file(version, tmp_path / f"{number}.csv"), f"experiment={experiment}"]
        overrides += ["data.farm_mw=100", *SHORT, "backtest.refit_days=3", *EXPERIMENTS[experiment]]
        metrics, decisions = train(tmp_path / str(number), *overrides, *lean)
        assert len(decisions) == 6 * 24
        assert metrics["test/profit"] == pytest.approx(decisions["profit"].sum())
        assert metrics["test/profit"] <= metrics["test/hindsight_profit"]
        runs.append(decisions[decisions["time"] < "2021-02-24"])
    pd.testing.assert_frame_equal(*runs)
    trader = Trader(tmp_path / "0")
    for day in ("2021-02-21", "2021-02-25"):
        assert_as_in_run(trader.predict(day=day), tmp_path / "0", day)


@pytest.mark.parametrize(
    ("overrides", "last"),
    [([], "2021-02-24T23"), (["experiment=wind_forest"], "2021-02-24T11")],
)
@pytest.mark.parametrize(("window", "first"), [(None, None), (20, "2021-02-05")])
def test_a_refit_gets_what_is_settled_at_its_gate(overrides, last, window, first):
    data, policy, _ = assemble(settings("data.source.days=60", *SHORT, *overrides))
    walk = Walk(refit_days=5, window_days=window)
    spans = walk.spans(data.test)
    history = walk.before(spans[1], data.history, data.test, policy.problem.couples_periods)
    assert [len(span) for span in spans] == [5, 5]
    assert history.both.times()[-1] == pd.Timestamp(last)
    assert history.both.dates[0] == np.datetime64(first or data.history.both.dates[0])
    assert [*history.train.dates, *history.val.dates] == [*history.both.dates]


def test_the_storage_level_runs_on_through_a_refit(tmp_path):
    rule = ["experiment=storage_offers", "policy.min_price=20", "policy.max_price=90", *SHORT]
    rule += ["data.source.days=60", "data.output_known_within=0", "baselines=null"]
    whole, walked = (train(tmp_path / n, *rule, f"backtest.refit_days={n}") for n in ("null", "2"))
    pd.testing.assert_frame_equal(whole[1], walked[1])
    assert whole[0]["test/prices_outside_bounds"] == walked[0]["test/prices_outside_bounds"]


def test_refits_follow_a_market_that_turns_and_the_last_is_stored(tmp_path):
    frame = market(130)
    frame.loc["2021-02-20":, "price"] = frame["price"].shift(9)
    common = [*as_file(frame, tmp_path / "m.csv"), "experiment=battery_forest", *SHORT]
    common += ["policy.n_estimators=10", "backtest.window_days=28", "baselines=null"]
    fixed, walked = (
        train(tmp_path / n, *common, f"backtest.refit_days={n}") for n in ("null", "14")
    )
    assert walked[0]["test/regret_per_day"] < 0.7 * fixed[0]["test/regret_per_day"]
    last = assemble(settings(*common))[0].test.known[-1:]
    decided = checkpoint.load(tmp_path / "14/model.ckpt").policy.decide(last)[0]
    assert np.allclose(decided, walked[1].eval("discharge_mw - charge_mw")[-24:])


def test_a_random_split_cannot_walk(tmp_path, capsys):
    overrides = ["data.split=random", "backtest.refit_days=7", "data.source.days=60"]
    assert main(["train", *overrides, f"output_dir={tmp_path}"]) == 2
    assert "chronological" in capsys.readouterr().err


def test_a_refit_trains_although_the_first_fit_chose_its_start(tmp_path, monkeypatch, capsys):
    regret_per_day = scoring.regret_per_day

    def nothing_helps_at_first(self, days, optimal=None):
        at_first = days.dates[-1] < np.datetime64("2021-02-20")
        return 1.0 if at_first else regret_per_day(self, days, optimal)

    monkeypatch.setattr(scoring, "regret_per_day", nothing_helps_at_first)
    untrained = *FLAT_START, "data.source.days=70"
    metrics, _ = train(tmp_path, *untrained, *SHORT, "backtest.refit_days=7")
    assert [metrics[f"val/{key}"] for key in ("best_epoch", "untrained_fits", "fits")] == [0, 1, 3]
    assert "In 1 of 3 fits, no epoch did better" in capsys.readouterr().out
    first, *later = checkpoint.load(tmp_path / "model.ckpt").fits.values()
    assert not first["model.layers.weights.1"].any()
    assert len(later) == 2
    assert all(each["model.layers.weights.1"].any() for each in later)


def test_a_warm_refit_chooses_on_days_that_its_weights_have_not_seen(tmp_path, monkeypatch):
    stages, stage = [], GradientPolicy._train

    def noted(self, name, *arguments):
        start = torch.cat([each.flatten() for each in self.model.parameters()])
        stage(self, name, *arguments)
        chosen = torch.cat(
            [self._best_state[n].flatten() for n, _ in self.model.named_parameters()]
        )
        stages.append((name, start, chosen))

    monkeypatch.setattr(GradientPolicy, "_train", noted)
    untrained = *FLAT_START, "data.source.days=60"
    train(tmp_path, *untrained, *SHORT, "backtest.refit_days=7")
    assert [name for name, _, _ in stages] == ["train", "refit", "train", "refit"]
    assert torch.equal(stages[2][1], stages[0][2])
    assert not torch.equal(stages[3][1], stages[2][2])
