"""Between the user and Hydra: overrides as people type them, and what its errors mean."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os.path import expanduser
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import OverrideType
from hydra.errors import (
    ConfigCompositionException,
    HydraException,
    MissingConfigException,
    OverrideParseException,
)
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from dfl.errors import InputError, either, option, quoted, suggest
from dfl.moved import upgraded
from dfl.reporting.terms import baselines as shipped_baselines
from dfl.runner.config.forecasts import with_forecast_baselines
from dfl.runner.config.named_policy import BEST, NAME, for_hydra, with_named_policy
from dfl.runner.config.paths import config_folder

MISTAKES = (HydraException, OmegaConfBaseException, YAMLError)

_OPTIONAL_GROUPS = ("convention", "model", "loss", "optimizer", "scheduler", "callbacks", "logger")
_PATHS = r"output_dir|hydra\.sweep\.dir|data\.path|market"
_NAMES = r"data\.(currency|known_ahead|observed|forecasts|where.*|columns\..*)"

OmegaConf.register_new_resolver("expanduser", lambda path: expanduser(str(path)), replace=True)  # noqa: PTH111
# A convention's last day, which gives way to a test that starts later.
OmegaConf.register_new_resolver(
    "if_after", lambda date, start: date if str(date) > str(start or "") else None, replace=True
)


def as_meant(argument: str) -> str:
    """Rewrite an override that Hydra would refuse or misread.

    That is a file's or column's name such as `Price [EUR]`, a UNC path, or `GROUP=null`.
    """
    key, equals, value = argument.partition("=")
    if equals and key.lstrip("+") in (*_groups(), "hydra/launcher", "hydra/sweeper"):
        return _choice_of_group(key, value)
    if not (equals and re.fullmatch(rf"\+*({_PATHS}|{_NAMES})", key)):
        return argument
    if key.startswith("data.where."):
        key = f"++{key}"
    try:
        OverridesParser.create().parse_overrides([f"{key}={value}"])
    except HydraException:
        if value.startswith("[") and value.endswith("]") and not key.startswith("data.columns"):
            value = f"[{','.join(quoted(name.strip()) for name in value[1:-1].split(','))}]"
        elif not value.startswith("{"):
            value = quoted(value)
    else:
        if re.fullmatch(rf"\+*({_PATHS})", key) and not re.search("['\"]", value):
            # Outside quotes, Hydra reads the two backslashes of \\server\share as one.
            value = re.sub(r"((?:^|[\[,])\s*)(\\\\)(?!\\)", r"\1\2\2", value)
    return f"{key}={value}"


def _choice_of_group(key: str, value: str) -> str:
    """Hydra takes no null for a group. An empty list means the same, and can be swept over."""
    group = key.lstrip("+")
    try:
        (override,) = OverridesParser.create().parse_overrides([f"{group}={value}"])
        choices: list[Any] = [override.value()]
        if override.is_choice_sweep():
            choices = list(override.sweep_iterator())
    except HydraException:  # Hydra reports it later.
        choices = []
    for choice in choices:
        if isinstance(choice, int | float):
            raise InputError(f"{group} must be chosen by name, not {choice}; {_help()} lists them")
    if None not in choices:
        return f"{key}={value}"
    if group not in _OPTIONAL_GROUPS:
        raise InputError(f"{group} cannot be null, as every run needs one; {_help()} lists them")
    return group + "=" + re.sub(r"(?i)(?<![^,\s])null(?![^,\s])", "[]", value)


def _help() -> str:
    return either("--help", "the manual's page of settings")


def _groups() -> list[str]:
    return [path.name for path in config_folder().iterdir() if path.is_dir()]


def check_convention(overrides: Sequence[str]) -> None:
    """Most runs have no convention, so Hydra would pass over a mistyped one in silence."""
    loader = GlobalHydra.instance().config_loader()
    for override in OverridesParser.create(loader).parse_overrides(list(overrides)):
        if override.key_or_group == "convention" and not override.is_delete():
            known = loader.get_group_options("convention")
            swept = override.is_sweep_override()
            for name in override.sweep_iterator() if swept else [override.value()]:
                if isinstance(name, str) and name.removesuffix(".yaml") not in known:
                    raise InputError(f"unknown convention {name!r}; {suggest(name, known)}")


def is_timed(config: DictConfig) -> bool:
    """Whether `output_dir` is a new one each time."""
    return "${now:" in str(dict(config.items_ex(resolve=False))["output_dir"])


def composed(
    overrides: Sequence[str],
    config_dir: Path | None = None,
    name: str = "train",
    values: Mapping[tuple[str, ...], Any] | None = None,
) -> dict[str, Any]:
    """The settings that `dfl train OVERRIDES` would run with, and with `values` at their paths.

    A caller that gives `values` may change more, and so applies `with_policy` and
    `under_market` itself.
    """
    try:
        config = _composed(overrides, config_dir, name, values or {})
    except MISTAKES as error:
        raise explain(error, overrides, name) from error
    if values is not None:
        return config
    return under_market(with_policy(config, overrides, config_dir, name), overrides)


def with_policy(
    config: dict[str, Any],
    overrides: Sequence[str],
    config_dir: Path | None = None,
    name: str = "train",
) -> dict[str, Any]:
    """With the policy that `policy=best` or a baseline's name stands for."""

    def compose_again(others: Sequence[str]) -> dict[str, Any]:
        try:
            return _composed(others, config_dir, name, {}, may_name_policy=False)
        except MISTAKES as error:
            raise explain(error, others, name) from error

    return with_named_policy(with_forecast_baselines(config), overrides, compose_again, config_dir)


def under_market(config: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """With the settings that `market=NAME` fills. Only then is torch loaded."""
    config = with_forecast_baselines(config)
    problem = config.get("problem")
    if config.get("market") is None and not (
        isinstance(problem, Mapping) and problem.get("market_rules")
    ):
        return config
    from dfl.runner.config.market import with_market

    return with_market(config, overrides)


@contextmanager
def _own_hydra() -> Iterator[None]:
    """The caller may be a Hydra application itself, whose state must be left as it is."""
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        yield
    finally:
        GlobalHydra.instance().hydra = theirs


def _composed(
    overrides: Sequence[str],
    config_dir: Path | None,
    name: str,
    values: Mapping[tuple[str, ...], Any],
    may_name_policy: bool = True,
) -> dict[str, Any]:
    overrides = [as_meant(each) for each in overrides]
    if may_name_policy:
        overrides = [for_hydra(each, config_dir) for each in overrides]
    if config_dir is not None:
        if not config_dir.is_dir():
            raise InputError(f"{option('config_dir')} {config_dir} is not a folder")
        import_from(config_dir)
        overrides.append(f"hydra.searchpath=[{quoted(f'file://{config_dir.resolve()}')}]")
    with _own_hydra(), initialize_config_dir(str(config_folder()), version_base="1.3"):
        config = compose(name, overrides)
        check_convention(overrides)
        OmegaConf.set_struct(config, False)
        for (*sections, key), value in values.items():
            node = config
            for section in sections:
                if not node.get(section):
                    node[section] = {}
                node = node[section]
            node[key] = _literal(value)
        return resolve(config)


def _literal(value: Any) -> Any:
    """A user's text stays text, even if it looks like one of OmegaConf's references."""
    if isinstance(value, Mapping):
        return {key: _literal(child) for key, child in value.items()}
    if isinstance(value, list):
        return list(map(_literal, value))
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def daily_settings(overrides: Sequence[str], sections: Sequence[str]) -> dict[str, Any]:
    """What some overrides `SECTION.KEY=VALUE` set, nested as in the configuration."""
    found = OmegaConf.create({section: {} for section in sections})
    for override in overrides:
        if not re.match(rf"\+*({'|'.join(sections)})\.[^=]+=", override):
            forms = " or ".join(f"{section}.KEY=VALUE" for section in sections)
            raise InputError(f"cannot use {override!r}; give --data for each file, or {forms}")
        try:
            (parsed,) = OverridesParser.create().parse_overrides([as_meant(override)])
            if parsed.is_sweep_override():
                raise InputError(
                    f"{override} has a comma; quote the value, or write a decimal point"
                )
            OmegaConf.update(found, parsed.key_or_group, parsed.value())
        except MISTAKES as error:
            raise explain(error, ()) from error
    return resolve(found)


def import_from(config_dir: Path) -> None:
    """Let a user's settings name the modules that lie beside them."""
    if (folder := str(config_dir.resolve())) not in sys.path:
        sys.path.append(folder)


def resolve(config: DictConfig) -> dict[str, Any]:
    """The configuration as plain values."""
    try:
        plain = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise explain(error, ()) from error
    return cast(dict[str, Any], upgraded(plain))


def explain(error: Exception, arguments: Sequence[str], config: str = "train") -> InputError:
    text = str(error)
    if isinstance(error, YAMLError):
        return InputError(f"not valid YAML: {' '.join(text.split())}")
    if isinstance(error, OverrideParseException):
        return InputError(
            f"cannot read the override {error.override!r}; write KEY=VALUE, and quote a value "
            """with spaces or signs twice, as in "data.columns.price='Price [EUR]'\""""
        )
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        choices = [option for option in error.options if option != "base"]
        if group == "policy" and name in (BEST, *shipped_baselines()):
            return InputError(f"policy={name} is no file; in a file of yours, write {NAME}: {name}")
        return InputError(f"unknown {group} {name!r}; {suggest(name, choices)}")
    if isinstance(error, ConfigCompositionException) and (fault := _fault(arguments, config)):
        return InputError(fault)
    if key := getattr(error, "full_key", None):
        return InputError(f"{key}: {text.splitlines()[0]}")
    first_lines = [*text.splitlines()[:1], *str(error.__cause__ or "").splitlines()[:1]]
    return InputError(": ".join(first_lines))


def _fault(arguments: Sequence[str], config: str) -> str | None:
    """The first override that is a sweep outside of one, or that names no setting."""
    groups, is_swept = _groups(), bool({"-m", "--multirun"} & {*arguments})
    typed = [as_meant(each) for each in arguments if "=" in each and each[0] not in "-~"]
    overrides = OverridesParser.create().parse_overrides(typed)
    if not is_swept and (swept := [o.input_line for o in overrides if o.is_sweep_override()]):
        sweep = either("add -m to sweep over it", "train once for each value")
        return f"{swept[0]} has a comma; {sweep}, or quote the value"
    choices = [each.split(",")[0] for each in typed if each.lstrip("+").split("=")[0] in groups]
    try:
        keys = [*_keys(_composed(choices, None, config, {})), *groups]
    except (*MISTAKES, InputError):
        return None
    for key in (each.key_or_group for each in overrides if each.type is OverrideType.CHANGE):
        if key not in keys and not key.startswith("hydra") and "._" not in key:
            section, _, name = key.rpartition(".")
            siblings = [k.rpartition(".")[2] for k in keys if k.rpartition(".")[0] == section]
            advice = suggest(name, dict.fromkeys(siblings)) if siblings else suggest(key, keys)
            return f"unknown setting {key}; {advice}"
    return None


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(node, Mapping):
        for key, child in node.items():
            if not key.startswith("_"):
                yield prefix + key
                yield from _keys(child, f"{prefix}{key}.")
