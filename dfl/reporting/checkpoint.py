"""`model.ckpt`: all that is needed to decide again, as tensors and plain values."""

import io
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dfl.days import Dataset, Layout, Seen
from dfl.errors import InputError
from dfl.policies.base import Policy
from dfl.reporting.integrity import is_whole_archive
from dfl.reporting.settings import build, locate

FORMAT_VERSION = 1

_SECTIONS = ("name", "seed", "data", "problem", "policy")
_OUR_PACKAGES = ("dfl.problems.", "dfl.policies.", "dfl.models.", "dfl.losses.", "datamodules.")
_MOST_BYTES_OF_EARLIER_FITS = 100e6

State = dict[str, Tensor]


@dataclass(frozen=True)
class Checkpoint:
    policy: Policy
    config: dict[str, Any]
    """Its `data` section says how to read a market and make its features."""
    seen: Seen
    fits: Mapping[str, State]
    """Each fit's state by the first day that it decides, in order. The day may be unknown: ""."""

    def dump(self) -> bytes:
        *earlier, (first_day, state) = self.fits.items()
        content = {
            "format_version": FORMAT_VERSION,
            "config": {section: self.config[section] for section in _SECTIONS},
            "layout": asdict(self.policy.layout),
            "state_dict": state,
            "first_day": first_day,
            "earlier_fits": dict(earlier),
            **vars(self.seen),
        }
        buffer = io.BytesIO()
        torch.save(content, buffer)
        return buffer.getvalue()

    def with_updates_of(self, path: Path) -> "Checkpoint":
        """With the periods that `dfl update` has added to the run's earlier checkpoint, if any."""
        if self.policy.follows:
            with suppress(InputError):
                if (seen := _seen(_content(path))).updated:
                    updated = replace(self.seen, recording=seen.recording, updated=True)
                    return replace(self, seen=updated)
        return self

    def as_stored_in(self, path: Path) -> "Checkpoint":
        """What `path` holds of the same run: its periods, and its fits if they reach further.

        Raises:
            InputError: If `path` holds anything else, which must then not be overwritten.
        """
        content = _content(path)
        try:
            seen, fits = _seen(content), _fits(content)
            if _identity(content["config"], seen) == _identity(self.config, self.seen):
                if _leads_to(fits, self.fits):
                    return replace(self, seen=seen)
                if _leads_to(self.fits, fits):
                    return replace(self, seen=seen, fits=fits)
        except (LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a dfl checkpoint: its parts do not fit") from error
        raise InputError(f"{path} holds the checkpoint of another run")


def of_run(
    policy: Policy, config: dict[str, Any], data: Dataset, fits: Mapping[str, State]
) -> Checkpoint:
    seen = data.seen if policy.follows else replace(data.seen, recording=None)
    return Checkpoint(policy, config, seen, fits)


def add_fit(fits: dict[str, State], first_day: str, policy: Policy) -> None:
    """Keep the policy's present state. The oldest go if there are too many large ones."""
    fits[first_day] = {name: values.cpu().clone() for name, values in policy.state_dict().items()}
    size = sum(values.nbytes for values in fits[first_day].values())
    while (len(fits) - 1) * size > _MOST_BYTES_OF_EARLIER_FITS:
        del fits[next(iter(fits))]


def load(path: Path, allow: Collection[str] = ()) -> Checkpoint:
    """Rebuild a policy. No code in the file is run, and it may name only our classes or `allow`."""
    content = _content(path)
    try:
        config = content["config"]
        for target in _targets(config):
            if target not in allow and not _is_ours(target):
                raise InputError(
                    f"it names {target}, which is not one of dfl's own classes; if you trust the "
                    f"file and that code, add --allow {target}"
                )
        problem, layout = build(config["problem"], "problem"), Layout(**content["layout"])
        policy = build(config["policy"], "policy", problem=problem, layout=layout)
        fits = _fits(content)
        for state in fits.values():
            policy.load_state_dict(state)
        sections = {name: config[name] for name in _SECTIONS}
        return Checkpoint(policy.eval(), sections, _seen(content), fits)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (LookupError, TypeError, AttributeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is not a dfl checkpoint: its parts do not fit") from error


def _content(path: Path) -> dict[str, Any]:
    try:
        stored = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})") from None
    try:
        if not is_whole_archive(stored):
            raise ValueError("a checksum is wrong")
        content = torch.load(io.BytesIO(stored), map_location="cpu", weights_only=True)
        found = int(content["format_version"])
    except Exception as error:  # torch raises many kinds, depending on where the file goes wrong
        raise InputError(f"{path} is not a dfl checkpoint, or is cut short or damaged") from error
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {found}, and this release reads up to {FORMAT_VERSION}: upgrade dfl"
        )
    return content


def _fits(content: Mapping[str, Any]) -> dict[str, State]:
    return {**content.get("earlier_fits", {}), content.get("first_day", ""): content["state_dict"]}


def _seen(content: Mapping[str, Any]) -> Seen:
    return Seen(**{each.name: content[each.name] for each in fields(Seen) if each.name in content})


def _identity(config: Mapping[str, Any], seen: Seen) -> tuple[Any, ...]:
    """What all checkpoints of one run share. The data's path may change when it is resumed."""
    data = {key: value for key, value in config["data"].items() if key not in ("path", "source")}
    return config["seed"], config["problem"], config["policy"], data, seen.ranges, seen.data_start


def _leads_to(earlier: Mapping[str, State], later: Mapping[str, State]) -> bool:
    """Whether the last fit of `earlier` is among those of `later`."""
    day, last = list(earlier.items())[-1]
    # A checkpoint that does not say which day a fit is for has only one fit.
    candidates = [state for since, state in later.items() if since == day or "" in (since, day)]
    return any(_bytes(state) == _bytes(last) for state in candidates)


def _bytes(state: State) -> dict[str, bytes]:
    return {name: values.numpy().tobytes() for name, values in state.items()}


def _targets(node: Any) -> Iterator[str]:
    if isinstance(node, Mapping):
        if "_target_" in node:
            yield str(node["_target_"])
        for child in node.values():
            yield from _targets(child)


def _is_ours(target: str) -> bool:
    """Whether `target` is a class defined here, and not merely imported by one of our modules."""
    if not target.startswith(_OUR_PACKAGES):
        return False
    found = locate(target, "checkpoint")
    return isinstance(found, type) and found.__module__.startswith(_OUR_PACKAGES)
