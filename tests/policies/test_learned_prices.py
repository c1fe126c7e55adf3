import pytest
import torch

from dfl.days import Known
from dfl.errors import InputError
from dfl.losses import MSE
from dfl.problems import Battery
from dfl.slots import onto_periods, onto_slots, slot_spans
from tests.support import SMALL, as_file, fitted, market

ALONE = (*SMALL, "baselines=null")


@pytest.mark.parametrize("loss", ["mse", "spo_plus", "hybrid"])
@pytest.mark.parametrize("model", ["linear", "mlp", "resnet"])
def test_every_model_learns_under_every_loss(model, loss):
    data, policy, fit, baselines = fitted(
        *(f"model={model}", f"loss={loss}", "data.source.days=400", "trainer.max_epochs=12"),
        *("model.members=2", "policy.refit=false", "baselines.ridge=null"),
    )
    assert fit.curve[-1]["train/loss"] < fit.curve[1]["train/loss"]
    assert policy.regret_per_day(data.test) < baselines["yesterday"].regret_per_day(data.test) / 2


def test_training_stops_early_and_keeps_the_best_epoch():
    data, policy, fit, _ = fitted(
        "data.source.days=300",
        "policy.patience=3",
        "policy.refit=false",
        "model=mlp",
        "baselines=null",
    )
    regrets = [row["val/regret_per_day"] for row in fit.curve]
    best = regrets.index(min(regrets))
    assert 0 < best == fit.metrics["val/best_epoch"] == len(regrets) - 1 - 3
    assert policy.regret_per_day(data.history.val) == pytest.approx(min(regrets))


def test_the_refit_learns_from_the_validation_days():
    data, once, _, _ = fitted(*ALONE, "policy.refit=false")
    _, again, _, _ = fitted(*ALONE)
    val = data.history.val
    errors = [
        (p.predict_prices(val.known) - val.outcomes["price"]).abs().mean() for p in (once, again)
    ]
    assert errors[1] < errors[0]


def test_true_optima_are_solved_once(monkeypatch):
    solved, solve = [], Battery.solve
    monkeypatch.setattr(Battery, "solve", lambda *a: solved.append(a[1].numel() // 24) or solve(*a))
    data, *_ = fitted(*SMALL, "policy.refit=false", "model.members=1")
    train, val = len(data.history.train), len(data.history.val)
    # The truth once; then predictions in each of three epochs, and for validation at the start.
    # Last, the truth and the user's forecast with and without its correction, for validation.
    assert sum(solved) == (train + val) + 3 * (train + val) + val + 3 * val


def test_a_model_with_nothing_learned_gives_the_users_forecast():
    data, policy, _, _ = fitted("data.source.days=60", "model=mlp", "trainer.max_epochs=0")
    known = data.test.known
    assert torch.allclose(policy.predict_prices(known), known.features["price_forecast"])


def test_a_seed_fixes_the_result_and_zero_is_a_seed():
    runs = [fitted(*ALONE, f"seed={seed}")[2].curve for seed in (0, 0, 1)]
    assert runs[0] == runs[1] != runs[2]


def test_the_currency_and_the_assets_size_do_not_change_what_is_learned(tmp_path):
    prices = market(150)[["price"]]
    large = ("problem.capacity_mwh=64", "problem.charge_mw=32", "problem.discharge_mw=32")
    quick = "trainer.max_epochs=3", "policy.refit=false", "baselines=null"
    small = fitted(*as_file(prices, tmp_path / "a.csv"), *quick)[2]
    scaled = fitted(*as_file(prices * 8, tmp_path / "b.csv"), *quick, *large)[2]
    assert scaled.curve[3]["train/loss"] == pytest.approx(small.curve[3]["train/loss"], rel=1e-3)


@pytest.mark.parametrize("price", [0, 25, -10])
@pytest.mark.parametrize("experiment", ["battery", "battery_paper"])
def test_flat_prices_train(tmp_path, experiment, price):
    flat = as_file(market(60)[["price"]] * 0 + price, tmp_path / "flat.csv")
    data, policy, _, _ = fitted(*flat, f"experiment={experiment}", "trainer.max_epochs=2")
    assert policy.predict_prices(data.test.known).isfinite().all()


def test_the_random_forest_beats_yesterday():
    data, _, _, baselines = fitted(
        SMALL[0],
        "trainer.max_epochs=0",
        "+baseline=random_forest",
        "baselines.random_forest.trees=10",
    )
    regret = {name: each.regret_per_day(data.test) for name, each in baselines.items()}
    assert list(regret) == ["idle", "yesterday", "ridge", "price_forecast", "random_forest"]
    assert regret["random_forest"] < regret["yesterday"]


@pytest.mark.parametrize("loss", ["mse", "hybrid"])
def test_a_diverging_run_says_where(monkeypatch, loss):
    monkeypatch.setattr(
        MSE, "per_day", lambda self, predicted, truth: predicted.sum(-1) * torch.nan
    )
    with pytest.raises(InputError, match="NaN in epoch 1, batch 1 of the train stage"):
        fitted(*SMALL, f"loss={loss}")


def test_slots_follow_the_wall_clock():
    clock = torch.tensor([[0, 1, 2, 2, *range(3, 24)], [0, 1, *range(3, 24), 0, 0]]).double()
    hours = torch.tensor([[1] * 25, [1] * 23 + [0, 0]]).double()
    known = Known({}, hours, clock)
    number = torch.arange(25.0).expand(2, 25)
    assert onto_slots(number, known, 24)[:, :5].tolist() == [[0, 1, 3, 4, 5], [0, 1, 1, 2, 3]]
    quarters = torch.arange(96.0).expand(2, 96) / 4
    means = onto_periods(quarters, slot_spans(known, 96))
    assert torch.equal(means[hours > 0], clock[hours > 0].float() + 0.375)
