"""Building objects from configuration, with errors that name the setting."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from dfl.errors import InputError, suggest


def build(node: Any, section: str, /, **given: Any) -> Any:
    """Call `node["_target_"]` with the node's other keys, built in turn, and with `given`.

    The convention is Hydra's. Its own `instantiate` reports a mistyped setting as a traceback, and
    reads `${...}` in users' column names a second time.
    """
    if not isinstance(node, Mapping) or "_target_" not in node:
        own = '; your own file starts with "defaults: [own, _self_]"' * (section == "problem")
        raise InputError(
            f"{section} must be chosen by name, as in conf/{section}/, not {node!r}{own}"
        )
    target = locate(node["_target_"], section)
    settings = {key: value for key, value in node.items() if key not in ("_target_", "_partial_")}
    known = _parameters(target)
    for key, value in settings.items():
        if known is not None and key not in known:
            choices = [name for name in known if name not in given]
            raise InputError(f"unknown setting {section}.{key}; {suggest(key, choices)}")
        if isinstance(value, Mapping) and "_target_" in value:
            settings[key] = build(value, f"{section}.{key}")
    call = _Call(target, settings | given, section)
    return call if node.get("_partial_") else call()


@dataclass(frozen=True, eq=False)
class _Call:
    target: Callable[..., Any]
    settings: Mapping[str, Any]
    section: str

    def __call__(self, *arguments: Any) -> Any:
        try:
            inspect.signature(self.target).bind(*arguments, **self.settings)
        except TypeError as error:
            raise _Located(f"{self.section}: {error}") from None
        try:
            return self.target(*arguments, **self.settings)
        except _Located:
            raise
        except InputError as error:
            raise _Located(f"{self.section}: {error}") from None


class _Located(InputError):
    """An error that already names its section."""


def locate(path: str, section: str) -> Callable[..., Any]:
    module, _, name = str(path).rpartition(".")
    try:
        return getattr(import_module(module), name)
    except Exception as error:  # a user's module may fail in any way
        raise InputError(f"{section}._target_: cannot import {path} ({error})") from error


def _parameters(target: Callable[..., Any]) -> list[str] | None:
    """The names that `target` takes, or None if it takes any."""
    parameters = inspect.signature(target).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [parameter.name for parameter in parameters]
