"""Spares the tests some work that Hydra, Lightning and matplotlib would repeat in each of them.

The processes that tests start go without these shortcuts.
"""

import pickle
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

from hydra._internal import config_loader_impl as loading
from hydra._internal.defaults_list import Overrides
from hydra._internal.hydra import Hydra
from lightning.fabric.utilities import registry
from matplotlib.figure import Figure

_CONF = f"file://{Path(__file__).parents[1] / 'conf'}"
_savefig = Figure.savefig
_list_files = loading.create_defaults_list
_merge_files = loading.ConfigLoaderImpl._compose_config_from_defaults_list
_listed, _merged = {}, {}


def take():
    # For each choice of groups, Hydra merges the files only once. It still applies all overrides.
    loading.create_defaults_list = _list_files_once
    loading.ConfigLoaderImpl._compose_config_from_defaults_list = _merge_files_once
    # Hydra composes all settings a second time, only to look for hydra.mode, which we never set.
    Hydra.get_mode = lambda *_, **__: None
    # Every new Trainer searches all installed packages for callbacks.
    if hasattr(registry, "entry_points"):
        registry.entry_points = cache(registry.entry_points)
    # Charts are still built from a run's results, but only `drawing` turns them into pictures.
    Figure.savefig = lambda *_, **__: None


@contextmanager
def drawing():
    with mock.patch.object(Figure, "savefig", _savefig):
        yield


@contextmanager
def plain_hydra():
    with (
        mock.patch.object(loading, "create_defaults_list", _list_files),
        mock.patch.object(
            loading.ConfigLoaderImpl, "_compose_config_from_defaults_list", _merge_files
        ),
    ):
        yield


def _has_a_tests_own_files(repo):
    paths = (source.full_path() for source in repo.get_sources())
    return any(path.startswith("file://") and path != _CONF for path in paths)


def _list_files_once(repo, overrides_list, **options):
    if _has_a_tests_own_files(repo):
        return _list_files(repo, overrides_list=overrides_list, **options)
    of_values = Overrides(repo, overrides_list).config_overrides
    of_groups = [each.input_line for each in overrides_list if each not in of_values]
    if (key := (*options.items(), *of_groups)) not in _listed:
        _listed[key] = _list_files(repo, overrides_list=overrides_list, **options)
    return replace(_listed[key], config_overrides=of_values)


def _merge_files_once(loader, defaults, repo):
    if _has_a_tests_own_files(repo):
        return _merge_files(loader, defaults, repo)
    if (key := repr(defaults)) not in _merged:
        _merged[key] = pickle.dumps(_merge_files(loader, defaults, repo))
    return pickle.loads(_merged[key])
