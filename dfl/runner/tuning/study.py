"""An Optuna study on validation regret, kept in one file that several workers may share."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from json import JSONDecodeError
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from optuna.trial import FrozenTrial, TrialState

from dfl.errors import InputError
from dfl.policies.records import REGRET
from dfl.policies.scoring import best_decision, held_out_regret, profit
from dfl.runner.assembly import assemble
from dfl.runner.config.building import build
from dfl.runner.experiment import Experiment
from dfl.runner.store.folder import differences
from dfl.runner.store.locks import Busy, locked
from dfl.runner.training.environment import quiet_libraries
from dfl.runner.training.trainers import Trainers
from dfl.runner.tuning import study_log
from dfl.runner.tuning.search import Search

_NOT_COMPARED = ("output_dir", "logger", "baselines", "resume", "convention")
FILE = "study.log"
_FINISHED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)

Settings = Callable[[list[str]], dict[str, Any]]


class Study:
    """`subject` is all that must stay the same for trials to be comparable."""

    def __init__(self, folder: Path, search: Search, subject: Mapping[str, Any]) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._search, self._folder, path = search, folder, folder / FILE
        self._seed = subject["seed"]
        pruner = optuna.pruners.MedianPruner(n_warmup_steps=3)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._study = optuna.create_study(
                storage=study_log.opened(path),
                study_name="dfl",
                pruner=pruner if search.prune else optuna.pruners.NopPruner(),
                load_if_exists=True,
            )
        except InputError:
            raise
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"cannot open the study {path}: {error}") from error
        if "subject" not in self._study.user_attrs:
            self._study.set_user_attr("subject", subject)
        earlier = self._study.user_attrs["subject"]
        if changed := dict.fromkeys(key.partition(".")[0] for key in differences(earlier, subject)):
            raise InputError(
                f"{path} is a study with another {', '.join(changed)}; choose another output_dir"
            )

    def run(self, settings: Settings) -> FrozenTrial:
        """Try until enough trials have finished, here or elsewhere, and give the best."""
        try:
            while len(self._finished()) < self._search.trials:
                if not self._try_present(settings, wait_seconds=0):
                    self._next_trial(settings)
            self._try_present(settings, wait_seconds=-1)
            finished = self._finished()
        except (OSError, JSONDecodeError) as error:
            raise InputError(
                f"cannot go on with the study in {self._folder} ({error}); once that is mended, "
                "repeat the command"
            ) from error
        # Workers that finish late do not count, so that all agree on the best.
        counted = [
            trial
            for place, trial in enumerate(finished)
            if place < self._search.trials or _is_present(trial)
        ]
        complete = [trial for trial in counted if trial.state is TrialState.COMPLETE]
        if not complete:
            raise InputError(f"every trial failed, the last as: {counted[-1].user_attrs['error']}")
        return min(complete, key=lambda trial: (trial.values[0], trial.number))

    def _try_present(self, settings: Settings, wait_seconds: float) -> bool:
        """Try the present settings, unless that is done or a living worker is at it."""
        if any(map(_is_present, self._finished())):
            return False
        with suppress(Busy), locked(self._folder, "first-trial", wait_seconds=wait_seconds):
            if not any(map(_is_present, self._finished())):
                self._next_trial(settings, self._search.present(settings))
                return True
        return False

    def _next_trial(self, settings: Settings, fixed: dict[str, Any] | None = None) -> None:
        study = self._study
        # No other worker may take a trial from the queue between these two steps.
        with locked(self._folder, "next-trial", f"another worker blocks {self._folder}", 60):
            if fixed is not None and not study.get_trials(states=[TrialState.WAITING]):
                study.enqueue_trial(fixed)
            trial = study.ask()
        # Seeded by the trial, so that neither a restart nor another worker repeats a draw.
        seed = np.random.SeedSequence([self._seed, trial.number]).generate_state(1)[0]
        study.sampler = optuna.samplers.TPESampler(seed=int(seed))
        overrides = self._search.draw(trial)
        trial.set_user_attr("overrides", overrides)
        result = self._try(trial, lambda: settings(overrides), may_prune=fixed is None)
        print(f"Trial {trial.number}: {result} with {' '.join(overrides)}", flush=True)

    def _try(
        self, trial: optuna.Trial, settings: Callable[[], dict[str, Any]], may_prune: bool
    ) -> str:
        try:
            regret = validation_regret(settings(), _Pruning(trial, may_prune))
            if not math.isfinite(regret):
                raise InputError(f"the validation regret is {regret}")
        except optuna.TrialPruned:
            self._study.tell(trial, state=TrialState.PRUNED)
            return "pruned"
        except Exception as error:  # whatever it was, the next trial may do better
            trial.set_user_attr("error", cause := " ".join(str(error).splitlines()))
            self._study.tell(trial, state=TrialState.FAIL)
            return f"failed ({cause})"
        self._study.tell(trial, regret)
        return f"validation regret {regret:,.4f} a day"

    def _finished(self) -> list[FrozenTrial]:
        trials = self._study.get_trials(deepcopy=False, states=_FINISHED)
        # Some releases of Optuna write a time zone and some do not, so the times become numbers.
        ends = {t.number: t.datetime_complete.timestamp() for t in trials if t.datetime_complete}
        return sorted(trials, key=lambda trial: (ends[trial.number], trial.number))


def _is_present(trial: FrozenTrial) -> bool:
    """Whether it tries the settings in force without a search. No other trial is ever queued."""
    return "fixed_params" in trial.system_attrs


def validation_regret(config: dict[str, Any], *callbacks: Callback) -> float:
    """Of a policy that has learned from the training days alone. No test day is decided."""
    if "refit" in config["policy"]:
        config = config | {"policy": config["policy"] | {"refit": False}}
    # A trial stops early as the run would. Other callbacks wait for the best trial's run.
    section, folder = config["trainer"], Path(str(config["output_dir"]))
    with quiet_libraries(), Trainers(section, config.get("callbacks"), folder) as trainers:
        data, policy, _ = assemble(config | {"baselines": {}})
        history = build(config["backtest"], "backtest").first(data.history, data.test)
        new_trainer = trainers.logging_to(None, False, callbacks)
        torch.manual_seed(config["seed"])
        if (regret := policy.fit(history, new_trainer).metrics.get(REGRET)) is not None:
            return regret
        return held_out_regret(policy, history, new_trainer)


class _Pruning(Callback):
    def __init__(self, trial: optuna.Trial, may_prune: bool) -> None:
        self._trial, self._may_prune, self._best = trial, may_prune, math.inf

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if (regret := trainer.callback_metrics.get(REGRET)) is not None:
            self._best = min(self._best, regret.item())
            self._trial.report(self._best, trainer.current_epoch)
            if self._may_prune and self._trial.should_prune():
                raise optuna.TrialPruned


def subject_of(config: dict[str, Any], overrides: Sequence[str], space: Any) -> dict[str, Any]:
    """What a study is about. Making it also checks the settings."""
    with quiet_libraries():
        experiment = Experiment(config, overrides)
    problem, data = experiment.policy.problem, experiment.data
    best = profit(problem, best_decision(problem, data.history.val), data.history.val)
    subject = {key: value for key, value in config.items() if key not in _NOT_COMPARED}
    # The settings only name a user's program. The optimum shows a change in its code.
    subject |= {"space": space, "data_sha256": data.sha256, "hindsight": f"{best:.6g}"}
    return json.loads(json.dumps(subject))
