"""From the keywords of `dfl.train` to the configuration that the command line would have."""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from dfl import problems
from dfl.arguments import arguments_of
from dfl.errors import InputError, InputWarning, quoted, suggest
from dfl.models.regressor import is_regressor
from dfl.policies.base import Policy
from dfl.runner.config.building import Given, build, locate
from dfl.runner.config.configuration import composed, under_market, with_policy
from dfl.runner.config.describing import described, target_of
from dfl.runner.config.for_arrays import for_arrays, is_on_arrays

_GROUPS = (
    *("experiment", "data", "problem", "policy", "model", "loss", "optimizer", "scheduler"),
    *("callbacks", "trainer", "logger", "convention"),
)
_KEYWORDS = (
    *_GROUPS,
    *("baselines", "backtest", "market", "seed", "name", "output_dir", "resume", "start_from"),
)
_OF_A_POLICY = ("model", "loss", "optimizer", "scheduler")
# For each kind of problem, its name in `conf/problem/` and the experiment to start from.
_USUAL: dict[type, tuple[str, str]] = {
    problems.Battery: ("battery", "battery"),
    problems.ReserveBattery: ("reserve_battery", "battery_reserves"),
    problems.RealTimeBattery: ("real_time_battery", "battery_real_time"),
    problems.MarketSequence: ("market_sequence", "battery_markets"),
    problems.PriceProblem: ("own", "battery"),
    problems.Site: ("site", "farm_with_battery"),
    problems.Farm: ("farm", "farm_day_ahead"),
    problems.WindOffer: ("wind_offer", "wind_neural"),
    problems.HydrogenPlant: ("hydrogen_plant", "hydrogen_layer"),
    problems.WindStorage: ("wind_storage", "wind_storage_neural"),
    problems.StorageOffers: ("storage_offers", "storage_offers_learned"),
}


def configured(
    market: Any, keywords: Mapping[str, Any], overrides: Sequence[str], config_dir: Path | None
) -> tuple[dict[str, Any], list[str]]:
    """The configuration, and the keys that the user has set."""
    for key in keywords:
        if key not in _KEYWORDS:
            raise InputError(f"unknown keyword {key}; {_advice_on(key)}")
    given = _with_implied(market, dict(keywords))
    given = for_arrays(given) if is_on_arrays(given) else given
    choices, settings = _usual_choices(given), {}
    if market is not None:
        choices["data"] = "file"
    for key, value in given.items():
        if isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], str):
            choices[key], settings[key] = value
        elif key in _GROUPS and (value is None or value is False or isinstance(value, str)):
            choices[key] = value or None
        elif key != "baselines":
            settings[key] = value
    named = [f"{key}={'null' if name is None else quoted(name)}" for key, name in choices.items()]
    added, baselines = _baselines(given.get("baselines", {}))
    if baselines:
        settings["baselines"] = baselines
    if isinstance(callbacks := settings.get("callbacks"), list):
        settings["callbacks"] = {f"callback_{at}": each for at, each in enumerate(callbacks)}
    elif callbacks is not None and not isinstance(callbacks, Mapping):
        settings["callbacks"] = {"callback_0": callbacks}
    leaves = dict(_leaves(settings, ()))
    values = {path: value for path, value in leaves.items() if not _has_objects(value)}
    if isinstance(given.get("problem"), problems.Problem) and choices.get("problem") == "own":
        values["problem", "program"] = None  # The object takes the place of this mandatory value.
    config = composed([*named, *added, *overrides], config_dir, values=values)
    if isinstance(ready := given.get("problem"), problems.Problem):
        _check_ready_problem(ready, config, "experiment" in given, overrides)
    for path, node in leaves.items():
        if path not in values:
            _place(config, path, node)
    if market is not None:
        _read_from(config["data"], market)
    if _is_foreign(given.get("problem")) or is_on_arrays(given):
        config["baselines"] = {name: config["baselines"][name] for name in baselines}
    for key in _OF_A_POLICY:
        if key not in given and key not in config["policy"]:
            config.pop(key, None)
        elif key in ("model", "loss") and config["policy"].get(key):
            config[key] = config["policy"][key]  # A ready policy has brought its own.
    if "output_dir" not in given and not any(each.startswith("output_dir=") for each in overrides):
        config["output_dir"] = None
    typed = [*named, *added, *overrides, *(".".join(path) for path in leaves)]
    config = with_policy(config, typed, config_dir)
    if given.get("baselines", {}) in (None, False, []):
        config["baselines"] = {}
    if isinstance(given.get("policy"), Policy) and config.get("market") is not None:
        raise InputError(
            "market= cannot change a ready policy's problem; build the policy for "
            "dfl.markets.preset(NAME).applied_to(problem), and leave market= out"
        )
    return under_market(config, typed), typed


def _check_ready_problem(
    problem: problems.Problem[Any], config: Mapping[str, Any], is_chosen: bool, typed: Sequence[str]
) -> None:
    """The object takes the place of all the experiment's settings for its problem."""
    keys = [each.lstrip("+~").partition("=")[0] for each in typed]
    if idle := [key for key in keys if key.startswith("problem.")]:
        raise InputError(f"{idle[0]} would have no effect on a ready problem; set it in the object")
    if not (is_chosen or "experiment" in keys):
        return
    chosen, parameters = arguments_of(problem), inspect.signature(type(problem)).parameters
    if chosen.get("round_trip_efficiency"):
        chosen |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"))
    if lost := [
        f"{key}={own!r} (not {value!r})"
        for key, value in config["problem"].items()
        if key in parameters and key not in chosen and value is not None
        if (own := getattr(problem, key, value)) != value
        if own == _default_in(config["problem"], key)
    ]:
        advice = "give problem= as a dictionary of your settings"
        if isinstance(problem, problems.Battery) and config["problem"].get("orders"):
            advice = f"for the battery that trades, use Battery.for_trading(...), or {advice}"
        warnings.warn(
            f"this {type(problem).__name__} keeps its own defaults in place of those of "
            f"experiment={config['name']}, so it has {', '.join(lost)}; {advice}",
            InputWarning,
            stacklevel=4,
        )


def _default_in(node: Mapping[str, Any], key: str) -> Any:
    """What the class that the experiment itself names has for `key`."""
    found = inspect.signature(locate(node["_target_"], "problem")).parameters.get(key)
    return found and found.default


def _advice_on(keyword: str) -> str:
    for group, settings in composed(["data=file"]).items():
        if group in _GROUPS and isinstance(settings, Mapping) and keyword in settings:
            return f"it is a setting, so give it as {group}={{{keyword!r}: ...}}"
    return suggest(keyword, _KEYWORDS)


def _with_implied(market: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Add what a ready policy or data module brings along."""
    if isinstance(policy := given.get("policy"), Policy):
        if clash := [key for key in _OF_A_POLICY if key in given]:
            raise InputError(f"a ready policy has its own {clash[0]}; leave out {clash[0]}=")
        if given.setdefault("problem", policy.problem) != policy.problem:
            raise InputError("the policy was built for another problem; leave out problem=")
    if is_regressor(given.get("model")):
        raise InputError("a scikit-learn regressor is a policy; give it as policy= or baselines=")
    if hasattr(module := given.get("data"), "market"):
        given.setdefault("problem", module.problem)  # type: ignore[union-attr]
        given["data"] = module.market  # type: ignore[union-attr]
    data = given.get("data", {})
    if market is not None and not isinstance(data, Mapping) and data != "file":
        raise InputError("with a DataFrame or a path, data= takes a dictionary of settings")
    if isinstance(data, Mapping) and isinstance(others := data.get("other_markets"), list | tuple):
        given["data"] = {**data, "other_markets": list(map(_kept, others))}
    return given


def _kept(market: Any) -> Any:
    """A DataFrame as an object that rides along in the configuration, which holds no tables."""
    if isinstance(market, str | Path):
        return market
    return build({"_target_": "datamodules.sources.files.Files"}, "data", path=market)


def _usual_choices(given: Mapping[str, Any]) -> dict[str, str | None]:
    choices: dict[str, str | None] = {"logger": None}
    for group, default in (("logger", "wandb"), ("optimizer", "adam")):
        if isinstance(settings := given.get(group), Mapping) and "_target_" not in settings:
            choices[group] = default
    problem = given.get("problem")
    if isinstance(problem, type):
        raise InputError(f"problem must be an asset such as {problem.__name__}(), not its class")
    if isinstance(problem, problems.Battery) and problem.submits_orders:
        return choices | {"experiment": "battery_day_ahead", "problem": "battery"}
    for kind, (name, experiment) in _USUAL.items():
        if isinstance(problem, kind) or problem == name:
            return choices | {"experiment": experiment, "problem": name}
    return choices


def _is_foreign(problem: Any) -> bool:
    """Whether none of our baselines can decide for it."""
    return isinstance(problem, problems.Problem) and not isinstance(problem, tuple(_USUAL))


def _baselines(given: Any) -> tuple[list[str], dict[str, Any]]:
    """The overrides that add baselines by name, and the others under their names."""
    if isinstance(given, Mapping) or not given:
        return [], dict(given or {})
    listed = given if isinstance(given, list) else [given]
    names = [quoted(each) for each in listed if isinstance(each, str)]
    others = [each for each in listed if not isinstance(each, str)]
    named = {target_of(getattr(each, "func", each)).rpartition(".")[2]: each for each in others}
    if len(named) < len(others):
        raise InputError("two baselines are of one class; name them, as in baselines={'a': ...}")
    return [f"+baseline=[{','.join(names)}]"] if names else [], named


def _leaves(node: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[Any, Any]]:
    for key, value in node.items():
        here = (*path, str(key))
        if isinstance(value, Mapping) and value and "_target_" not in value:
            yield from _leaves(value, here)
        elif here == ("policy",) or (len(here) == 2 and path == ("baselines",)):
            yield here, _policy_node(value)
        elif path or not isinstance(value, Mapping) or value:
            yield here, described(value)


def _policy_node(value: Any) -> Any:
    if is_regressor(value):
        return {"_target_": "dfl.policies.from_regressor", "regressor": described(value)}
    node = described(value)
    if isinstance(node, Given) and not isinstance(value, Policy):
        if not callable(value):
            raise InputError(f"{value!r} is neither a policy nor a scikit-learn regressor")
        node.pop("_partial_", None)
        return Given(node, value.func if isinstance(value, partial) else value, is_built=False)
    return node


def _has_objects(node: Any) -> bool:
    children = (
        node.values() if isinstance(node, Mapping) else node if isinstance(node, list) else ()
    )
    return isinstance(node, Given) or any(map(_has_objects, children))


def _place(config: dict[str, Any], path: tuple[str, ...], node: Any) -> None:
    """Put an object where the configuration has its like, and wherever that is referred to."""
    *sections, key = path
    if not sections and key in _OF_A_POLICY:
        for policy in filter(None, (config["policy"], *config["baselines"].values())):
            if key in policy and policy[key] in (None, config.get(key)):
                policy[key] = node
    if isinstance(node, Given) and not node.is_built:
        for name in _OF_A_POLICY:
            if name in node or name in inspect.signature(node.value).parameters:
                node[name] = node.get(name) or config.get(name)
    for section in sections:
        config = config.setdefault(section, {})
    config[key] = node


def _read_from(data: dict[str, Any], market: Any) -> None:
    if not isinstance(data["source"], Mapping):
        raise InputError("the market is its own source; leave out data.source")
    target = data["source"]["_target_"]
    if data["path"] is not None:
        raise InputError("the market is given twice; leave out data.path")
    data["path"] = described(market) if isinstance(market, str | Path) else None
    source = build({"_target_": target}, "data", path=market)
    data["timezone"] = data["timezone"] or source.timezone
    data["source"] = Given({"_target_": target, "path": data["path"]}, source)
