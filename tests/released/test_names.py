"""Programs and files that use a released name go on working after it has moved."""

import importlib

import pytest
import torch

import dfl
from dfl.moved import FORMER_DEFAULTS, MOVED, current_name, upgraded
from dfl.problems import Reserve, ReserveBattery
from dfl.runner.config.building import locate


@pytest.mark.parametrize("old", MOVED)
def test_a_released_name_still_imports(old):
    def found(name):
        module, _, last = name.rpartition(".")
        if last[0].isupper():
            return locate(name, "test") if last == "Course" else getattr(found(module), last)
        return importlib.import_module(name)

    assert found(old) is found(current_name(old))


def test_a_name_that_has_moved_twice_is_followed_to_the_end():
    assert current_name("dfl.reporting.tracking.Csv") == "dfl.runner.training.loggers.Csv"


def test_a_released_target_keeps_its_defaults():
    released = {"_target_": "dfl.models.resnet.ResNet", "dropout": 0.1}
    assert upgraded(released) == {"_target_": "dfl.models.ResNet", "dropout": 0.1, "members": 1}
    assert upgraded(upgraded(released)) == upgraded(released)
    assert FORMER_DEFAULTS
    assert all(upgraded({"_target_": old})["_target_"] != old for old in FORMER_DEFAULTS)


def test_a_checkpoint_that_names_a_reserve_by_its_released_path_opens(tmp_path):
    product = Reserve("fcr_n", "fcr_n_price", up=1, down=1)
    result = dfl.train(
        problem=ReserveBattery(reserves=[product]),
        data={"source": {"days": 40}},
        trainer={"max_epochs": 0},
        baselines=None,
    )
    path = result.save(tmp_path) / "model.ckpt"
    stored = torch.load(path, weights_only=True)
    stored["config"]["problem"]["reserves"][0]["_target_"] = "dfl.problems.reserve_products.Reserve"
    torch.save(stored, path)
    assert dfl.load(tmp_path).policy.problem.products == (product,)
