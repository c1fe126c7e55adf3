"""From a run's settings to its data, its policy and its baselines."""

from typing import Any

from dfl.days import Dataset
from dfl.errors import InputError, check_number, suggest
from dfl.policies.base import Policy
from dfl.reporting.settings import build

_SECTIONS = (
    *("name", "seed", "resume", "output_dir", "data", "problem", "policy", "model", "loss"),
    *("baselines", "backtest", "trainer", "logger"),
)


def check_sections(config: dict[str, Any]) -> None:
    """Refuse an unknown top-level setting, or a seed that torch would not take."""
    for key in config:
        if key not in _SECTIONS:
            raise InputError(f"unknown setting {key}; {suggest(key, _SECTIONS)}")
    check_number("seed", config["seed"], at_least=0, below=2**32, whole=True)


def assemble(config: dict[str, Any]) -> tuple[Dataset, Policy, dict[str, Policy]]:
    """The data, the untrained policy, and the baselines that the data allows."""
    problem = build(config["problem"], "problem")
    data = build(config["data"], "data").load(problem)
    shared = {"problem": problem, "layout": data.layout}
    policy = build(config["policy"], "policy", **shared)
    baselines = {
        name: build(node, f"baselines.{name}", **shared)
        for name, node in config["baselines"].items()
        if node is not None
    }
    return data, policy, {name: each for name, each in baselines.items() if each.applies}
