"""The Python examples of the README and the docs run, and their commands compose."""

import re
import shlex

import pytest

from tests.support import ROOT, settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        pytest.param(block, id=page.name)
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_an_example_runs(code):
    exec(code, {})


@pytest.mark.parametrize("script", blocks("sh"))
def test_a_command_names_real_settings(script):
    for line in re.findall(r"^python train\.py (.*)", script.replace("\\\n", ""), re.MULTILINE):
        words = [word for word in shlex.split(line, comments=True) if word != "-m"]
        # Of a sweep, the first job.
        first = [
            re.sub(r"range\((\d+).*|,.*", lambda found: found[1] or "", word) for word in words
        ]
        assert settings(*first)["name"] in line
