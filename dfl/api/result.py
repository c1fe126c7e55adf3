"""A finished run in Python, whether it was just trained or read from its folder."""

import os
from collections.abc import Callable, Collection, Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from dfl.errors import InputError
from dfl.policies.arrays import OnArrays
from dfl.policies.base import Policy
from dfl.reporting import tables
from dfl.reporting.naming import title
from dfl.reporting.report import for_a_notebook
from dfl.reporting.run import Run
from dfl.runner.experiment import Experiment
from dfl.runner.job import metrics_json, result_files
from dfl.runner.store import checkpoint, folder, integrity
from dfl.runner.store.stored_runs import read_run
from dfl.trading.trader import Trader, checkpoint_path


@dataclass(eq=False, repr=False)
class Result:
    """What `dfl.train`, `dfl.backtest` and `dfl.load` give. A notebook displays it as its report.

    Attributes:
        metrics: As in `metrics.json`, such as `test/profit` and `baseline/ridge/profit`.
        decisions: As in `decisions.csv`: a row for each test period, with `time` as timestamps.
        bids: As in `bids.csv`, if the policy bids curves.
        orders: As in `orders.csv`, if a battery submits orders.
        quantiles: As in `price_quantiles.csv`: the price, its forecast and that forecast's
            quantiles, from `q05` to `q95`. A battery that submits orders has them.
        forecasts: As in `forecasts.csv`: each test period's outcome, such as `price`, and its
            forecast by `policy` and by each baseline that makes one. It is None if none does, or
            if the run's folder is from a release that did not write the file.
        learning_curve: As in `learning_curve.csv`: a row for each epoch, if the policy has epochs.
        config: As in `config.yaml`.
        path: The run's folder, once it has one.

    Example:
        Daily use decides a test day just as the backtest did.

        >>> import dfl
        >>> result = dfl.train(data={"source": {"days": 40}}, trainer={"max_epochs": 1})
        >>> schedule, backtest = result.predict(day="2021-02-09"), result.decisions.tail(24)
        >>> schedule["soc_mwh"].round(4).tolist() == backtest["soc_mwh"].round(4).tolist()
        True
    """

    metrics: dict[str, float]
    decisions: pd.DataFrame
    bids: pd.DataFrame | None
    config: dict[str, Any]
    path: Path | None
    orders: pd.DataFrame | None = field(default=None, kw_only=True)
    quantiles: pd.DataFrame | None = field(default=None, kw_only=True)
    forecasts: pd.DataFrame | None = field(default=None, kw_only=True)
    learning_curve: pd.DataFrame | None = field(default=None, kw_only=True)
    _make_files: Callable[[], Iterable[tuple[str, str | bytes]]] = field(kw_only=True)
    _make_trader: Callable[[], Trader] = field(kw_only=True)
    _summary: str = field(kw_only=True)
    _own_code: tuple[str, ...] | None = field(default=None, kw_only=True)

    @cached_property
    def trader(self) -> Trader:
        """The trained policy in daily use."""
        trader = self._make_trader()
        trader._metrics = self.metrics
        return trader

    @property
    def policy(self) -> Policy:
        """The trained policy, as a Lightning module."""
        return self.trader._saved.policy

    def predict(self, data: Any = None, day: Any = None, **options: Any) -> pd.DataFrame:
        """Decide the day after the last price in `data`, or `day`.

        The options are those of `Trader.predict`, such as `soc_mwh`, `operate` and `fill`.
        A run on arrays takes only new rows of features, and gives a row for each of their items.
        """
        if isinstance(policy := self.policy, OnArrays):
            if data is None or day is not None or options:
                raise InputError("a run on arrays takes only the features, as in predict(features)")
            return tables.of_items(policy.for_features(data))
        return self.trader.predict(data, day, **options)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write an ordinary run folder, for `dfl.load`, `dfl compare` and `dfl predict`.

        Its checkpoint has all that `trader.update` has taken in.

        Raises:
            InputError: If the folder holds a run already, or cannot be written.
        """
        output, files = folder.RunFolder(Path(path).expanduser()), self._files
        if "trader" in vars(self) and (saved := self.trader._saved).metadata.updated:
            files = files | {folder.CHECKPOINT: saved.dump()}
        output.expect(files)
        with output.claimed(self.config | {"output_dir": os.fspath(path)}):
            for name, content in files.items():
                if name != folder.METRICS:
                    output.write(name, content)
            output.finish(files[folder.METRICS])
        self.path = output.path
        return output.path

    @cached_property
    def _files(self) -> dict[str, str | bytes]:
        return dict(self._make_files())

    def _repr_html_(self) -> str:
        page = self._files[folder.REPORT]
        return for_a_notebook(page if isinstance(page, str) else page.decode())

    def __repr__(self) -> str:
        return f"<Result of {self._summary}>"


def of_run(experiment: Experiment, run: Run) -> Result:
    # With its own copy of the policy, so that further training cannot change the result.
    saved = replace(experiment.checkpoint(), policy=deepcopy(experiment.policy).cpu().eval())
    place = experiment.config["output_dir"]
    return Result(
        dict(run.metrics),
        run.decisions.copy(),
        _copy(run.bids),
        experiment.config,
        None if place is None else Path(place).expanduser(),
        orders=_copy(run.orders),
        quantiles=_copy(run.quantiles),
        forecasts=_copy(run.forecasts),
        learning_curve=_copy(run.learning_curve),
        _make_files=partial(_files_of_run, run, saved),
        _make_trader=partial(Trader, saved),
        _summary=" ".join([f"{run.title}, {run.span}.", run.verdict(), *run.untrained]),
        _own_code=experiment.own_code,
    )


def load(path: str | os.PathLike[str], allow: Collection[Any] = ()) -> Result:
    """Read a run folder back, whether the command line wrote it or `Result.save`.

    Args:
        path: The run's folder.
        allow: Your own classes and functions that the run used, or their dotted names. A checkpoint
            runs no code but dfl's unless it is listed here. Only `predict` and `policy` need it.

    Returns:
        The run's result.

    Raises:
        InputError: If the folder holds no finished run, or a damaged one.

    Example:
        >>> import tempfile, dfl
        >>> result = dfl.train(data={"source": {"days": 40}}, trainer={"max_epochs": 1})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     dfl.load(result.save(folder)).metrics == result.metrics
        True
    """
    if not (place := Path(path).expanduser().absolute()).is_dir():
        raise InputError(f"{path} is not a folder; name a run's")
    file = checkpoint_path(place)
    try:
        stored = read_run(place)
    except InputError as error:
        raise InputError(f"cannot load the run in {path}: {error}") from error
    zone, profit = checkpoint.timezone_of(file), stored.metrics["test/profit"]
    names = (name for name in folder.further_tables(place) if name != folder.CURVE)
    further = {name: _table(place / name, zone) for name in names}
    return Result(
        stored.metrics,
        _table(place / folder.DECISIONS, zone),
        _table(place / folder.BIDS, zone) if (place / folder.BIDS).exists() else None,
        stored.config,
        Path(path).expanduser(),
        orders=further.get(folder.ORDERS),
        quantiles=further.get(folder.QUANTILES),
        forecasts=further.get(folder.FORECASTS),
        learning_curve=stored.curve,
        _make_files=partial(_files_in, place),
        _make_trader=partial(Trader, place, allow),
        _summary=f"{title(stored.config)}, {stored.span}. The policy earned {profit:,.2f}.",
    )


def _copy(table: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if table is None else table.copy()


def _files_of_run(run: Run, saved: checkpoint.Checkpoint) -> list[tuple[str, str | bytes]]:
    own = (folder.CHECKPOINT, saved.dump()), (folder.METRICS, metrics_json(run.metrics))
    return [*result_files(run), *own]


def _files_in(place: Path) -> list[tuple[str, str | bytes]]:
    names = [folder.CHECKPOINT, folder.DECISIONS, folder.REPORT, folder.METRICS]
    names += folder.further_tables(place)
    if missing := [name for name in names if not (place / name).exists()]:
        raise InputError(f"{place} has lost {missing[0]}; repeat its command with resume=true")
    if (place / folder.BIDS).exists():
        names.append(folder.BIDS)
    return [(name, integrity.read(place / name)) for name in names]


def _table(path: Path, zone: str | None) -> pd.DataFrame:
    try:
        table = pd.read_csv(path)
        times = pd.to_datetime(table["time"], utc=zone is not None, format="ISO8601")
    except (OSError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not as dfl wrote it") from error
    return table.assign(time=(times.dt.tz_convert(zone) if zone else times).dt.as_unit("s"))
