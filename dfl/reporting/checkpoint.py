"""`model.ckpt`: all that is needed to decide again, as tensors and plain values."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch

from dfl.days import Dataset, Layout
from dfl.errors import InputError
from dfl.policies.base import Policy
from dfl.reporting.settings import build, locate

FORMAT_VERSION = 1

_SECTIONS = ("name", "seed", "data", "problem", "policy")


@dataclass(frozen=True)
class Checkpoint:
    policy: Policy
    config: dict[str, Any]
    """Its `data` section says how to read a market and make its features."""


def dump(policy: Policy, config: Mapping[str, Any], data: Dataset) -> bytes:
    content = {
        "format_version": FORMAT_VERSION,
        "config": {section: config[section] for section in _SECTIONS},
        "layout": asdict(data.layout),
        "timezone": data.test.timezone,
        "state_dict": {name: tensor.cpu() for name, tensor in policy.state_dict().items()},
    }
    buffer = io.BytesIO()
    torch.save(content, buffer)
    return buffer.getvalue()


def load(path: Path) -> Checkpoint:
    """Rebuild a policy. No code in the file is run, and it may name only this package's classes."""
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
        found = int(content["format_version"])
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except Exception as error:  # torch raises many kinds, depending on where the file goes wrong
        raise InputError(f"{path} is not a dfl checkpoint, or is cut short") from error
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {found}, and this release reads up to {FORMAT_VERSION}: upgrade dfl"
        )
    config = content["config"]
    for target in _targets(config):
        if not _is_ours(target):
            raise InputError(f"{path} names {target}, which is not one of dfl's own classes")
    problem = build(config["problem"], "problem")
    policy = build(config["policy"], "policy", problem=problem, layout=Layout(**content["layout"]))
    policy.load_state_dict(content["state_dict"])
    return Checkpoint(policy.eval(), config)


def _targets(node: Any) -> Iterator[str]:
    if isinstance(node, Mapping):
        if "_target_" in node:
            yield str(node["_target_"])
        for child in node.values():
            yield from _targets(child)


def _is_ours(target: str) -> bool:
    """Whether `target` is a class defined here, and not merely imported by one of our modules."""
    packages = ("dfl.", "datamodules.")
    if not target.startswith(packages):
        return False
    found = locate(target, "checkpoint")
    return isinstance(found, type) and found.__module__.startswith(packages)
