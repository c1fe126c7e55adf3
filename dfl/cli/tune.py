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

_NOT_COMPARED = ("output_dir", "logger", "baselines")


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

    from dfl.cli.job import assemble, run_job
    from dfl.cli.study import Study
    from dfl.reporting.folder import CONFIG, METRICS

    folder = Path(str(config["output_dir"])).expanduser()
    subject = {key: value for key, value in config.items() if key not in _NOT_COMPARED}
    subject |= {"space": search.space, "data_sha256": assemble(config)[0].sha256}
    study = Study(folder, search, json.loads(json.dumps(subject)))
    print(f"To go on with this study or add a worker, use output_dir={shlex.quote(str(folder))}")
    best = study.run(settings)

    overrides, run = best.user_attrs["overrides"], folder / f"trial_{best.number}"
    if (run / METRICS).exists():
        print(f"\nThe test run is in {run}")
    elif (run / CONFIG).exists():
        print(
            f"\nAnother worker makes the test run in {run}. If it was killed, remove that folder."
        )
    else:
        run_job(settings(overrides) | {"output_dir": str(run)})
    command = [each for each in (*fixed, *overrides) if not each.startswith("output_dir=")]
    command += ["--config-dir", str(given.config_dir)] * bool(given.config_dir)
    print(f"\nBest: trial {best.number}, with validation regret {best.values[0]:,.4f} a day.")
    print(f"dfl train {shlex.join(command)}")
