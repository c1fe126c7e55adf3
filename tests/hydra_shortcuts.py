"""Spares Hydra the work that it would repeat in each of the tests' runs.

It parses each file, override and reference once, and merges the files once for each choice of
config groups. It still applies all overrides. tests/test_settings.py checks the result against
plain Hydra.
"""

import pickle
from contextlib import ExitStack, contextmanager
from copy import copy, deepcopy
from dataclasses import replace
from functools import cache
from itertools import takewhile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from hydra._internal import config_loader_impl as loading
from hydra._internal import defaults_list
from hydra._internal.config_repository import CachingConfigRepository, ConfigRepository
from hydra._internal.defaults_list import Overrides
from hydra._internal.hydra import Hydra
from hydra.core.override_parser import overrides_parser
from omegaconf import base

_CONF = f"file://{Path(__file__).parents[1] / 'conf'}"
_list_files = loading.create_defaults_list
_merge_files = loading.ConfigLoaderImpl._compose_config_from_defaults_list
_read_file = ConfigRepository.load_config
_choices = defaults_list._create_interpolation_map
_parse = overrides_parser.OverridesParser.parse_rule
_read, _listed, _merged, _parsed = {}, {}, {}, {}
_plain = {}


def take():
    for owner, name, shortcut in (
        (ConfigRepository, "load_config", _read_file_once),
        (CachingConfigRepository, "__init__", _share_sources),
        (loading, "create_defaults_list", _list_files_once),
        (loading.ConfigLoaderImpl, "_compose_config_from_defaults_list", _merge_files_once),
        (defaults_list, "_create_interpolation_map", _choices_if_needed),
        (base.Metadata, "__deepcopy__", _copy_metadata),
        (base, "parse", cache(base.parse)),
        (overrides_parser, "create_functions", cache(overrides_parser.create_functions)),
        (overrides_parser.OverridesParser, "parse_rule", _parse_once),
    ):
        _plain[owner, name] = getattr(owner, name, None)
        setattr(owner, name, shortcut)
    # Hydra composes all settings a second time, only to look for hydra.mode, which we never set.
    Hydra.get_mode = lambda *_, **__: None


@contextmanager
def plain_hydra():
    with ExitStack() as patches:
        for (owner, name), plain in _plain.items():
            patches.enter_context(mock.patch.object(owner, name, plain))
        yield


def _copy_metadata(metadata, memo):
    """Every setting has some. Only two of its fields can change in place."""
    new = object.__new__(type(metadata))
    vars(new).update(vars(metadata))
    new.flags = dict(metadata.flags)
    cached = metadata.resolver_cache
    new.resolver_cache = deepcopy(cached, memo) if cached else cached.copy()
    return new


def _parse_once(parser, *text_and_rule):
    if text_and_rule not in _parsed:
        _parsed[text_and_rule] = pickle.dumps(_parse(parser, *text_and_rule))
    return pickle.loads(_parsed[text_and_rule])


def _choices_if_needed(overrides, defaults, self_added):
    is_needed = any(each.is_interpolation() for each in defaults)
    return _choices(overrides, defaults, self_added) if is_needed else None


def _has_a_tests_own_files(repo):
    paths = (source.full_path() for source in repo.get_sources())
    return any(path.startswith("file://") and path != _CONF for path in paths)


def _share_sources(caching, delegate):
    caching.delegate, caching.cache = copy(delegate), {}


def _read_file_once(repo, config_path):
    if _has_a_tests_own_files(repo):
        return _read_file(repo, config_path)
    if (key := (config_path, *(source.full_path() for source in repo.sources))) not in _read:
        if (found := _read_file(repo, config_path)) is None:  # A plugin may yet add it.
            return None
        _read[key] = pickle.dumps(found)
    return pickle.loads(_read[key])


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
        _merged[key] = pickle.dumps(_merge_onto_hydras_own(loader, defaults, repo))
    return pickle.loads(_merged[key])


def _merge_onto_hydras_own(loader, defaults, repo):
    """Hydra's own files come first, are half of the work, and are nearly always the same."""
    own = [*takewhile(lambda each: each.config_path.startswith("hydra/"), defaults)]
    if len(own) in (0, len(defaults)):
        return _merge_files(loader, defaults, repo)
    merged = SimpleNamespace(config=_merge_files_once(loader, own, repo))

    def load(default, repo):
        return merged if default is own[0] else loader._load_single_config(default, repo)

    rest = [own[0], *defaults[len(own) :]]
    return _merge_files(SimpleNamespace(_load_single_config=load), rest, repo)
