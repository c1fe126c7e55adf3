"""`dfl.train` and `dfl.backtest`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from dfl.api.result import Result, load, of_run
from dfl.errors import InputError
from dfl.markets.presets import is_preset, preset
from dfl.policies.base import Policy, check_suits_data
from dfl.policies.resume_state import ResumeState
from dfl.runner.config.keywords import configured
from dfl.runner.experiment import Experiment
from dfl.runner.job import run_job
from dfl.runner.training.environment import quiet_libraries


def train(
    source: Any = None,
    /,
    *,
    market: Any = None,
    overrides: Sequence[str] = (),
    config_dir: str | os.PathLike[str] | None = None,
    progress_bar: bool = False,
    **groups: Any,
) -> Result:
    """Train a policy, and backtest it beside its baselines, as `dfl train` does.

    Nothing is written or logged unless you give `output_dir` or `logger`.

    Args:
        source: A DataFrame with a `DatetimeIndex` or a time column, a path, or a list of these.
            It may also be a `MarketDataModule`, or an `ArrayDataModule` for data with no times.
            With none, `data` chooses a built-in data set, by default the simulator.
        market: The rules to trade under, such as `"sdac"`, or the path of your own `.toml` file.
            Anything else is taken as `source`, if that is not given.
        overrides: Further settings as on the command line, such as `["model.members=1"]`.
        config_dir: A folder with configuration files of your own.
        progress_bar: Whether to show the training's progress.
        **groups: `experiment`, `data`, `problem`, `policy`, `model`, `loss`, `optimizer`,
            `scheduler`, `callbacks`, `trainer`, `logger`, `convention` and `backtest`. Each takes a
            choice by name, a dictionary of settings, a pair of both, or a ready object. `baselines`
            adds to the problem's own: it takes a list of names, policies or scikit-learn
            regressors, or a dictionary that names them, or None for no baseline at all. `seed`,
            `name`, `output_dir`, `resume` and `start_from` are as on the command line.

    Returns:
        The run's metrics, decisions and report, with its trained policy.

    Raises:
        InputError: If the data or a setting is wrong. That is found before any training.

    Example:
        >>> import dfl
        >>> from datamodules.sources.simulator import Simulator
        >>> from dfl.problems import Battery
        >>> frame = Simulator(days=60).market()
        >>> result = dfl.train(frame, problem=Battery(capacity_mwh=2), trainer={"max_epochs": 1})
        >>> list(result.decisions)
        ['time', 'charge_mw', 'discharge_mw', 'soc_mwh', 'profit']
    """
    if source is None and not is_preset(market):
        source = market
    elif market is not None:
        preset(market)  # A mistyped name is refused here, and not taken for a file.
        groups["market"] = os.fspath(market)
    if hasattr(groups.get("data"), "to_csv"):
        raise InputError("data= takes settings; give the table first, as in dfl.train(frame, ...)")
    parts = source if isinstance(source, tuple | list) else [source]
    if any(isinstance(each, np.ndarray | torch.Tensor) for each in parts):
        raise InputError("give arrays as datamodules.ArrayDataModule(features, outcomes, problem)")
    if hasattr(source, "train_dataloader"):
        if "data" in groups:
            raise InputError("a data module has its own settings; leave out data=")
        source, groups["data"] = None, source
    folder = None if config_dir is None else Path(config_dir).expanduser()
    typed = [overrides] if isinstance(overrides, str) else overrides
    return _run(*configured(source, groups, typed, folder), progress_bar, is_fitted=False)


def backtest(policy: Policy, data: Any, **groups: Any) -> Result:
    """Backtest a policy that you have trained yourself, beside its problem's baselines.

    Args:
        policy: A policy that a `lightning.Trainer` has fitted. It is left as it is.
        data: The `MarketDataModule` that it was fitted on.
        **groups: `baselines`, `experiment`, `name`, `seed`, `logger` or `output_dir`, as for
            `dfl.train`. `experiment` chooses the baselines, and `seed` seeds their fits.

    Returns:
        A result like that of `dfl.train`.

    Raises:
        InputError: If the policy has not been fitted, or was built for other data.

    Example:
        >>> import dfl
        >>> from datamodules import MarketDataModule
        >>> from datamodules.sources.simulator import Simulator
        >>> from dfl.policies.price.planning import GivenPrices
        >>> from dfl.problems import Battery
        >>> data = MarketDataModule(Simulator(days=60).market(), Battery())
        >>> result = dfl.backtest(GivenPrices(Battery(), data.layout, "price_yesterday"), data)
        >>> result.metrics["test/profit"] == result.metrics["baseline/yesterday/profit"]
        True
    """
    if not isinstance(policy, Policy) or not hasattr(data, "market"):
        raise InputError("dfl.backtest takes a policy and a MarketDataModule, in that order")
    for key in groups:
        if key not in ("baselines", "experiment", "name", "seed", "logger", "output_dir"):
            raise InputError(f"dfl.backtest trains nothing, so it takes no {key}; use dfl.train")
    check_suits_data(policy, data.layout, data.problem)
    config, typed = configured(None, {**groups, "policy": policy, "data": data}, (), None)
    if policy._trainer is not None and (policy._trainer.max_epochs or 0) > 0:
        config["trainer"]["max_epochs"] = policy._trainer.max_epochs  # A baseline gets as many.
    return _run(config, typed, progress_bar=False, is_fitted=True)


def _run(config: dict[str, Any], typed: list[str], progress_bar: bool, is_fitted: bool) -> Result:
    # The run seeds torch, and the caller's own random numbers go on as if it had not.
    with torch.random.fork_rng([]), torch.enable_grad():
        if config["output_dir"] is not None:
            experiment, run = run_job(
                config, bars=progress_bar, overrides=typed, is_fitted=is_fitted
            )
            return load(config["output_dir"]) if run is None else of_run(experiment, run)
        if config["resume"]:
            raise InputError("resume needs the output_dir of the run to go on with")
        with quiet_libraries():
            experiment = Experiment(config, typed, is_fitted)
            run = experiment.run(ResumeState({}, lambda: False, lambda: None), bars=progress_bar)
        return of_run(experiment, run)
