"""`dfl forecast`: a file with a pretrained model's forecasts beside its own columns."""

import argparse
import hashlib
import os
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dfl.cli.daily import split_market
from dfl.errors import InputError, listing
from dfl.forecasting import CONTEXT_DAYS, USUAL_MODEL
from dfl.reporting.messages import plain_warnings, printable

if TYPE_CHECKING:
    from dfl.forecasting.job import Job
    from dfl.forecasting.output import Output

_SECONDS_BETWEEN_SAVES = 10


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "dfl forecast",
        description="Add a pretrained model's forecasts to a market file, each made from what was "
        "known at its day's gate, up to tomorrow. A second call computes only the new days.",
        epilog='It needs an extra. In your clone of dfl, run: pip install ".[pretrained]"',
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="any file that dfl train reads")
    add("settings", nargs="*", default=[], metavar="KEY=VALUE",
        help="market=NAME and data.KEY=VALUE, as for dfl train; data.known_ahead lists the "
        "covariates, and data.start and data.end limit the days")  # fmt: skip
    add("--out", type=Path, required=True, metavar="FILE",
        help="a .csv or .parquet file, which may be the input itself")  # fmt: skip
    add("--model", default=USUAL_MODEL, metavar="NAME",
        help="Chronos-2 or Chronos-Bolt, on the Hugging Face Hub or in a folder; by default "
        "%(default)s")  # fmt: skip
    add("--target", choices=("price", "production"), help="by default the price, if there is one")
    add("--name", help="of the new column; by default price_forecast or production_forecast")
    add("--quantiles", action="store_true", help="add the 10%% and 90%% quantiles too")
    add("--context-days", type=int, default=CONTEXT_DAYS, metavar="DAYS",
        help="how far back the model sees; by default %(default)s")  # fmt: skip
    add("--redo", action="store_true", help="discard this column's earlier forecasts")
    return parser


def main(arguments: Sequence[str]) -> None:
    given = _parser().parse_intermixed_args(arguments)
    out: Path = given.out.expanduser()
    if out.suffix.lower() not in (".csv", ".parquet") or not out.parent.is_dir():
        raise InputError(f"--out {out} must end in .csv or .parquet, in a folder that exists")
    market, settings = split_market(given.settings)
    if other := [each for each in settings if not each.lstrip("+").startswith("data.")]:
        raise InputError(f"cannot use {other[0]!r}; give one FILE, market=NAME and data.KEY=VALUE")
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")

    from dfl.forecasting.job import Job
    from dfl.forecasting.output import Output, stamp_of
    from dfl.runner.config.configuration import daily_settings
    from dfl.runner.store.locks import locked
    from dfl.runner.store.outputs import check_out

    check_out(out, lambda _: False)
    data = daily_settings(settings, ("data",))["data"]
    lock = f"forecast-{hashlib.sha256(os.fsencode(out.name)).hexdigest()[:12]}"
    with plain_warnings(), locked(out.parent, lock, f"another dfl forecast is writing {out}"):
        stamp, choices = stamp_of(out), (given.target, given.name, given.quantiles)
        job = Job(given.file, given.model, *choices, given.context_days, market, data)
        output = Output(out, job, given.redo, stamp)
        for note in job.data.notes:
            print(printable(note))
        days = job.pending()
        _run(job, days, output)
        job.warn_of_early_days()
    for line in _summary(job, len(days), out):
        print(printable(line))


def _run(job: "Job", days: list[str], output: "Output") -> None:
    from dfl.reporting.terminal import over_days

    is_log, done, saved = not sys.stderr.isatty(), 0, time.monotonic()
    try:
        for date in days if is_log or not days else over_days("forecast", days, len(days)):
            job.forecast(date)
            done += 1
            is_due = time.monotonic() - saved > _SECONDS_BETWEEN_SAVES
            if is_due:
                output.save()
                saved = time.monotonic()
            if is_log and (is_due or done in (1, len(days))):
                print(f"forecast day {done} of {len(days)}: {date}", file=sys.stderr, flush=True)
    except KeyboardInterrupt as stop:
        stop.add_note(f"{done} of {len(days)} days are saved; run it again, without --redo")
        raise
    finally:
        if done or not days:
            output.save()


def _summary(job: "Job", new_days: int, out: Path) -> Iterator[str]:
    table, data = job.table(), job.data
    made = table[job.name].dropna()
    dates = made.index.tz_localize(None).normalize().unique()
    yield (
        f"Wrote {out}: {listing(job.forecasts)} for {len(dates):,} days from {dates[0].date()} to "
        f"{dates[-1].date()}, of which {new_days:,} were forecast now."
    )
    if blank := (dates[-1] - dates[0]).days + 1 - len(dates):
        yield f"{blank:,} days between those have no forecast."
    if job.covariates:
        yield f"The model also saw {listing(job.covariates)}."
    elif job.model.takes_covariates:
        yield f"The model saw only {data.columns[0]!r}; data.known_ahead=[...] adds covariates."
    if data.columns[0] in table and len(errors := (made - table[data.columns[0]]).dropna()):
        yield f"Its mean absolute error is {errors.abs().mean():.4g}."
    yield (
        f"The data that {job.model.name} was trained on may overlap your test days, which would "
        "flatter a backtest. Only days after the model's release are free of that doubt."
    )
    is_farm = data.target == "production"
    yield f"To train on these forecasts{', add your problem.capacity_mw=MW to' * is_farm}:"
    yield data.command(out, job.roles)
