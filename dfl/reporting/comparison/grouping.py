"""Sorting runs into groups that differ only in seed, and naming the groups."""

import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dfl.markets.rules import DATA_SETTINGS, MEANINGS
from dfl.reporting.comparison.stored import StoredRun
from dfl.reporting.naming import DAYS_A_YEAR

# These say where and how a run was made, or repeat another setting.
_IGNORED = {
    *("seed", "output_dir", "logger", "versions", "data_sha256", "baselines", "data.path"),
    *("policy.model", "policy.loss", "trainer.accelerator", "trainer.devices"),
    *("data.split_seed", "convention", "problem.market_rules", "other_markets_sha256"),
    *("data.forecasts", "forecasts_sha256", "data.source.path"),
    *("policy.optimizer", "policy.scheduler"),
}
# These set what a policy knows at gate closure and what it may bid. Runs that differ in them are
# ranked together, but not on equal terms, so the labels always show them.
TERMS = (
    *("data.output_known_within", "data.imbalance_delay_hours", "data.gate_closure_hour"),
    *("data.known_ahead", "data.observed", "problem.horizon", "problem.offers"),
    *("problem.bid_steps", "problem.price_tick", "problem.lowest_bid_price"),
    *("problem.orders", "problem.max_blocks", "problem.linked_blocks", "problem.lot_mw"),
    *("problem.min_price", "problem.max_price", "data.other_markets"),
    *("problem.bid_lead_minutes", "problem.max_bid_steps", "data.day_ahead_published_hour"),
    *("problem.max_deviation", "problem.reserve_lot_mw", "problem.bid_minutes", "market"),
)


@dataclass(frozen=True)
class Group:
    """Runs that differ only in their seed."""

    settings: Mapping[str, Any]
    """Those that tell it from the other groups."""
    runs: Sequence[StoredRun]

    @property
    def label(self) -> str:
        return as_overrides(self.settings)

    @property
    def convention(self) -> str:
        """The convention that its runs applied, or an empty string if none of them records one."""
        return next((run.convention for run in self.runs if run.convention), "")

    @property
    def in_hindsight(self) -> bool:
        """Whether it knows the test days, and so could not be traded."""
        return bool(self.values("test/in_hindsight"))

    @cached_property
    def daily_profit(self) -> pd.Series:
        """The mean over seeds."""
        return pd.concat([run.daily_profit for run in self.runs], axis=1).mean(axis=1)

    @property
    def best_run(self) -> StoredRun:
        """The seed that did best on validation."""
        return min(self.runs, key=lambda run: run.metrics.get("val/regret_per_day", np.inf))

    @property
    def yearly_profit(self) -> float:
        return float(self.daily_profit.mean() * DAYS_A_YEAR)

    def values(self, metric: str) -> list[float]:
        return [run.metrics[metric] for run in self.runs if metric in run.metrics]

    def mean(self, metric: str) -> float:
        return float(np.mean(values)) if (values := self.values(metric)) else np.nan

    def spread(self, metric: str) -> float:
        return float(np.std(values, ddof=1)) if len(values := self.values(metric)) > 1 else np.nan


def as_overrides(settings: Mapping[str, Any], separator: str = " ") -> str:
    return separator.join(f"{key}={spelled(value)}" for key, value in settings.items())


def spelled(value: Any) -> str:
    """A setting's value as it is typed on the command line."""
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def flattened(config: Mapping[str, Any]) -> dict[str, Hashable]:
    """The settings that can change a result, by their dotted keys."""
    return {key: value for _, key, value in _settings(config)}


def unequal_terms(configs: Sequence[Mapping[str, Any]]) -> list[str]:
    """Those of `TERMS` in which the configurations differ."""
    settings = [flattened(config) for config in configs]
    return [key for key in TERMS if len({each.get(key) for each in settings}) > 1]


def grouped(runs: Sequence[StoredRun], names: Mapping[str, str]) -> tuple[list[Group], list[str]]:
    """The groups, and a note on each repeat. `names` gives the choice for a `_target_`."""
    found: dict[frozenset[_Setting], dict[int, StoredRun]] = {}
    notes = []
    for run in runs:
        # A setting that is null asks for nothing, as does one that an earlier release lacked.
        asked = frozenset(each for each in _settings(run.config) if each[2] is not None)
        seeds = found.setdefault(asked, {})
        if (first := seeds.setdefault(run.config["seed"], run)) is not run:
            notes.append(f"Left out {run.path}: it repeats {first.path}.")
    members = [list(seeds.values()) for seeds in found.values()]
    labels = differences([each[0].config for each in members], names)
    only = {"experiment": runs[0].config["name"]}
    return [Group(label or only, each) for label, each in zip(labels, members, strict=True)], notes


def differences(
    configs: Sequence[Mapping[str, Any]], names: Mapping[str, str]
) -> list[dict[str, Any]]:
    """For each, the settings in which another differs that has the same classes around them."""
    listed = [list(_settings(config, (config.get("name", ""),))) for config in configs]
    others = [({(c, k): v for c, k, v in each}, {c for c, _, _ in each}) for each in listed]
    several = len({config.get("name") for config in configs}) > 1
    terms, implied, found = unequal_terms(configs), _implied_by_market(configs), []
    for config, settings in zip(configs, listed, strict=True):
        label = {"experiment": config["name"]} if several else {}
        if several and isinstance(loss := config.get("loss"), Mapping):
            label["loss"] = names.get(target := str(loss.get("_target_")), target)
        for context, key, value in settings:
            if key in terms or any(
                context in shared and own.get((context, key)) != value for own, shared in others
            ):
                if key.endswith("._target_"):
                    key, value = key.removesuffix("._target_"), names.get(str(value), value)
                label[key] = value
        if label.pop("policy_name", None) or (config.get("policy_name") and "policy" in label):
            label["policy"] = config["policy_name"]
        found.append({key: value for key, value in label.items() if key not in implied})
    return found


def _implied_by_market(configs: Sequence[Mapping[str, Any]]) -> set[str]:
    """The settings that a market fills, and that differ only where the market does."""
    filled = {f"problem.{meaning.setting}" for meaning in MEANINGS.values() if meaning.setting}
    filled |= {f"data.{key}" for key in DATA_SETTINGS}
    settings = [flattened(config) for config in configs]
    markets = len({each.get("market") for each in settings})
    pairs = {key: {(each.get("market"), each.get(key)) for each in settings} for key in filled}
    return {key for key in filled if 1 < markets == len(pairs[key])}


# The classes around it, its key and its value.
_Setting = tuple[tuple[str, ...], str, Hashable]


def _settings(
    node: Mapping[str, Any], context: tuple[str, ...] = (), prefix: str = ""
) -> Iterator[_Setting]:
    if "_target_" in node:
        yield context, f"{prefix}_target_", str(node["_target_"])
        context = (*context, str(node["_target_"]))
    for name, value in node.items():
        if (key := f"{prefix}{name}") in _IGNORED or name in ("_target_", "_partial_"):
            continue
        if isinstance(value, Mapping):
            yield from _settings(value, context, f"{key}.")
        else:
            yield context, key, value if isinstance(value, Hashable) else str(value)
