"""The ledger keeps each model that has decided, so that it settles without the run's folder."""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from dfl.errors import InputError
from dfl.markets.rules import as_plain
from dfl.problems.site.problem import BATTERY_SETTINGS
from dfl.reporting import naming
from dfl.runner.store import checkpoint
from dfl.runner.store.folder import CHECKPOINT, METRICS
from dfl.trading.ledger.store import Row, Store

if TYPE_CHECKING:
    from dfl.trading.trader import Trader

_FIGURES = {
    "share": "test/share_of_hindsight",
    "days": "test/days",
    **{name: f"test/rolling_share/{name}" for name in ("lowest", "median", "highest")},
}


class Models:
    """Loads each once. `allow` is as for a `Trader`."""

    def __init__(self, store: Store, allow: Collection[Any] = ()) -> None:
        self._store, self._allow = store, allow
        self.loaded: dict[str, checkpoint.Checkpoint] = {}

    def get(self, sha256: str) -> checkpoint.Checkpoint:
        if sha256 not in self.loaded:
            row = self._store.row("SELECT checkpoint FROM models WHERE sha256 = ?", sha256) or {}
            stored = row.get("checkpoint", b"")
            self.loaded[sha256] = checkpoint.load(self._store.path, self._allow, stored)
        return self.loaded[sha256]

    def problem_of(self, entry: Row) -> Any:
        """The asset and the rules that an entry was decided for."""
        trained: Any = self.get(entry["model"]).policy.problem.on(entry["day"])
        return replace(trained, **entry["changes"]) if entry["changes"] else trained


def changes_between(trained: Any, used: Any) -> dict[str, Any]:
    """The settings in which the second problem differs, as plain values."""
    own = {each.name: getattr(used, each.name) for each in fields(used)}
    changed = {key: value for key, value in own.items() if value != getattr(trained, key)}
    if "battery" in changed:
        changed["battery"] = {key: getattr(used.battery, key) for key in BATTERY_SETTINGS}
    return {key: as_plain(value) for key, value in changed.items()}


def model_row(trader: "Trader", sha256: str) -> Row:
    """Without the market's recording, which is large and which the settlement does not need."""
    saved, file, metrics = trader._saved, trader._file, trader._metrics or {}
    if file is not None and file.name == CHECKPOINT:
        with suppress(OSError, ValueError, TypeError):
            metrics = dict(json.loads(file.with_name(METRICS).read_bytes()))
    alone = replace(saved, metadata=replace(saved.metadata, recording=None, updated=False))
    name = "your own problem" if naming.has_borrowed_name(saved.config) else saved.config["name"]
    return {
        "sha256": sha256,
        "title": naming.Asset.of(saved.config["problem"]).name(str(name)),
        "run": file and str(file),
        "backtest": {name: metrics[key] for name, key in _FIGURES.items() if key in metrics},
        "checkpoint": alone.dump(),
    }


def check_same_desk(store: Store, own: Mapping[str, Any]) -> None:
    """A ledger is for one asset in one market. A model that was trained again may go on in it."""
    for key, value in store.desk().items():
        if own.get(key, value) != value:
            raise InputError(
                f"{store.name} is another desk's ledger: its {key} is {value or 'not named'}, and "
                f"this run's is {own[key] or 'not named'}; name a new file for this run"
            )
