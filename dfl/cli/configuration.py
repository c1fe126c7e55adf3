"""Between the user and Hydra: overrides as people type them, and what its errors mean."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from dfl.cli.paths import config_folder
from dfl.errors import InputError, quoted, suggest

MISTAKES = (HydraException, OmegaConfBaseException, YAMLError)


def as_meant(argument: str) -> str:
    """Quote a file's or column's name that Hydra's grammar would refuse, such as `Price [EUR]`."""
    key, equals, value = argument.partition("=")
    if not (
        equals
        and re.fullmatch(
            r"\+*(output_dir|data\.(path|currency|known_ahead|observed|where.*|columns\..*))", key
        )
    ):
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
    return f"{key}={value}"


def composed(
    overrides: Sequence[str], config_dir: Path | None = None, name: str = "train"
) -> dict[str, Any]:
    """The settings that `dfl train OVERRIDES` would run with."""
    try:
        return _composed(overrides, config_dir, name)
    except MISTAKES as error:
        raise explain(error, overrides, name) from error


def _composed(overrides: Sequence[str], config_dir: Path | None, name: str) -> dict[str, Any]:
    overrides = [as_meant(each) for each in overrides]
    if config_dir is not None:
        if not config_dir.is_dir():
            raise InputError(f"--config-dir {config_dir} is not a folder")
        import_from(config_dir)
        overrides.append(f"hydra.searchpath=[{quoted(f'file://{config_dir.resolve()}')}]")
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return resolve(compose(name, overrides))


def data_settings(overrides: Sequence[str]) -> dict[str, Any]:
    """What some overrides `data.KEY=VALUE` set, nested as in the `data` section."""
    found = OmegaConf.create()
    for override in overrides:
        if not re.match(r"\+*data\.[^=]+=", override):
            raise InputError(
                f"cannot use {override!r}; give --data for each file, or data.KEY=VALUE"
            )
        try:
            (parsed,) = OverridesParser.create().parse_overrides([as_meant(override)])
            OmegaConf.update(found, parsed.key_or_group.removeprefix("data."), parsed.value())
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
    return cast(dict[str, Any], plain)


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
        return InputError(f"unknown {group} {name!r}; {suggest(name, choices)}")
    if found := re.match(r"Could not override '([^']+)'", text):
        return InputError(
            f"unknown setting {found[1]}; {_alternative(found[1], arguments, config)}"
        )
    if found := re.match(r"Ambiguous value for argument '(.*)'", text):
        return InputError(f"{found[1]} has a comma; add -m to sweep over it, or quote the value")
    if found := re.search(r"full_key: (\S+)", text):
        return InputError(f"{found[1]}: {text.splitlines()[0]}")
    first_lines = [*text.splitlines()[:1], *str(error.__cause__ or "").splitlines()[:1]]
    return InputError(": ".join(first_lines))


def _alternative(key: str, arguments: Sequence[str], config: str) -> str:
    groups = [path.name for path in config_folder().iterdir() if path.is_dir()]
    choices = [a.split(",")[0] for a in arguments if a.partition("=")[0] in groups]
    try:
        keys = [*_keys(_composed(choices, None, config)), *groups]
    except (HydraException, OmegaConfBaseException, InputError):
        return "--help lists the settings"
    section, _, name = key.rpartition(".")
    siblings = [k.rpartition(".")[2] for k in keys if k.rpartition(".")[0] == section]
    return suggest(name, dict.fromkeys(siblings)) if siblings else suggest(key, keys)


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(node, Mapping):
        for key, child in node.items():
            if not key.startswith("_"):
                yield prefix + key
                yield from _keys(child, f"{prefix}{key}.")
