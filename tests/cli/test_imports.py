"""A command loads only the libraries that it needs, and leaves the others whole for later."""

import subprocess
import sys

import pytest

from tests.support import ROOT, train

UNUSED = {
    *("cvxpy", "highspy", "holidays", "hydra", "jinja2", "matplotlib", "sklearn", "wandb"),
    *("scipy.signal", "scipy.stats", "sympy", "torch._dynamo", "torchmetrics", "transformers"),
}

LATER = """
from dfl.cli.quick_import import import_lightning
import builtins, torch
before = builtins.__import__, torch.compiler.disable
import_lightning()
assert before == (builtins.__import__, torch.compiler.disable)

import lightning as L
from torchmetrics.regression import MeanAbsoluteError
import torchmetrics
assert torchmetrics.MeanAbsoluteError is MeanAbsoluteError
assert issubclass(MeanAbsoluteError, torchmetrics.metric.Metric)
assert torchmetrics.Metric is L.pytorch.core.module.Metric

class Own(L.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer, self.error = torch.nn.Linear(1, 1), MeanAbsoluteError()
    def training_step(self, batch):
        self.error(batch, 4 * batch)
        self.log("error", self.error, on_step=False, on_epoch=True)
        return self.layer(batch).sum()
    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters())

own = Own()
trainer = L.Trainer(accelerator="cpu", max_epochs=1, logger=False, enable_checkpointing=False)
batches = torch.utils.data.DataLoader(torch.ones(2, 1))
trainer.fit(own, batches)
assert trainer.callback_metrics["error"] == 3
assert own.error.plot(torch.tensor(3.0))[0].axes
assert L.pytorch.utilities.compile.from_compiled(torch.compile(own, backend="eager")) is own
"""


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_predict_loads_no_heavy_library_that_it_does_not_need(tmp_path):
    small = "data.source.days=40", "trainer.max_epochs=0", "baselines=null"
    _, decisions = train(tmp_path, "experiment=battery_day_ahead", *small)
    code = "import sys; from dfl.cli.main import main; assert not main(); print(*sys.modules)"
    day = decisions["time"].iloc[-1][:10]
    loaded = python(code, "predict", tmp_path, "--day", day, "--soc-mwh", 0.5).split()
    assert "lightning" in loaded
    assert not UNUSED & {*loaded}


@pytest.mark.slow
def test_what_was_put_off_works_when_a_user_imports_it():
    python(LATER)
