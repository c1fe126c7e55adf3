"""One policy's way through a run: fitted, then backtested, a span of the test at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from dfl.days import Dataset, Days
from dfl.evaluation.backtest import Record, decided
from dfl.evaluation.walk import Walk
from dfl.policies.base import Exhibit, Fit, NewTrainer, Policy
from dfl.policies.journal import Journal


@dataclass
class Course:
    """How far a policy has come."""

    fit: Fit = field(default_factory=Fit)
    records: list[Record] = field(default_factory=list)
    exhibits: Sequence[Exhibit] = ()
    snapshot: dict[str, Any] | None = None


def take_course(
    policy: Policy,
    data: Dataset,
    walk: Walk,
    seed: int,
    journal: Journal,
    first_trainer: NewTrainer,
    later_trainer: NewTrainer,
    on_fit: Callable[[Days], None] = lambda span: None,
) -> Course:
    """Go on from where `journal` ends. `on_fit` is told which span each fit is for."""
    course: Course = journal.entries.setdefault("course", Course())
    spans = [data.test] if policy.in_hindsight else walk.spans(data.test)
    first = walk.first(data.history, data.test)
    if course.snapshot is not None:
        policy.restore(course.snapshot)
    for number in range(len(course.records), len(spans)):
        span, present = spans[number], policy.problem
        policy.journal = journal.section("fit")
        if number:
            torch.manual_seed(int(np.random.SeedSequence([seed, number]).generate_state(1)[0]))
            past = walk.before(span, data.history, data.test, present.couples_periods)
            later = (policy.refit if walk.warm_start else policy.fit)(past, later_trainer)
            course.fit = _counted(course.fit, later or Fit(), number)
            present = present.after(course.records[-1].decision)
        else:
            torch.manual_seed(seed)
            course.fit = policy.fit(first, first_trainer)
        policy.journal = None
        on_fit(span)
        record = decided(policy, present, span)
        if walk.refit_days is None:
            course.exhibits = policy.exhibits(first, data.test)
        course.records.append(record)
        course.snapshot = policy.snapshot() if span is not spans[-1] else None
        del journal.entries["fit"]
        journal.save()
    return course


def _counted(first: Fit, later: Fit, number: int) -> Fit:
    """The first fit, with a count of the fits so far that left a model at its start."""
    if "val/best_epoch" not in first.metrics:
        return first
    untrained = first.metrics.get("val/untrained_fits", first.untrained) + later.untrained
    counts = {"val/fits": number + 1, "val/untrained_fits": untrained}
    return replace(first, metrics=first.metrics | counts)
