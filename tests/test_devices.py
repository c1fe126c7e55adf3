"""Models, losses and layers follow their tensors: on CUDA where there is one, and on a stand-in."""

from contextlib import nullcontext
from unittest import mock

import pytest
import torch

from dfl.problems import Battery
from dfl.runner.assembly import assemble
from tests.pretend_gpu import GPU, PretendGpu
from tests.support import ROOT, SMALL, settings, train

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
NOT_ON_PRICES = {"newsvendor", "regret", "expected_profit"}
ON_PRICES = {p.stem for p in (ROOT / "conf/loss").glob("*.yaml")} - NOT_ON_PRICES
NETWORKS = ("wind_neural", "hydrogen_layer", "storage_offers_learned", "wind_storage_neural")
CASES = [
    *(f"loss={loss}" for loss in sorted(ON_PRICES)),
    *("model=mlp", "model=linear", "experiment=battery_paper"),
    *(f"experiment={name}{loss}" for name in NETWORKS for loss in ("", " loss=mse")),
    "experiment=hydrogen_layer policy.layer=cvxpylayers",
]


def test_the_stand_in_refuses_what_cuda_does():
    with PretendGpu():
        near, far = torch.ones(2), torch.ones(2).to(GPU)
        assert (far * near.sum() + near.to(far)).sort().values.device == GPU
        assert far.cpu().numpy().tolist() == [1, 1]
        for mistake in (lambda: near + far, far.numpy, lambda: near[far.long()]):
            with pytest.raises((RuntimeError, TypeError)):
                mistake()


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=needs_cuda)])
@pytest.mark.parametrize("case", CASES)
def test_a_step_and_a_decision_on_the_gpu(case, real):
    data, policy, _ = assemble(settings("data.source.days=40", "model.members=2", *case.split()))
    days = data.history.train
    policy.start(days, data.history.val)
    policy.model.requires_grad_()
    batch = {name: rows[:6].unflatten(0, (2, 3)) for name, rows in policy.tensors(days).items()}

    def step(device):
        torch.manual_seed(0)
        policy.loss.remembered.clear()
        with mock.patch.object(Battery, "solve", autospec=True, side_effect=Battery.solve) as solve:
            loss = policy.batch_loss(
                policy.model, {n: rows.to(device) for n, rows in batch.items()}
            )
        assert loss.device == device
        assert solve.call_count <= 2  # The second is for days on which the forecast is flat.
        gradients = torch.autograd.grad(loss, list(policy.model.parameters()))
        with torch.no_grad():
            decision = policy.backtest(data.history.val).decision
        return loss.cpu(), [gradient.cpu() for gradient in gradients], decision

    expected = step(torch.device("cpu"))
    if real:
        policy.to(GPU)
    for tensor in () if real else (*policy.parameters(), *policy.buffers()):
        tensor.far = True
    with nullcontext() if real else PretendGpu():
        found = step(GPU)
    if not (real and "storage_offers" in case):  # It draws its starting levels on the device.
        torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-3)


@needs_cuda
@pytest.mark.parametrize("experiment", ["battery", "wind_olnv", *NETWORKS])
def test_a_run_on_the_gpu(tmp_path, experiment):
    metrics, _ = train(tmp_path, *SMALL, f"experiment={experiment}", "trainer=gpu")
    assert 0 < metrics["test/profit"] <= metrics["test/hindsight_profit"]
    state = torch.load(tmp_path / "model.ckpt", weights_only=True)["state_dict"]
    assert {tensor.device.type for tensor in state.values()} == {"cpu"}
