"""Every public name has a docstring, and every example in one runs and compares an output."""

import ast
import doctest
import importlib
import re

import pytest

from tests.support import ROOT

PACKAGES = re.findall(r"api/([\w.]+)\.md", (ROOT / "mkdocs.yml").read_text())


def docstrings_with_examples():
    for path in sorted([*ROOT.glob("dfl/**/*.py"), *ROOT.glob("datamodules/**/*.py")]):
        if ">>>" in (source := path.read_text()):
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                    text = ast.get_docstring(node) or ""
                    if examples := doctest.DocTestParser().get_examples(text):
                        yield f"{path.relative_to(ROOT)} {getattr(node, 'name', '')}", examples


def test_no_example_is_skipped_and_each_ends_on_an_output():
    """pytest runs the examples themselves, under `--doctest-modules`."""
    found = list(docstrings_with_examples())
    assert found
    assert [name for name, lines in found if any(doctest.SKIP in e.options for e in lines)] == []
    assert [name for name, lines in found if not lines[-1].want.strip(".\n")] == []


@pytest.mark.parametrize("package", PACKAGES)
def test_every_name_in_the_api_reference_has_a_docstring(package):
    module = importlib.import_module(package)
    texts = {name: getattr(module, name).__doc__ for name in module.__all__}
    assert texts
    # A dataclass or a named tuple without a docstring gets its signature as one.
    assert [name for name, text in texts.items() if not text or text.startswith(f"{name}(")] == []
