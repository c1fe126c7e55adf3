"""Each page's commands and examples run, in order, on a smaller scale. Its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import tomllib
from unittest import mock

import pandas as pd
import pytest

import datamodules
import dfl
from datamodules import ArrayDataModule
from dfl.api import train
from dfl.cli.main import main
from tests.support import OUTCOMES, ROOT, market, settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Their blocks are files, which tests/problems/test_own.py and tests/ledger/ run.
OWN_TESTS = "own-problem", "morning-job"
FARM = dict(
    zip(
        [*OUTCOMES, "production_forecast"],
        ["Spot", "Up", "Down", "Output", "Forecast"],
        strict=True,
    )
)
SPANS = {
    "simulated": {"data.source.days": "40"},
    "file": {},
    "pjm": {"data.start": "2014-11-01", "data.end": "2016-01-05"},
    "dk1": {"data.start": "2016-06-01", "data.end": "2017-01-03"},
    "dk2": {"data.start": "2019-09-01", "data.end": "2020-01-05"},
}
NETWORKS = {
    *("battery", "battery_day_ahead", "battery_markets", "battery_real_time", "battery_reserves"),
    *("farm_day_ahead", "farm_with_battery"),
}


def smaller(words, request):
    """Few days, epochs, ensemble members and trials, and of a sweep its first two jobs."""
    given = dict(word.split("=", 1) for word in words if "=" in word)
    if (data := given.get("data", "simulated")) not in ("simulated", "file"):
        request.getfixturevalue("real_data")
    swept = 2
    for key, value in given.items():
        values = re.split(r",(?![^\[]*\])", re.sub(r"range\((\d+).*", r"\1", value))
        given[key] = ",".join(values[:swept])
        swept = 1 if len(values) > 1 else swept
    given = SPANS[data] | given | {"trainer.max_epochs": "1", "logger": "csv"}
    if given.get("data.path") == "export.csv":  # A tutorial's own file has two years.
        given["data.start"] = "2022-11-20"
    if "search" in given:
        given["search.trials"] = "2"
    if "forest" in given.get("experiment", ""):
        given["policy.n_estimators"] = "3"
    if given.get("experiment") in NETWORKS and given.get("policy", "best") == "best":
        given = {"model.members": "1", "policy.refit": "false"} | given
        if given["experiment"] == "battery_real_time":
            given["policy.regression_steps"] = "3"
    return [*(word for word in words if "=" not in word), *map("=".join, given.items())]


def smaller_train(frame=None, **groups):
    """`dfl.train` for one epoch, on the last days of the data."""
    if isinstance(groups.get("trainer", {}), dict):
        groups["trainer"] = groups.get("trainer", {}) | {"max_epochs": 1}
    if groups.get("experiment") == "battery_real_time":
        groups.setdefault("policy", {"regression_steps": 3})
    if frame is None:
        groups.setdefault("data", {"source": {"days": 40}})
    return train(frame[-42 * 24 :] if isinstance(frame, pd.DataFrame) else frame, **groups)


def smaller_arrays(features, outcomes, problem, split):
    """`ArrayDataModule` on a tenth of the rows."""
    split = [rows // 10 for rows in split]
    return ArrayDataModule(features[: sum(split)], outcomes[: sum(split)], problem, split)


def run(words, request):
    match words:
        case ["python", "train.py", *rest]:
            run(["dfl", "train", *rest], request)
        case ["dfl", "train", "-m", *rest] if "hydra/launcher" in str(rest):
            # tests/cli/test_sweeps.py starts the launchers.
            assert settings(*(word.split(",")[0] for word in rest))
        case ["dfl", "train" | "tune" as command, *rest]:
            assert main([command, *smaller(rest, request)]) == 0
        case ["dfl", *rest]:
            assert main([re.sub(r"/\d+$", "/1", word) for word in rest]) == 0
        case ["make", target]:
            subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True)
        case ["pip", "install", extra]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            assert extra.strip(".[]") in project["optional-dependencies"]
        case _:
            assert words in ([], ["source", ".venv/bin/activate"])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A folder with the files that the pages take the reader to have."""
    folder = tmp_path_factory.mktemp("files")
    frame, neighbour = (market(62, seed=seed)["2021-01-21":] for seed in (0, 1))
    frame[["price"]].to_csv(folder / "prices.csv")
    frame.to_csv(folder / "market.csv")
    neighbour.to_csv(folder / "neighbour.csv")
    frame = frame.rename(columns=FARM)
    frame[:-6].to_csv(folder / "farm.csv")
    frame[-6:-1].to_csv(folder / "last_hours.csv")
    frame[-1:][["Forecast"]].to_csv(folder / "forecasts.csv")
    return folder


@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```" in page.read_text() and page.stem not in OWN_TESTS],
    ids=lambda p: p.stem,
)
def test_a_pages_commands_and_examples(page, files, tmp_path, monkeypatch, request):
    monkeypatch.chdir(shutil.copytree(files, tmp_path, dirs_exist_ok=True))
    if page.stem == "arrays":
        shutil.copy(request.getfixturevalue("real_data") / "mandi_knapsack.npz", "Data.npz")
        monkeypatch.setattr(datamodules, "ArrayDataModule", smaller_arrays)
    names = {"__name__": "notebook"}
    monkeypatch.setattr(dfl, "train", smaller_train)
    with mock.patch("dfl.runner.job.report_html", return_value=""):
        for language, block in re.findall(r"```(\w*)\n(.*?)```", page.read_text(), re.DOTALL):
            if language == "python":
                exec(block, names)
            for line in block.replace("\\\n", "").splitlines() if language == "sh" else ():
                run(shlex.split(line, comments=True), request)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
