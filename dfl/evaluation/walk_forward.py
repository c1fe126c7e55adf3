"""One policy's way through a run: fitted, then backtested, a span of the test at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from dfl.days import Dataset, Days
from dfl.evaluation.backtest import Record, decided
from dfl.evaluation.walk import Walk
from dfl.policies.base import ChartData, Fit, NewTrainer, Policy
from dfl.policies.resume_state import ResumeState, restore, snapshot


@dataclass
class WalkState:
    """How far a policy has come."""

    fit: Fit = field(default_factory=Fit)
    records: list[Record] = field(default_factory=list)
    charts: Sequence[ChartData] = ()
    snapshot: dict[str, Any] | None = None


def walk_forward(
    policy: Policy,
    data: Dataset,
    walk: Walk,
    seed: int,
    state: ResumeState,
    first_trainer: NewTrainer,
    later_trainer: NewTrainer,
    on_fit: Callable[[Days], None] = lambda span: None,
    fitted: Fit | None = None,
) -> WalkState:
    """Go on from where `state` ends. `on_fit` is told which span each fit is for.

    If the policy comes `fitted`, the first fit is left out.
    """
    done: WalkState = state.entries.setdefault("course", WalkState())
    spans = [data.test] if policy.in_hindsight else walk.spans(data.test)
    first = walk.first(data.history, data.test)
    if done.snapshot is not None:
        restore(policy, done.snapshot)
    for number in range(len(done.records), len(spans)):
        span, present = spans[number], policy.problem
        policy._resume_state = state.section("fit")
        if number:
            torch.manual_seed(int(np.random.SeedSequence([seed, number]).generate_state(1)[0]))
            past = walk.before(span, data.history, data.test, present.couples_periods)
            later = (policy.refit if walk.warm_start else policy.fit)(past, later_trainer)
            done.fit = _counted(done.fit, later or Fit(), number)
            present = present.after(done.records[-1].decision)
        else:
            torch.manual_seed(seed)
            done.fit = fitted or policy.fit(first, first_trainer) or Fit()
        policy._resume_state = None
        on_fit(span)
        record = decided(policy, present, span)
        if walk.refit_days is None:
            done.charts = policy.charts(first, data.test)
        done.records.append(record)
        done.snapshot = snapshot(policy) if span is not spans[-1] else None
        del state.entries["fit"]
        state.save()
    return done


def _counted(first: Fit, later: Fit, number: int) -> Fit:
    """The first fit, with a count of the fits so far that left a model at its start."""
    if "val/best_epoch" not in first.metrics:
        return first
    untrained = first.metrics.get("val/untrained_fits", first.untrained) + later.untrained
    counts = {"val/fits": number + 1, "val/untrained_fits": untrained}
    return replace(first, metrics=first.metrics | counts)
