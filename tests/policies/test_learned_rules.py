"""The hydrogen plant's linear rules, trained through the layer."""

import pytest
import torch

from dfl.errors import InputError
from dfl.policies.scoring import checked_backtest, profit
from tests.support import fitted

PLANT = ("data.source.days=60", "baselines=null")
RULES = (*PLANT, "experiment=hydrogen_layer", "model=q_policy")


def earned(policy, days):
    return profit(policy.problem, checked_backtest(policy, days).decision, days)


@pytest.mark.parametrize(
    ("architecture", "shape"),
    [("GA", (1, 1)), ("HA", (24, 1)), ("GA+PD", (1, 3)), ("HA+PD", (24, 3))],
)
def test_gradient_steps_raise_the_profit(architecture, shape):
    profits = []
    for epochs in (0, 4):
        more = f"model.architecture={architecture}", f"trainer.max_epochs={epochs}"
        data, policy, *_ = fitted(*RULES, *more)
        profits.append(earned(policy, data.history.both))
    assert policy.rules().shape[1:3] == shape
    assert profits[1] > profits[0]


def test_without_steps_it_has_the_rules_of_the_lp():
    _, lp, *_ = fitted(*PLANT, "experiment=hydrogen_lp", "policy.monotone=true")
    _, learned, *_ = fitted(*RULES, "model.start=lp", "trainer.max_epochs=0")
    torch.testing.assert_close(learned.rules(), lp.rules())


def test_both_layers_give_the_same_gradient():
    pytest.importorskip("cvxpylayers")
    gradients = []
    for layer in ("torch", "cvxpylayers"):
        more = f"policy.layer={layer}", "model.architecture=GA", "trainer.max_epochs=0"
        data, policy, *_ = fitted(*RULES, *more)
        batch = {name: rows[None, :4] for name, rows in policy.tensors(data.history.train).items()}
        policy.batch_loss(policy.model.requires_grad_(), batch).backward()
        gradients.append(policy.model.shared.grad)
    assert gradients[0].abs().max() > 0
    torch.testing.assert_close(*gradients, rtol=0, atol=0.01 * gradients[0].abs().max().item())


@pytest.mark.parametrize(
    ("override", "cause"),
    [("loss=mse", "needs loss=regret"), ("experiment=hydrogen_lp", "hydrogen_layer")],
)
def test_what_cannot_train_the_rules_is_refused(override, cause):
    with pytest.raises(InputError, match=cause):
        fitted(*RULES, override)
