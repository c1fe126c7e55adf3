"""`dfl tune`: search on validation regret, then test the best settings once."""

import argparse
import json
import shlex
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dfl.cli.configuration import composed
from dfl.errors import InputError, check_number
from dfl.reporting.settings import build

_NOT_COMPARED = ("output_dir", "logger", "baselines", "resume", "convention")


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        "dfl tune",
        description="Search settings on validation regret, and test the best once. The same "
        "command and output_dir go on with a study, or add a worker to it.",
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE",
        help="those of dfl train, and search=NAME, search.trials=N")  # fmt: skip
    add("--config-dir", type=Path, metavar="DIR", help="your own problem/ and search/ files")
    given = parser.parse_intermixed_args(arguments)
    if find_spec("optuna") is None:
        raise InputError('dfl tune needs Optuna: in a clone, run pip install ".[tune]"')
    own = [each for each in given.overrides if each.lstrip("+~").startswith(("search=", "search."))]
    fixed = [each for each in given.overrides if each not in own]

    def settings(overrides: Sequence[str]) -> dict[str, Any]:
        return composed([*fixed, *overrides], given.config_dir)

    section = composed(own, given.config_dir, "tune")["search"]
    search, config = build(section, "search"), settings([])
    check_number("seed", config["seed"], at_least=0, below=2**32, whole=True)
    try:
        settings(search.lowest())
    except InputError as error:
        raise InputError(f"the search does not suit these settings: {error}") from error

    from dfl.cli.study import Study

    folder = Path(str(config["output_dir"])).expanduser()
    study = Study(folder, search, _subject(config, fixed, search.space))
    print(f"To go on with this study or add a worker, use output_dir={shlex.quote(str(folder))}")
    best = study.run(settings)

    overrides = best.user_attrs["overrides"]
    replaced = {"output_dir", *search.space}
    command = [each for each in fixed if each.partition("=")[0] not in replaced] + overrides
    if given.config_dir:
        command += ["--config-dir", str(given.config_dir)]
    try:
        _test_once(settings(overrides), folder / f"trial_{best.number}")
    finally:
        print(f"\nBest: trial {best.number}, with validation regret {best.values[0]:,.4f} a day.")
        print(f"dfl train {shlex.join(command)}")


def _subject(config: dict[str, Any], overrides: Sequence[str], space: Any) -> dict[str, Any]:
    """What a study is about. Making it also checks the settings."""
    from dfl.cli.assembly import assemble
    from dfl.cli.trainers import Trainers, quiet_libraries
    from dfl.policies.base import best_decision

    build(config["logger"], "logger")
    data, policy, baselines = assemble(config, overrides)
    with quiet_libraries():
        Trainers(config["trainer"]).check(policy, baselines.values())
    problem, val = policy.problem, data.history.val
    best = problem.settle(
        best_decision(problem, val), problem.outcome(val.outcomes), val.known.hours
    )
    subject = {key: value for key, value in config.items() if key not in _NOT_COMPARED}
    # The settings only name a user's program. Hindsight shows a change in its code.
    subject |= {"space": space, "data_sha256": data.sha256, "hindsight": f"{best.sum():.6g}"}
    return json.loads(json.dumps(subject))


def _test_once(config: dict[str, Any], run: Path) -> None:
    from dfl.cli.job import run_job
    from dfl.reporting.locks import locked

    with locked(run.parent, "test", wait_seconds=-1):
        run_job(config | {"output_dir": str(run), "resume": True})
