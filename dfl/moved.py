"""The one table of released names that have moved.

Imports, configuration files, checkpoints, resumed runs, studies and `dfl compare` all look a
released name up here. To move a module or a class, add a line.
"""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "datamodules.examples": "datamodules.sources.examples",
    "datamodules.features.PaperFeatures": "datamodules.features.price.PaperFeatures",
    "datamodules.features.PriceFeatures": "datamodules.features.price.PriceFeatures",
    "datamodules.feed": "datamodules.live.upcoming",
    "datamodules.files": "datamodules.sources.files",
    "datamodules.forest_features": "datamodules.features.forest",
    "datamodules.freshness": "datamodules.live.freshness",
    "datamodules.intake": "datamodules.live.ingestion",
    "datamodules.plant_features": "datamodules.features.plant",
    "datamodules.public": "datamodules.sources.public",
    "datamodules.recipes": "datamodules.features.recipes",
    "datamodules.recording": "datamodules.live.recording",
    "datamodules.simulator": "datamodules.sources.simulator",
    "datamodules.spot_features": "datamodules.features.spot",
    "datamodules.wind_features": "datamodules.features.wind",
    "dfl.cli.assembly": "dfl.runner.assembly",
    "dfl.cli.configuration": "dfl.runner.configuration",
    "dfl.cli.job": "dfl.runner.job",
    "dfl.cli.paths": "dfl.runner.paths",
    "dfl.cli.search": "dfl.runner.search",
    "dfl.cli.study": "dfl.runner.study",
    "dfl.cli.team": "dfl.runner.process_group",
    "dfl.cli.trainers": "dfl.runner.trainers",
    "dfl.evaluation.course": "dfl.evaluation.walk_forward",
    "dfl.evaluation.course.Course": "dfl.evaluation.walk_forward.WalkState",
    "dfl.models.linear.Linear": "dfl.models.Linear",
    "dfl.models.mlp.MLP": "dfl.models.MLP",
    "dfl.models.offer_network.OfferNetwork": "dfl.models.OfferNetwork",
    "dfl.models.period_network.PeriodNetwork": "dfl.models.PeriodNetwork",
    "dfl.models.resnet.ResNet": "dfl.models.ResNet",
    "dfl.policies.base.Bars": "dfl.policies.records.Bars",
    "dfl.policies.base.Fit": "dfl.policies.records.Fit",
    "dfl.policies.base.Frontier": "dfl.policies.records.Frontier",
    "dfl.policies.battery_forest": "dfl.policies.price.forest",
    "dfl.policies.hydrogen_base": "dfl.policies.hydrogen.base",
    "dfl.policies.hydrogen_layer": "dfl.policies.hydrogen.layer",
    "dfl.policies.hydrogen_lp": "dfl.policies.hydrogen.lp",
    "dfl.policies.journal": "dfl.policies.resume_state",
    "dfl.policies.learned_prices": "dfl.policies.price.learned",
    "dfl.policies.learned_stacks": "dfl.policies.offer_stacks.learned",
    "dfl.policies.offer_stacks.CompetitiveRule": "dfl.policies.CompetitiveRule",
    "dfl.policies.planning": "dfl.policies.price.planning",
    "dfl.policies.price_encoding": "dfl.policies.price.encoding",
    "dfl.policies.regression_prices": "dfl.policies.price.regression",
    "dfl.policies.schedule": "dfl.policies.training",
    "dfl.policies.slots": "dfl.slots",
    "dfl.policies.storage_base": "dfl.policies.wind_storage.base",
    "dfl.policies.storage_network": "dfl.policies.wind_storage.network",
    "dfl.policies.storage_scenarios": "dfl.policies.wind_storage.scenarios",
    "dfl.policies.wind_encoding": "dfl.policies.wind.encoding",
    "dfl.policies.wind_forecasts": "dfl.policies.wind.forecasts",
    "dfl.policies.wind_forest": "dfl.policies.wind.forest",
    "dfl.policies.wind_lp": "dfl.policies.wind.lp",
    "dfl.policies.wind_network": "dfl.policies.wind.network",
    "dfl.policies.wind_online": "dfl.policies.wind.online",
    "dfl.policies.wind_rules": "dfl.policies.wind.rules",
    "dfl.reporting.atomic": "dfl.runner.atomic",
    "dfl.reporting.checkpoint": "dfl.runner.checkpoint",
    "dfl.reporting.folder": "dfl.runner.folder",
    "dfl.reporting.progress": "dfl.runner.resuming",
    "dfl.reporting.settings": "dfl.runner.building",
    "dfl.reporting.tracking": "dfl.runner.loggers",
    "dfl.trading.dating": "dfl.runner.migration",
}

RENAMED_MEMBERS = {"figures": "metrics", "exhibits": "charts"}
"""Methods of a policy, and fields of what a stopped run has saved."""

_FOREST = {"n_estimators": 50, "max_features": None, "min_samples_leaf": 10}
_TRAINING = {"learning_rate": 3e-3, "batch_days": 64, "averaging": 0.95, "patience": 10}
FORMER_DEFAULTS: dict[str, dict[str, Any]] = {
    "dfl.models.linear.Linear": {"members": 1},
    "dfl.models.mlp.MLP": {"members": 1, "dropout": 0.0},
    "dfl.models.offer_network.OfferNetwork": {"members": 1},
    "dfl.models.period_network.PeriodNetwork": {"members": 1},
    "dfl.models.resnet.ResNet": {"members": 1},
    "dfl.policies.battery_forest.BatteryForest": _FOREST,
    "dfl.policies.hydrogen_layer.LayerPolicy": _TRAINING,
    "dfl.policies.learned_stacks.LearnedStacks": _TRAINING | {"error": 0.0},
    "dfl.policies.offer_stacks.CompetitiveRule": {"error": 0.0},
    "dfl.policies.storage_network.NetworkRules": _TRAINING,
    "dfl.policies.storage_scenarios.ForestRules": _FOREST,
    "dfl.policies.wind_forest.ForestOffer": _FOREST | {"frontier": []},
    "dfl.policies.wind_network.NetworkOffer": _TRAINING,
    "dfl.policies.wind_online.OnlineRule": {"penalty_weight": 0.7, "learning_rate": 1e-3},
}
"""A configuration that names a class by its released path and leaves one of these settings out
gets the value that it got then. Under its present path, a class has the defaults in its signature.
"""

ADDED_SETTINGS: dict[str, dict[str, Any]] = {
    "dfl.problems.Battery": {
        **{"fee_per_mwh": 0.0, "import_fee_per_mwh": 0.0, "max_blocks": 24, "linked_blocks": False},
        **{"min_price": -500.0, "max_price": 4000.0, "price_tick": 0.01},
    },
    **{
        f"dfl.losses.{name}": {"cvar_weight": 0.0}
        for name in ("Hybrid", "Newsvendor", "SPOPlus", "profit.Regret")
    },
    "dfl.policies.wind_online.OnlineRule": {"engine": "scan"},
    "dfl.problems.CvxpyProblem": {"inputs": []},
    "dfl.problems.hydrogen_plant.HydrogenPlant": {"curtail": False},
    "dfl.problems.wind_storage.WindStorage": {"curtail": False, "settles_imbalance": False},
    "dfl.policies.storage_scenarios.ForestRules": {"scenarios": "days"},
}
"""A stored run that lacks one of these is the same as a run that has it at this value."""


def current_name(name: str) -> str:
    """Where the module, class or function with this dotted name is now."""
    module, _, last = name.rpartition(".")
    return MOVED.get(name) or (f"{MOVED[module]}.{last}" if module in MOVED else name)


def upgraded(node: Any) -> Any:
    """A copy of a configuration, in which every `_target_` has its current name."""
    if isinstance(node, list):
        return [upgraded(child) for child in node]
    if not isinstance(node, Mapping):
        return node
    copy = {key: upgraded(child) for key, child in node.items()}
    if isinstance(target := copy.get("_target_"), str):
        for key, value in (
            FORMER_DEFAULTS.get(target, {}) | ADDED_SETTINGS.get(target, {})
        ).items():
            copy.setdefault(key, value)
        copy["_target_"] = current_name(target)
    return copy


class _MovedModules:
    """An import hook, which Python asks only after it has found no file of that name."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


sys.meta_path.append(_MovedModules())
