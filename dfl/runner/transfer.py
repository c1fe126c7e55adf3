"""`start_from`: a run whose training starts from another run's weights."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from dfl.days import Dataset
from dfl.errors import InputError
from dfl.policies.base import Policy
from dfl.policies.price.learned import LearnedPrices
from dfl.runner import checkpoint
from dfl.runner.folder import CHECKPOINT


def start_from(run: Any, data: Dataset, policy: Policy, baselines: Iterable[Policy]) -> Dataset:
    """Give the run's weights to the policy, and to each baseline that has the same model.

    Returns:
        The data, with a note on the start, or an assumption if that run has seen the test's days.
    """
    if not isinstance(policy, LearnedPrices):
        raise InputError("start_from needs a policy with a price model, such as learned_prices")
    path = Path(str(run)).expanduser()
    try:
        with torch.random.fork_rng([]):
            saved = checkpoint.load(path / CHECKPOINT if path.is_dir() else path)
        policy.start_from(saved.policy)
    except InputError as error:
        raise InputError(f"start_from={run}: {error}") from error
    for baseline in baselines:
        if isinstance(baseline, LearnedPrices):
            with suppress(InputError):
                baseline.start_from(saved.policy)
    if (learned_until := list(saved.fits)[-1]) > str(data.test.dates[0]):
        seen = (
            f"The weights in start_from have learned from days up to {learned_until}, and the test "
            f"starts on {data.test.dates[0]}. Markets move together, so that flatters."
        )
        return replace(data, assumptions=(*data.assumptions, seen))
    return replace(data, notes=(*data.notes, f"Training starts from the weights of {run}."))
