"""A trained policy in daily use."""

import math
import os
import warnings
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfl.days import Days
from dfl.errors import InputError, InputWarning, check_number, listing
from dfl.policies.base import Decided
from dfl.policies.price.planning import Planner
from dfl.policies.scoring import checked_backtest, facing
from dfl.problems.base import PriceProblem, Problem
from dfl.problems.battery import Battery
from dfl.problems.battery_asset import BatteryAsset
from dfl.problems.bids import Bids
from dfl.problems.orders import BlockOrders
from dfl.problems.real_time_battery import RealTimeBattery
from dfl.problems.reserve_battery import ReserveBattery
from dfl.publication import POWER_LIMITS
from dfl.reporting import tables
from dfl.runner import checkpoint
from dfl.runner.atomic import plain_file, write_atomically
from dfl.runner.building import build
from dfl.runner.folder import CHECKPOINT, PROGRESS, checkpoint_locked
from dfl.runner.migration import dated
from dfl.trading.live import LiveBidder

# These say how a file is read. Any other setting of `data` would change what the policy learned.
_READING = (
    *("columns", "where", "file_timezone", "date_order", "decimal", "stamps", "duplicates"),
    *("missing", "encoding", "separator", "timezone", "step", "regulation_faults"),
    "fill_limit_hours",
)


class Trader:
    """Decides as the run's backtest would, from what is known at gate closure.

    Args:
        run: a run's folder, or its `model.ckpt`.
        allow: the functions and classes beyond dfl's own that the checkpoint may name, by their
            dotted names or as the objects themselves.
        reading: settings of `data` in which the new files differ, such as `date_order`.

    `data` is a path, a pattern with `*`, a `DataFrame` with the time as its index or a column,
    or a list of these. With none, the run's own file is read again. What is doubtful in it gives
    an `InputWarning`, and what is wrong an `InputError`.

    Example:
        >>> trader = Trader("runs/battery")  # doctest: +SKIP
        >>> tomorrow = trader.predict("prices.csv")  # doctest: +SKIP
    """

    _file: Path | None
    _last_saved: dict[Path, Any]

    def __init__(
        self,
        run: "str | os.PathLike[str] | checkpoint.Checkpoint",
        allow: Collection[Any] = (),
        reading: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(run, checkpoint.Checkpoint):  # It is a result's, and has no file yet.
            self._file, self._saved, self._last_saved = None, run, {}
            self._market = build(run.config["data"], "data")
            return
        path = checkpoint_path(run)
        # Where `save` writes, even if a link or the working directory changes meanwhile.
        self._file = Path(os.path.realpath(path))
        allowed = allow if isinstance(allow, list | tuple | set) else [allow]
        self._saved = dated(checkpoint.load(path, allowed), path.parent)
        self._last_saved = {self._file: self._saved.metadata.recording}
        self._market = build(_read_with(self._saved.config["data"], reading or {}), "data")
        if (path.parent / PROGRESS).exists():
            _warn([f"the run in {path.parent} has not finished; resume=true finishes it"])

    def predict(
        self,
        data: Any = None,
        day: Any = None,
        *,
        soc_mwh: float | None = None,
        operate: bool = False,
        fill: bool = False,
        orders: bool = False,
        charge_limit_mw: float | None = None,
        discharge_limit_mw: float | None = None,
    ) -> pd.DataFrame:
        """The day's decision, as in `decisions.csv`, `bids.csv` or `orders.csv`.

        A battery that submits orders gives its exclusive group as orders, and a plain schedule with
        the forecast price beside it.

        Args:
            day: by default the next. An hour-ahead policy then decides the next period alone.
            soc_mwh: the state of charge at the start of the first period decided, or under a
                lead, when that period's bids close.
            operate: give what the plant does after the gate, once the day's prices or its
                production are in `data`.
            fill: let the past stand in for missing inputs, as a backtest does.
            orders: give a battery's plain schedule as orders too.
            charge_limit_mw: a limit on a battery's charging all day, beside any in `data`.
            discharge_limit_mw: the same for discharging.
        """
        policy, fits = self._saved.policy, self._saved.fits
        problem, reaction = policy.problem, policy.problem.reaction
        limits = dict(zip(POWER_LIMITS, (charge_limit_mw, discharge_limit_mw), strict=True))
        self._check(operate, orders, limits)
        present = problem if soc_mwh is None else problem.starting_at(soc_mwh)
        follows = policy.follows and not (problem.carries_over and soc_mwh is not None)
        since = next(iter(fits)) if follows else None
        reacts_to = reaction.role if reaction and operate else None
        upcoming = self._live_data().upcoming(data, day, since or None, reacts_to, fill)
        days, doubts = upcoming.days, list(upcoming.warnings)
        if since == "":
            doubts.append("the checkpoint does not say when its fit ended, so it stays as it was")
        if str(days.dates[-1]) < next(iter(fits)):
            doubts.append(f"the policy has learned from {days.dates[-1]} or from later days")
        _warn(doubts)

        days, present, (decision, _, bids) = self._last_span(_limited(days, limits), present)
        asked = np.zeros(days.starts.shape, dtype=bool)
        asked[-1] = upcoming.asked
        simulated = bool(self._market.simulated)
        if isinstance(bids, BlockOrders) and (orders or (reaction and not operate)):
            return tables.orders(days, bids, simulated, asked)
        if isinstance(bids, Bids) and not operate:
            return tables.bids(days, bids, simulated, asked)
        columns = present.columns(decision, present.outcome(days.outcomes), days.known.hours)
        if reaction is not None:
            columns = {n: columns[n] for n in (reaction.after if operate else reaction.before)}
        elif bids is not None and "price" in (forecast := policy.forecast(days.known)):
            columns["price_forecast"] = forecast["price"]
        return tables.periods(days, columns, simulated, asked)

    def live(self, data: Any = None, *, soc_mwh: float, fill: bool = False) -> LiveBidder:
        """Start bidding in a real-time market, period by period.

        Args:
            data: The market's last days, up to the latest real-time price.
            soc_mwh: The state of charge at the end of that price's period.
            fill: let the past stand in for missing inputs, as a backtest does.
        """
        policy = deepcopy(self._saved.policy)
        if not isinstance(policy.problem, RealTimeBattery):
            raise InputError("live is for experiment=battery_real_time; use predict")
        policy.load_state_dict(list(self._saved.fits.values())[-1])
        feed = self._live_data().feed(data)
        return LiveBidder(policy, feed, soc_mwh, bool(self._market.simulated), fill)

    def update(self, data: Any) -> int:
        """Take in new outcomes, and give the number of periods that are new or revised."""
        if not self._saved.policy.follows:
            raise InputError(
                "this is not an online policy, and has no state to update; train again to learn "
                "from new days"
            )
        metadata, count, doubts = self._live_data().taken_in(data)
        _warn(doubts)
        self._saved = replace(self._saved, metadata=metadata)
        return int(count)

    def save(self, path: str | os.PathLike[str] | None = None) -> None:
        """Write the checkpoint with all that it has taken in, by default over its own file.

        What another process has saved there meanwhile is kept. Where both have revised a value,
        the later save wins.

        Raises:
            InputError: If the file holds anything but a checkpoint of the same run.
        """
        target = self._file if path is None else Path(path).expanduser()
        if target is None:
            raise InputError("this trader has no file yet; give save a path")
        target = plain_file(target / CHECKPOINT if target.is_dir() else target)
        target = Path(os.path.realpath(target))
        with checkpoint_locked(target):
            saved = self._merged_with(target)
            write_atomically(target, saved.dump(), like=self._file)
        if target == self._file:
            self._saved = saved
        self._last_saved[target] = self._saved.metadata.recording

    def reads(self, path: str | os.PathLike[str], data: Any = None) -> bool:
        """Whether `path` is the checkpoint, the run's own data, or among the files in `data`."""
        files = [*filter(None, [self._file]), *self._live_data().files(data)]
        return Path(path).exists() and any(each.exists() and each.samefile(path) for each in files)

    def _merged_with(self, target: Path) -> checkpoint.Checkpoint:
        if not os.path.exists(target) or not target.stat().st_size:  # noqa: PTH110
            return self._saved
        try:
            stored = self._saved.as_stored_in(target)
        except InputError as error:
            raise InputError(f"{error}; remove it, or save under another name") from error
        return replace(
            stored, metadata=self._live_data().merged(stored.metadata, self._last_saved.get(target))
        )

    def _live_data(self) -> Any:
        policy = self._saved.policy
        return self._market.live(policy.problem, policy.layout, self._saved.metadata)

    @property
    def carries_charge(self) -> bool:
        """Whether `predict` without `soc_mwh` starts from the charge that its own orders left."""
        problem = self._saved.policy.problem
        return isinstance(problem, BatteryAsset | PriceProblem) and problem.carries_over

    def _check(self, operate: bool, orders: bool, limits: Mapping[str, float | None]) -> None:
        policy = self._saved.policy
        is_battery = isinstance(policy, Planner) and isinstance(policy.problem, Battery)
        if orders and (operate or not is_battery or policy.bidding is None):
            raise InputError("--orders is for experiment=battery_day_ahead, and not with --operate")
        for role, limit in limits.items():
            if limit is not None:
                check_number(flag := f"--{role.replace('_', '-')}-mw", limit, at_least=0)
                if not (is_battery or isinstance(policy.problem, RealTimeBattery | ReserveBattery)):
                    raise InputError(f"{flag} is for a battery that plans on prices or bids curves")
        if policy.in_hindsight:
            raise InputError(
                "this policy is an oracle that knows the outcomes, and cannot decide ahead"
            )
        if operate and policy.problem.reaction is None:
            raise InputError("this policy decides everything at gate closure; leave out --operate")
        if getattr(policy, "needs_price", False) and not operate:
            raise InputError("this rule needs the period's price; give it, and add --operate")

    def _last_span(self, days: Days, present: Problem[Any]) -> tuple[Days, Problem[Any], Decided]:
        """Go through `days` as the backtest does, each with the fit that was in force."""
        policy, fits = self._saved.policy, self._saved.fits
        in_force = (np.searchsorted(list(fits), days.dates.astype(str), "right") - 1).clip(0)
        for number in np.unique(in_force if present.carries_over else in_force[-1]):
            span = days[np.flatnonzero(in_force == number)]
            policy.load_state_dict(list(fits.values())[number])
            with facing(policy, present):
                last = span, present, checked_backtest(policy, span)
            present = present.after(last[2].decision, span.known.hours)
        return last


def checkpoint_path(run: str | os.PathLike[str]) -> Path:
    path = Path(run).expanduser()
    if not (path / CHECKPOINT).exists() and (jobs := sorted(path.glob(f"*/{CHECKPOINT}"))):
        runs = listing((str(job.parent) for job in jobs), 6)
        raise InputError(f"{path} holds several runs; name one of {runs}. dfl compare ranks them")
    return path / CHECKPOINT if path.is_dir() else path


def _limited(days: Days, limits: Mapping[str, float | None]) -> Days:
    """With further limits on the last day's power."""
    features = dict(days.known.features)
    for role, limit in limits.items():
        if limit is not None:
            features[role] = features.get(role, days.known.hours + math.inf).clone()
            features[role][-1].clamp_(max=limit)
    return replace(days, known=replace(days.known, features=features))


def _read_with(settings: Mapping[str, Any], reading: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in reading.items():
        if key not in _READING or (key == "timezone" and settings[key] not in (None, value)):
            advice = "give the file with --data" if key == "path" else "train again"
            raise InputError(f"data.{key} cannot change after training; {advice}")
    if not isinstance(columns := reading.get("columns", {}), Mapping):
        raise InputError(f"give data.columns.ROLE={columns}, with a role such as price")
    return {**settings, **reading, "columns": {**settings["columns"], **columns}}


def _warn(doubts: list[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, InputWarning, stacklevel=3)
