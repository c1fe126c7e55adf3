"""A trained policy in daily use."""

import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dfl.errors import (
    GateClosedWarning,
    InputError,
    InputWarning,
    UntrainedWarning,
    either,
    is_command,
    listing,
    option,
)
from dfl.markets import preset
from dfl.markets.formats import format_named
from dfl.markets.stages import REAL_TIME
from dfl.policies.base import Policy
from dfl.problems import MarketSequence, Site
from dfl.problems.base import Reaction
from dfl.runner.config.building import build
from dfl.runner.store import checkpoint
from dfl.runner.store.atomic import plain_file, write_atomically
from dfl.runner.store.folder import CHECKPOINT, CONFIG, PROGRESS, checkpoint_locked
from dfl.runner.store.migration import dated, with_untrained
from dfl.trading import changes, exchange
from dfl.trading.deciding import Deciding
from dfl.trading.issued import IssuedOrders
from dfl.trading.ledger.booking import Booking
from dfl.trading.live import LiveBidder
from dfl.trading.request import Decision, Request
from dfl.trading.site import SiteDeciding
from dfl.trading.stages import StageDeciding


class Trader:
    """Decides as the run's backtest would, from what is known at gate closure.

    `docs/daily-use.md` has examples.

    Args:
        run: a run's folder, or its `model.ckpt`.
        allow: the functions and classes beyond dfl's own that the checkpoint may name, by their
            dotted names or as the objects themselves.
        reading: settings of `data` in which the new files differ, such as `date_order`.

    `data` is a path, a pattern with `*`, a `DataFrame` with the time as its index or a column,
    or a list of these. With none, the run's own file is read again. What is doubtful in it gives
    an `InputWarning`, and what is wrong an `InputError`.
    """

    _file: Path | None
    _last_saved: dict[Path, Any]
    _has_said_untrained = False
    _metrics: Mapping[str, float] | None = None
    """Those of its backtest, if they are not in a file beside the checkpoint."""

    def __init__(
        self,
        run: "str | os.PathLike[str] | checkpoint.Checkpoint",
        allow: Collection[Any] = (),
        reading: Mapping[str, Any] | None = None,
    ) -> None:
        self._allowed = allow if isinstance(allow, list | tuple | set) else [allow]
        if isinstance(run, checkpoint.Checkpoint):  # It is a result's or a ledger's, with no file.
            self._file, self._saved, self._last_saved = None, run, {}
            self._market = build(changes.read_with(run.config["data"], reading or {}), "data")
            self._issued = IssuedOrders(None)
            return
        path = checkpoint_path(run)
        # Where `save` writes, even if a link or the working directory changes meanwhile.
        self._file = Path(os.path.realpath(path))
        self._saved = with_untrained(dated(checkpoint.load(path, self._allowed), path.parent), path)
        is_in_run = self._file.name == CHECKPOINT and self._file.with_name(CONFIG).exists()
        self._issued = IssuedOrders(self._file.parent if is_in_run else None)
        self._last_saved = {self._file: self._saved.metadata.recording}
        self._market = build(changes.read_with(self._saved.config["data"], reading or {}), "data")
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
        submitted: Any = None,
        accepted: int | str | None = None,
        problem: Mapping[str, Any] | None = None,
        market: str | os.PathLike[str] | None = None,
        format: str | None = None,
        discharged_mwh: float | None = None,
        stage: str | None = None,
        position: Any = None,
        ledger: "str | os.PathLike[str] | None" = None,
        again: bool = False,
        cycles_used: float | None = None,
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
            submitted: with `operate`, the orders that were sent, as the table that `predict` gave
                or its CSV file. By default they are the last that were given for the day, of
                which the run's folder keeps a copy.
            accepted: with `operate`, the number of the block that the auction accepted, or
                `"none"`. By default it is the block with the highest surplus.
            problem: settings in which the asset now differs, such as `{"capacity_mwh": 1.8}`.
            market: a preset whose rules take the place of those that the run has stored.
            format: `"nordpool"` or `"ercot"`, to get the orders in that exchange's layout.
            discharged_mwh: with `soc_mwh` in real time, what the delivery day has used of
                `max_cycles_per_day` by then.
            stage: in a sequence of markets, the one to decide. By default it is the next.
            position: what its earlier stages have traded for the day, as a table or a CSV file
                with the columns of `decisions.csv`. By default, the orders that `predict` gave for
                them are cleared at the prices in `data`.
            ledger: a `Ledger` or its path. The orders are stored there, and the state of charge,
                the position and the submitted orders come from it unless they are given.
            again: decide a time for which the ledger has orders already. It keeps those too.
            cycles_used: what the budget year has used of `max_cycles_per_year` before the delivery
                day. By default it comes from the ledger, or else from the backtest.
        """
        request = Request(
            *(data, day, soc_mwh, operate, fill, orders, charge_limit_mw, discharge_limit_mw),
            *(submitted, accepted, problem, market, format, discharged_mwh, stage, position),
            *(ledger, again),
            cycles_used=cycles_used,
        )
        decision = self._decide(request)
        # Replaying past days is a study, which leaves the run's folder as it is.
        self._keep(request, decision, on_disk=not decision.delivery.is_over)
        return decision.table if decision.sheet is None else decision.sheet

    def live(
        self,
        data: Any = None,
        *,
        soc_mwh: float,
        fill: bool = False,
        problem: Mapping[str, Any] | None = None,
        market: str | os.PathLike[str] | None = None,
        discharged_mwh: float | None = None,
        cycles_used: float | None = None,
    ) -> LiveBidder:
        """Start bidding in a real-time market, period by period.

        Args:
            data: The market's last days, up to the latest real-time price.
            soc_mwh: The state of charge at the end of that price's period.
            fill: let the past stand in for missing inputs, as a backtest does.
            problem, market: As for `predict`.
            discharged_mwh: What that period's day has used of `max_cycles_per_day` by then.
            cycles_used: What the budget year has used of `max_cycles_per_year` before that day.
        """
        policy = deepcopy(self._policy_for(Request(problem=problem, market=market)))
        policy.load_state_dict(list(self._saved.fits.values())[-1])
        self._say_if_untrained(list(self._saved.fits)[-1])
        simulated = bool(self._market.simulated)
        live = self._live_data(policy)
        return LiveBidder(policy, live, data, soc_mwh, simulated, fill, discharged_mwh, cycles_used)

    def update(self, data: Any) -> int:
        """Take in new outcomes, and give the number of periods that are new or revised."""
        self._check_online()
        metadata, count, doubts = self._live_data().taken_in(data)
        _warn(doubts)
        self._saved = replace(self._saved, metadata=metadata)
        return int(count)

    def forget(self, day: Any) -> int:
        """Drop all that was taken in from `day` on, and give the number of those periods."""
        self._check_online()
        metadata, count = self._live_data().forgetting(day)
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
        """Whether `path` is the checkpoint, the run's own data or orders, or a file in `data`."""
        files = [*filter(None, [self._file]), *self._live_data().files(data)]
        if self._issued.holds(Path(path)):
            return True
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

    def _live_data(self, policy: Policy | None = None) -> Any:
        trained = self._saved.policy
        problem = changes.as_metered(trained.problem, (policy or trained).problem)
        market, rules = self._market, problem.market_rules
        before = trained.problem.market_rules
        if rules is not None and (before is None or before.rules != rules.rules):
            times = rules.data_settings(problem).items()  # The gate is the new market's too.
            is_zoned = market.timezone or market.day_timezone
            new = {k: v for k, v in times if k.endswith("_hour") or (is_zoned and k != "timezone")}
            market = replace(market, **new)
        layout = replace(trained.layout, forecasts=trained.forecast_columns)
        return market.live(problem, layout, self._saved.metadata)

    @property
    def carries_charge(self) -> bool:
        """Whether `predict` without `soc_mwh` starts from the charge that its own orders left."""
        problem = self._saved.policy.problem
        return problem.carries_over and (
            "production" not in problem.roles or isinstance(problem, Site)
        )

    def _decide(self, request: Request) -> Decision:
        policy = self._policy_for(request)
        simulated = bool(self._market.simulated)
        market, booking, asked, issued = self._live_data(policy), None, request, self._issued
        read: dict[tuple[str, ...], Any] = {}

        def deciding_on(asked: Request, issued: IssuedOrders) -> Deciding:
            given = policy, self._saved.fits, market, simulated, asked
            if isinstance(policy.problem, MarketSequence):
                return StageDeciding(*given, read=read, issued=issued)
            kind = SiteDeciding if isinstance(policy.problem, Site) else Deciding
            return kind(*given, read=read)

        if request.ledger is not None:
            booking = Booking(self, policy, request, deciding_on(request, issued))
            asked, issued = booking.request, booking.issued
        deciding = deciding_on(asked, issued)
        decision = deciding.operated(issued) if request.operate else deciding.at_gate()
        delivery, reaction = decision.delivery, policy.problem.reaction
        _warn([*(booking.doubts if booking else ()), *deciding.doubts])
        if not request.operate:
            self._say_if_untrained(delivery.day)
        # Replaying a past day is a study, in which the backtest's charge is the right one.
        is_study = delivery.is_over and not is_command()
        if self.carries_charge and deciding.needs_charge and asked.soc_mwh is None and not is_study:
            real = f"{option('soc_mwh')} sets the real one"
            _warn([f"the day starts from the backtest's state of charge; {real}"])
        if deciding.counts_backtest and not is_study:
            real = f"{option('cycles_used')} sets the real number"
            _warn([f"the budget is taken to have used as many cycles as the backtest; {real}"])
        if not (simulated and request.data is None):
            _warn(_lateness(decision, request, reaction), GateClosedWarning)
        if booking is not None:
            booking.store(decision)
        return decision

    def _keep(self, request: Request, decision: Decision, on_disk: bool) -> None:
        """Keep a day's orders, if they are needed again once its market has cleared."""
        if request.ledger is not None:
            return
        problem, day = self._saved.policy.problem, decision.delivery.day
        reaction = problem.reaction
        names = [f"{day}.{stage}" for stage in decision.stages if stage != REAL_TIME]
        if not request.operate and problem.horizon == "day" and reaction and reaction.from_orders:
            names = [day]
        for name in names:
            self._issued.remember(name, decision.table)
            try:
                if on_disk:
                    self._issued.store(name, decision.table)
            except InputError as error:
                flag = option("position" if decision.stages else "submitted", "FILE")
                _warn([f"{error}; keep these orders, and go on with {flag}"])

    def _policy_for(self, request: Request) -> Policy:
        """The policy, or a copy of it for the request's market, format and settings."""
        policy, zone, market = self._saved.policy, self._saved.metadata.timezone, request.market
        problem = policy.problem
        if request.format is not None:
            exchange.for_format(
                problem, request.format, zone
            )  # It refuses what has no such orders.
            if market is None and problem.market_rules is None:
                market = format_named(request.format).market
                _warn([f"the run names no market, so these orders follow market={market}"])
        if market is not None:
            problem = exchange.under_rules(policy, preset(market), zone)
        if request.problem is not None:
            problem = changes.changed_problem(policy, problem, request.problem)
        if request.format is not None:
            problem = exchange.for_format(problem, request.format, zone)
        if problem is not policy.problem:
            _warn(() if request.operate else changes.far_from_training(policy.problem, problem))
            (policy := deepcopy(policy)).adopt(problem)
        return policy

    def _say_if_untrained(self, day: str) -> None:
        """Once is enough for a trader that decides many days."""
        days = list(self._saved.fits)
        in_force = max((first for first in days if first <= day), default=days[0])
        if in_force in (self._saved.untrained or ()) and not self._has_said_untrained:
            self._has_said_untrained = True
            doubt = (
                "the model is untrained: no epoch did better on the validation days than its "
                "starting weights, which by default are a regression or a simple rule; more days "
                "or more epochs may change that"
            )
            _warn([doubt], UntrainedWarning)

    def _check_online(self) -> None:
        if not self._saved.policy.follows:
            raise InputError(
                "this is not an online policy, and has no state to update; train again to learn "
                "from new days"
            )


def checkpoint_path(run: str | os.PathLike[str]) -> Path:
    path = Path(run).expanduser()
    if not (path / CHECKPOINT).exists() and (jobs := sorted(path.glob(f"*/{CHECKPOINT}"))):
        runs = listing((str(job.parent) for job in jobs), len(jobs))
        rank = either("dfl compare", "dfl.compare")
        raise InputError(f"{path} holds several runs; name one of {runs}. {rank} ranks them")
    return path / CHECKPOINT if path.is_dir() else path


def _lateness(decision: Decision, request: Request, reaction: Reaction | None) -> list[str]:
    """A user who names a past day knows that it is past."""
    delivery = decision.delivery
    if request.operate:
        stale = request.day is None and delivery.out_of_date(
            not reaction or reaction.role == "price"
        )
        doubt = stale or (request.accepted is not None and delivery.too_early())
        return [doubt] if doubt else []
    is_replay = request.day is not None and delivery.is_over
    return [delivery.too_late()] if delivery.is_late and not is_replay else []


def _warn(doubts: Iterable[str], kind: type[Warning] = InputWarning) -> None:
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, kind, stacklevel=4)
