"""Write docs/settings.md from the meanings in dfl/cli/settings.toml and the defaults in conf/.

Run `python scripts/settings_page.py` after changing either, or tests/test_settings.py fails.
"""

import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra.utils import get_object

from dfl.cli.settings import Meaning, Setting, Topic, as_text, class_of, groups, settings_in, topics

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "settings.md"

# The files of these groups change the settings of other groups.
_PRESETS = {"experiment": "experiment", "convention": "convention", "baseline": "baseline file"}
_LONGEST_VALUE = 60
_INTRODUCTION = """\
# Settings

<!-- scripts/settings_page.py writes this page. Edit dfl/cli/settings.toml or conf/ instead. -->

This page gives the meaning, unit and default of every setting. `dfl train experiment=NAME --help`
shows the same for one experiment, with the values that it would run with.
[Configuration](configuration.md) explains how settings are given.

Change a setting with `KEY=VALUE`. If the chosen files do not have the key, add it with
`+KEY=VALUE`. Where a default depends on the choice in a group, the table names the choices, and an
experiment [may change it again](#what-each-experiment-sets). A default such as `${seed}` follows
the setting that it names. "Currency" is that of your prices, and a share is a number from 0 to 1.

In the files themselves, `_target_` names the class that a section builds, and `_partial_: true`
leaves it to the policy or problem to supply the remaining arguments. `defaults` lists the files
that a file builds on.
"""


@dataclass(frozen=True)
class ConfigFile:
    """A file under conf/. Its `group` is empty at the top level."""

    group: str
    choice: str
    settings: tuple[Setting, ...]


def config_files(folder: Path = ROOT / "conf") -> list[ConfigFile]:
    found = []
    for path in sorted(folder.rglob("*.yaml"), key=Path.as_posix):
        group = "/".join(path.relative_to(folder).parts[:-1])
        header = re.match(r"# @package (\S+)", path.read_text(encoding="utf-8"))
        package = (header[1] if header else group.replace("/", ".")).replace("_global_", "")
        settings = settings_in(_content(path), f"{package}." if package else "")
        found.append(ConfigFile(group, path.stem, tuple(settings)))
    return found


def _content(path: Path) -> dict[str, Any]:
    """A file on top of those that it builds on in its own group, apart from the data's base."""
    own = yaml.safe_load(path.read_text(encoding="utf-8"))
    content: dict[str, Any] = {}
    for parent in own.pop("defaults", ()):
        if isinstance(parent, str) and parent not in ("_self_", "base"):
            content = _merged(content, _content(path.with_stem(parent)))
    return _merged(content, own)


def _merged(below: Any, above: Any) -> Any:
    if isinstance(below, dict) and isinstance(above, dict):
        return below | {key: _merged(below.get(key), value) for key, value in above.items()}
    return above


def uses(files: Iterable[ConfigFile]) -> dict[Meaning, list[tuple[ConfigFile, Setting]]]:
    """For each meaning, the places in conf/ that set its key."""
    found: dict[Meaning, list[tuple[ConfigFile, Setting]]] = {}
    for file in files:
        for setting in file.settings:
            for meaning in setting.meanings[:1]:
                found.setdefault(meaning, []).append((file, setting))
    return found


def parameter(topic: Topic, meaning: Meaning) -> inspect.Parameter | None:
    """The argument behind a meaning whose key no file sets."""
    if topic.accepted_by is None:
        return None
    parameters = inspect.signature(get_object(topic.accepted_by)).parameters
    return parameters.get(meaning.key.rpartition(".")[2])


def page(files: Sequence[ConfigFile]) -> str:
    used = uses(files)
    lines = [_INTRODUCTION, "## Config groups", "", "Choose from one with `GROUP=CHOICE`.", ""]
    lines += _table(("Group", "Meaning", "Choices"), _group_rows(files))
    for topic in topics():
        lines += [f"## {topic.title}", ""]
        if topic.about:
            lines += [topic.about, ""]
        rows = [
            (f"`{each.key}`", each.text, each.unit, _default(topic, each, used.get(each, [])))
            for each in topic.meanings
        ]
        lines += _table(("Setting", "Meaning", "Unit", "Default"), rows)
    for group, name in _PRESETS.items():
        lines += [f"## What each {name} sets", ""]
        lines += _table((f"`{group}`", "Settings"), _preset_rows(files, group))
    return "\n".join(lines)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    first, *rest = (f"| {' | '.join(row)} |" for row in (header, *rows))
    return [first, "|---" * len(header) + "|", *rest, ""]


def _group_rows(files: Sequence[ConfigFile]) -> Iterator[tuple[str, str, str]]:
    for group, text in groups().items():
        choices = [f"`{f.choice}`" for f in files if f.group == group and f.choice != "base"]
        yield f"`{group}`", text, ", ".join(choices)


def _preset_rows(files: Sequence[ConfigFile], group: str) -> Iterator[tuple[str, str]]:
    for file in files:
        if file.group != group:
            continue
        changes = _choices(ROOT / "conf" / group / f"{file.choice}.yaml")
        for setting in file.settings:
            follows_policy = group == "baseline" and str(setting.value).startswith("${")
            is_section = isinstance(setting.value, dict) and not class_of(setting.value)
            if setting.key not in ("name", "convention") and not (follows_policy or is_section):
                changes[setting.key] = as_text(setting.value)
        if changes:
            yield f"`{file.choice}`", ", ".join(f"`{k}={v}`" for k, v in changes.items())


def _choices(path: Path) -> dict[str, str]:
    """What a file chooses in other groups."""
    chosen: dict[str, str] = {}
    for entry in yaml.safe_load(path.read_text(encoding="utf-8")).get("defaults", ()):
        if isinstance(entry, dict):
            for key, choice in entry.items():
                group = key.removeprefix("override /").replace("/", "+").partition("@")[0]
                chosen[group] = as_text(choice)
        elif entry != "_self_":
            chosen |= _choices(path.with_stem(entry))
    return chosen


def _default(topic: Topic, meaning: Meaning, places: list[tuple[ConfigFile, Setting]]) -> str:
    if not places:
        argument = parameter(topic, meaning)
        if argument is None or argument.default is argument.empty:
            return "required"
        return f"`{as_text(argument.default)}`; no file sets it"
    # A group's own files give the default. Experiments and baselines only stand in for them.
    places = [(f, s) for f, s in places if f.group not in _PRESETS] or places
    if meaning.unit == "class":  # Leave out the files that only adjust the section, or drop it.
        places = [(f, s) for f, s in places if class_of(s.value)]
    if len(places) > 1 and all(setting.value == file.choice for file, setting in places):
        return "the name of the choice"
    choices: dict[str, list[str]] = {}
    general = []
    for file, setting in places:
        text = as_text(setting.value)
        value = f"`{text}`" if len(text) <= _LONGEST_VALUE else "a long value"
        if text == "???":
            value = "required"
        if not file.group or file.choice == "base":
            general.append(value)
        else:
            choices.setdefault(value, []).append(file.choice)
    if len(choices) == 1 and not general and str(places[0][1].value).startswith("${"):
        return next(iter(choices))
    particular = [f"{value} for {', '.join(dict.fromkeys(of))}" for value, of in choices.items()]
    return "<br>".join([*general, *particular])


if __name__ == "__main__":
    PAGE.write_text(page(config_files()), encoding="utf-8", newline="\n")
