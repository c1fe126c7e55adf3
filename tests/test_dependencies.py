"""What the code imports is declared in pyproject.toml, and pinned in requirements.txt."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def declared(*extras):
    groups = PROJECT["dependencies"], *(PROJECT["optional-dependencies"][e] for e in extras)
    return [Requirement(text) for group in groups for text in group]


def imported(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (each.name.partition(".")[0] for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_every_library_that_the_source_imports_is_declared():
    libraries = {*imported("dfl"), *imported("datamodules")}
    libraries -= {"dfl", "datamodules", *sys.stdlib_module_names}
    assert {"omegaconf", "torch"} < libraries
    names = {canonicalize_name(each.name) for each in declared("tune", "pretrained")}
    homes = packages_distributions()
    assert [
        library
        for library in libraries
        if not names & {canonicalize_name(home) for home in homes[library]}
    ] == []


def test_the_pinned_versions_lie_in_the_declared_ranges():
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = (line.split(";")[0].split("==") for line in lines if not line.startswith("#"))
    pinned = {canonicalize_name(name): version for name, version in pins}
    extras = PROJECT["optional-dependencies"].keys() - {"bench"}
    assert [
        each.name
        for each in declared(*extras)
        if pinned[canonicalize_name(each.name)] not in each.specifier
    ] == []
