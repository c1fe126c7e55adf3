"""From a run's settings to its data, its policy and its baselines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dfl.cli.idle_settings import refuse_idle_settings, unused_settings
from dfl.days import Dataset
from dfl.errors import InputError, check_number, suggest
from dfl.policies.base import Policy
from dfl.reporting.settings import build

_SECTIONS = (
    *("name", "seed", "resume", "output_dir", "data", "problem", "policy", "model", "loss"),
    *("baselines", "backtest", "trainer", "logger", "convention"),
)


def check_sections(config: dict[str, Any]) -> None:
    """Refuse an unknown top-level setting, or a seed that torch would not take."""
    for key in config:
        if key not in _SECTIONS:
            raise InputError(f"unknown setting {key}; {suggest(key, _SECTIONS)}")
    if not isinstance(config["baselines"], dict | None):
        raise InputError("baselines takes no value but null; add one with +baseline=NAME")
    check_number("seed", config["seed"], at_least=0, below=2**32, whole=True)


def assemble(
    config: dict[str, Any], overrides: Sequence[str] | None = None
) -> tuple[Dataset, Policy, dict[str, Policy]]:
    """The data, the untrained policy, and the baselines that the data allows.

    Given the `overrides` that the user typed, it also refuses settings that would be ignored.
    """
    problem = build(config["problem"], "problem")
    data = build(config["data"], "data").load(problem)
    shared = {"problem": problem, "layout": data.layout}
    policy = build(config["policy"], "policy", **shared)
    baselines = {
        name: build(node, f"baselines.{name}", **shared)
        for name, node in (config["baselines"] or {}).items()
        if node is not None
    }
    if not policy.applies:
        raise InputError(f"the data or the problem lacks what {type(policy).__name__} needs")
    baselines = {name: each for name, each in baselines.items() if each.applies}
    if overrides is not None:
        typed = {each.lstrip("+").partition("=")[0] for each in overrides}
        policies = [policy, *baselines.values()]
        refuse_idle_settings(config, typed, data, policies)
        if unused := unused_settings(config, typed, data, policies):
            note = f"This experiment has no use for {', '.join(unused)}."
            data = replace(data, notes=(*data.notes, note))
    return data, policy, baselines
