"""What the tests and the docstrings' examples need before any library is imported."""

import gc
import os

import pytest

# The tests already run a process to a core. More threads would only wait for each other.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
gc.set_threshold(200_000)


def pytest_collection_finish() -> None:
    gc.freeze()  # The libraries' objects never die, so the collector need not visit them again.


@pytest.fixture(autouse=True)
def _seeded_examples(request: pytest.FixtureRequest) -> None:
    """A docstring's example draws the same numbers whatever ran before it."""
    if isinstance(request.node, pytest.DoctestItem):
        import torch

        torch.manual_seed(0)
