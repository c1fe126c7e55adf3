"""Where the configuration is, and what Hydra's errors mean to a user."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dfl.errors import InputError, suggest


def config_folder() -> Path:
    """`conf/` lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def composed(overrides: Sequence[str]) -> dict[str, Any]:
    """The settings that `dfl train OVERRIDES` would run with."""
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return resolve(compose("train", list(overrides)))


def resolve(config: DictConfig) -> dict[str, Any]:
    """The configuration as plain values."""
    try:
        plain = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise explain(error, ()) from error
    return cast(dict[str, Any], plain)


def explain(error: Exception, arguments: Sequence[str]) -> InputError:
    text = str(error)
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
        return InputError(f"unknown setting {found[1]}; {_alternative(found[1], arguments)}")
    if found := re.match(r"Ambiguous value for argument '(.*)'", text):
        return InputError(f"{found[1]} has a comma; add -m to sweep over it, or quote the value")
    if found := re.search(r"full_key: (\S+)", text):
        return InputError(f"{found[1]}: {text.splitlines()[0]}")
    first_lines = [*text.splitlines()[:1], *str(error.__cause__ or "").splitlines()[:1]]
    return InputError(": ".join(first_lines))


def _alternative(key: str, arguments: Sequence[str]) -> str:
    groups = [path.name for path in config_folder().iterdir() if path.is_dir()]
    choices = [a.split(",")[0] for a in arguments if a.partition("=")[0] in groups]
    try:
        keys = [*_keys(composed(choices)), *groups]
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
