"""Spares the tests work that they would repeat, since hundreds of them use the same few markets.

A function is remembered here only if it depends on nothing but its arguments. The processes that
tests start go without these shortcuts.
"""

import os
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import cache, wraps
from unittest import mock

import torch
import yaml
from lightning.fabric.utilities import registry
from matplotlib.figure import Figure

from datamodules.features import merit_order
from datamodules.reading import reader
from datamodules.sources.files import Files
from datamodules.sources.simulator import Simulator
from dfl.runner.store import folder
from tests import hydra_shortcuts

_savefig = Figure.savefig


def take():
    hydra_shortcuts.take()
    # Every new Trainer searches all installed packages for callbacks.
    if hasattr(registry, "entry_points"):
        registry.entry_points = cache(registry.entry_points)
    # Each time that torch is seeded, it formats the whole call stack for devices that may follow.
    for device in (torch.cuda, torch.xpu):
        if not device.is_available():
            device.manual_seed_all = lambda seed: None
    folder.version = cache(folder.version)
    merit_order.estimate = _remembering(merit_order.estimate, _key_of_arrays)
    reader.frame_sha256 = _remembering(reader.frame_sha256, key_of_frame)
    reader.read_cells = _remembering(reader.read_cells, _key_of_file, list)
    Files.read = _remembering(Files.read, _key_of_request, _copy_of_table)
    Simulator.market = _remembering(Simulator.market, _key_of_market, deepcopy)
    yaml.safe_load = _remembering(yaml.safe_load, _key_of_text, deepcopy)
    # No test cuts the power, so none need wait for the disk.
    os.fsync = lambda descriptor: None
    # Charts are still built from a run's results, but only `drawing` turns them into pictures.
    Figure.savefig = lambda *_, **__: None


@contextmanager
def drawing():
    with mock.patch.object(Figure, "savefig", _savefig):
        yield


def key_of_frame(frame):
    """None for any but a plain table of numbers by time."""
    if frame.index.dtype.kind != "M" or any(each.kind != "f" for each in frame.dtypes):
        return None
    names = repr([frame.index.name, frame.index.dtype, *frame.dtypes.items()])
    return names, hash(frame.index.asi8.tobytes()), hash(frame.to_numpy().tobytes())


def _remembering(function, key_of, copy=lambda result: result):
    results = {}

    @wraps(function)
    def remembered(*arguments, **options):
        if (key := key_of(*arguments, **options)) is None:
            return function(*arguments, **options)
        if key not in results:
            results[key] = function(*arguments, **options)
        return copy(results[key])

    return remembered


def _key_of_arrays(*arrays):
    return tuple((each.shape, hash(each.tobytes())) for each in arrays)


def _key_of_file(content, options):
    """Only of a whole market, as `as_file` writes it."""
    is_market = content.startswith(b"time,") and len(content) > 10_000
    return (hash(content), repr(options)) if is_market else None


def _key_of_request(files, request):
    """Only for a single frame, of which daily use asks the same again and again."""
    frames = [*files._parts().values()]
    key = len(frames) == 1 and frames[0] is not None and key_of_frame(frames[0])
    return (key, files.first_hour, repr(request)) if key else None


def _copy_of_table(table):
    return replace(table, frame=table.frame.copy())


def _key_of_market(simulator, timezone=None):
    return simulator, timezone


def _key_of_text(text):
    return text if isinstance(text, str) else None
