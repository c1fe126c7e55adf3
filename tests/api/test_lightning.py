"""Policies under a user's own `lightning.Trainer`, and anyone's module as a model."""

import lightning as L
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch import nn

import dfl
from datamodules import MarketDataModule
from dfl import policies
from dfl.errors import InputError
from dfl.losses import MSE, Regret, SPOPlus
from dfl.models import ResNet, from_module
from dfl.optim import OLNV
from dfl.problems import Battery, HydrogenPlant, StorageOffers, WindOffer, WindStorage
from dfl.runner.config.building import build
from tests.support import assert_as_in_run, at_gate, market, settings
from tests.test_contract import EXPERIMENTS, SMALLER

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
REGRET, ZONE = "val/regret_per_day", "Europe/Berlin"
FRAME = market(88, ZONE)["2021-02-20":]
SPLIT = {"val_start": "2021-03-20", "test_start": "2021-03-27", "farm_mw": 100}
QUIET = {"enable_progress_bar": False, "enable_model_summary": False}
BARE = {"logger": False, "enable_checkpointing": False, **QUIET}


@pytest.mark.parametrize("experiment", [name for name in EXPERIMENTS if "example" not in name])
def test_every_policy_under_a_users_trainer(experiment, tmp_path):
    config = settings(f"experiment={experiment}", *SMALLER.get(experiment, ()))
    problem, features = build(config["problem"], ""), build(config["data"]["features"], "")
    split = SPLIT | {"val_start": "2021-03-22"}
    data = MarketDataModule(FRAME, problem, features=features, **split)

    def new_policy():
        torch.manual_seed(0)
        return build(config["policy"], "", problem=problem, layout=data.layout)

    policy = new_policy()
    best = ModelCheckpoint(tmp_path, monitor=REGRET)
    callbacks = [EarlyStopping(REGRET), best]
    trainer = L.Trainer(max_epochs=2, callbacks=callbacks, logger=CSVLogger(tmp_path), **QUIET)
    trainer.fit(policy, datamodule=data)
    assert (trainer.global_step > 1) == isinstance(policy, policies.GradientPolicy)
    assert REGRET in (tmp_path / "lightning_logs/version_0/metrics.csv").read_text()

    fresh = new_policy()
    (val,) = trainer.validate(fresh, data, ckpt_path=best.best_model_path, verbose=False)
    assert val[REGRET] == pytest.approx(best.best_model_score.item())
    (test,) = trainer.test(policy, data, verbose=False)
    (decision,) = trainer.predict(policy, data)
    assert decision.shape[:2] == (3, 24)
    result = dfl.backtest(policy, data, baselines=None)
    assert result.metrics["test/profit"] == pytest.approx(test["test/profit"])


def test_load_from_checkpoint_takes_the_arguments_again(tmp_path):
    data, kind = MarketDataModule(FRAME, Battery(), **SPLIT), policies.LearnedPrices
    arguments = {"problem": Battery(), "layout": data.layout, "model": ResNet, "loss": MSE}
    policy, trainer = kind(**arguments), L.Trainer(max_epochs=1, **BARE)
    trainer.fit(policy, data)
    trainer.save_checkpoint(path := tmp_path / "last.ckpt")
    loaded = kind.load_from_checkpoint(path, **arguments)
    assert trainer.predict(loaded, data)[0].equal(trainer.predict(policy, data)[0])
    with pytest.raises(InputError, match=r"pass the arguments of LearnedPrices .* 'problem'"):
        kind.load_from_checkpoint(path)
    run = dfl.backtest(policy, data, baselines=None).save(tmp_path / "run")
    with pytest.raises(InputError, match=r"with dfl\.load"):
        kind.load_from_checkpoint(run / "model.ckpt", **arguments)


def test_a_users_trainer_steps_olnv_once_for_each_period():
    data = MarketDataModule(FRAME, WindOffer(), **SPLIT)
    scan, stepped = (
        policies.OnlineRule(WindOffer(), data.layout, warm_up_days=8, engine=engine)
        for engine in ("scan", "optimizer")
    )
    for policy in (scan, stepped):
        (trainer := L.Trainer(max_epochs=3, **BARE)).fit(policy, data)
    assert [type(each) for each in trainer.optimizers] == [OLNV]
    assert trainer.global_step == 8 * 24
    torch.testing.assert_close(stepped.state_dict(), scan.state_dict())


def test_fit_cannot_reach_the_test_days():
    states = []
    for factor in (1, 3):
        frame = FRAME.copy()
        frame.loc[SPLIT["test_start"] :] *= factor
        data = MarketDataModule(frame, Battery(), **SPLIT)
        torch.manual_seed(0)
        policy = policies.LearnedPrices(Battery(), data.layout, ResNet, SPOPlus)
        L.Trainer(max_epochs=2, **BARE).fit(policy, data.train_dataloader(), data.val_dataloader())
        states.append(policy.state_dict())
    torch.testing.assert_close(*states, rtol=0, atol=0)


def test_the_users_trainer_decides_when_to_stop_and_can_resume(tmp_path):
    data = MarketDataModule(FRAME, Battery(), **SPLIT)

    def epochs(callbacks=(), path=None, **training):
        policy = policies.LearnedPrices(Battery(), data.layout, ResNet, MSE, **training)
        trainer = L.Trainer(max_epochs=13, callbacks=list(callbacks), **BARE)
        trainer.fit(policy, data, ckpt_path=path)
        trainer.save_checkpoint(tmp_path / "last.ckpt")
        return [row["epoch"] for row in policy._last_fit.curve][-1]

    assert epochs(learning_rate=1e-9, patience=2) == 2
    assert epochs([EarlyStopping(REGRET, min_delta=1e6, patience=3)]) == 4
    assert epochs(path=tmp_path / "last.ckpt", learning_rate=1e-9) == 13


def test_a_policy_that_does_not_fit_its_data_is_refused():
    data = MarketDataModule(FRAME, Battery(), **SPLIT)
    policy = policies.LearnedPrices(Battery(), data.layout, ResNet, MSE)
    with pytest.raises(InputError, match="has not been fitted"):
        dfl.backtest(policy, data)
    with pytest.raises(InputError, match="other features"):
        L.Trainer(**BARE).fit(policy, MarketDataModule(FRAME[["price"]], Battery()))
    with pytest.raises(InputError, match="did you mean 'timezone'"):
        MarketDataModule(FRAME, Battery(), time_zone=ZONE)


class Everything(nn.Module):
    """Each of its outputs depends on all periods of the day, and on the batch in training."""

    def __init__(self, features):
        super().__init__()
        self.norm = nn.BatchNorm1d(features)
        self.gru = nn.GRU(features, 4, batch_first=True, bidirectional=True)
        self.attention = nn.TransformerEncoderLayer(8, 2, 8, batch_first=True)
        self.head = nn.Sequential(nn.Dropout(0.3), nn.LazyLinear(1))

    def forward(self, features):
        normed = self.norm(features.transpose(1, 2)).transpose(1, 2)
        return self.head(self.attention(self.gru(normed)[0])).squeeze(-1)


@pytest.mark.parametrize(
    ("kind", "problem", "loss"),
    [
        (policies.LearnedPrices, Battery(), SPOPlus),
        (policies.NetworkOffer, WindOffer(), Regret),
        (policies.LayerPolicy, HydrogenPlant(), Regret),
        (policies.NetworkRules, WindStorage(), MSE),
        (policies.LearnedStacks, StorageOffers(), Regret),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_any_module_decides_at_the_gate_as_in_the_backtest(kind, problem, loss, tmp_path):
    data = MarketDataModule(FRAME, problem, **SPLIT)
    policy = kind(problem, data.layout, from_module(Everything), loss, averaging=0.5)
    L.Trainer(max_epochs=1, **BARE).fit(policy, data)
    assert policy.model.net.copies[0].norm.running_mean.any()
    result = dfl.backtest(policy, data, baselines=None)
    write(result.decisions, tmp_path / "decisions.csv")
    if result.bids is not None:
        write(result.bids, tmp_path / "bids.csv")
    start = "2021-03-28" if problem.horizon == "day" else "2021-03-28T09"  # The clock changes.
    assert_as_in_run(result.predict(at_gate(FRAME, start, problem.horizon)), tmp_path, start)


def write(table, path):
    table.assign(time=[time.isoformat() for time in table["time"]]).to_csv(path, index=False)


def test_a_module_keeps_its_frozen_weights_and_may_insist_on_float32():
    class Frozen(nn.Module):
        def __init__(self, features):
            super().__init__()
            self.fixed, self.head = nn.Linear(features, 3).requires_grad_(False), nn.Linear(3, 1)

        def forward(self, features):
            return self.head(self.fixed(features.float()))[..., 0]

    data = MarketDataModule(FRAME, Battery(), **SPLIT)
    policy = policies.LearnedPrices(Battery(), data.layout, Frozen, MSE)
    L.Trainer(max_epochs=1, **BARE).fit(policy, data)
    before = {name: each.clone() for name, each in policy.model.state_dict().items()}
    L.Trainer(max_epochs=1, **BARE).fit(policy, data)
    for name, each in policy.model.state_dict().items():
        assert torch.equal(each, before[name]) == ("fixed" in name)


def test_backtests_are_grouped_by_the_policys_own_model_and_loss():
    data, results = MarketDataModule(FRAME, Battery(), **SPLIT), []
    for loss, seed in ((SPOPlus, 0), (MSE, 0), (MSE, 1)):
        policy = policies.LearnedPrices(Battery(), data.layout, from_module(Everything), loss)
        L.Trainer(max_epochs=1, **BARE).fit(policy, data)
        results.append(dfl.backtest(policy, data, baselines=None, seed=seed))
    assert results[0].config["model"]["_target_"] == "dfl.models.from_module"
    table = dfl.compare(results).table.set_index("group")
    assert table["seeds"].to_dict() == {"loss=mse": 2, "loss=spo_plus": 1}
