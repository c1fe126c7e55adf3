"""A program and a configuration file get the same default for a setting."""

import inspect
import json

import pytest
import yaml

from dfl.runner.assembly import assemble
from dfl.runner.config.building import build, locate
from tests.support import ROOT, settings

FILES = [
    path
    for group in ("problem", "policy", "model", "loss")
    for path in sorted((ROOT / "conf" / group).glob("*.yaml"))
    if "_target_" in yaml.safe_load(path.read_text())
] + [ROOT / "conf/data/base.yaml"]


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_setting_has_the_same_default_in_python_and_in_yaml(path):
    node = yaml.safe_load(path.read_text())
    target = locate(node["_target_"], "test")
    defaults = {name: each.default for name, each in inspect.signature(target).parameters.items()}
    if hasattr(target, "training_defaults"):
        defaults |= vars(target.training_defaults)
    if "n_estimators" in node and "n_estimators" not in defaults:
        experiment = {"forest_offer": "wind_forest", "forest_rules": "wind_storage_forest"}
        chosen = settings(
            f"experiment={experiment.get(path.stem, path.stem)}", "data.source.days=40"
        )
        data, policy, _ = assemble(chosen | {"baselines": {}})
        bare = build(
            {"_target_": node["_target_"]}, "policy", problem=policy.problem, layout=data.layout
        )
        defaults |= bare.forest._blank.get_params()
    for key, value in node.items():
        is_setting = not key.startswith("_") and key != "defaults" and not isinstance(value, dict)
        if is_setting and "${" not in str(value):
            assert json.loads(json.dumps(defaults[key])) == value, key
