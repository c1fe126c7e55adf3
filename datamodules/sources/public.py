"""Public data sets: found in `DFL_DATA_DIR`, or else downloaded to the user's cache."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from datamodules.sources.files import Files
from datamodules.table import Request, Table
from dfl.errors import InputError

_TIMEOUT_SECONDS = 30
_SEEN_BEFORE = (
    "dfl's defaults were developed with this data set's test figures in view, so expect less on "
    "another market."
)
_SYNTHETIC = (
    "The {} forecast is synthetic: it is the outcome plus random noise, which a model can average "
    "away in part. A real forecast's errors last for hours."
)
# What flatters a result in each published file, by the file's own name for the column.
_ASSUMPTIONS = {
    "pjm_2011_2016.csv": {"temp_dca": "The measured temperature stands in for its forecast."},
    "de_2016_2017.csv": {},
    "dk1_2016_2017.csv": {
        "production": "The farm is the whole zone's wind, scaled down, which is much easier to "
        "forecast than a single site."
    },
    "dk2_2019_2020.csv": {
        "forward_FC": _SYNTHETIC.format("price"),
        "production_FC": _SYNTHETIC.format("production"),
    },
}


@dataclass(frozen=True)
class PublicData:
    """A published file.

    Args:
        url: absent if the file may not be redistributed.
        first_hour: for a file with no time column, the start of the first of its hourly rows.
    """

    file: str
    sha256: str
    credit: str
    url: str | None = None
    first_hour: str | None = None

    def read(self, request: Request) -> Table:
        path = self.locate()
        table = Files(str(path), first_hour=self.first_hour).read(request)
        notes = [f"Data: {self.credit}."]
        if table.sha256 != self.sha256:
            notes.append(f"{path} differs from the published file, so results may too.")
        known, read = _ASSUMPTIONS.get(self.file, {}), {**request.required, **request.optional}
        assumptions = {name: known[column] for name, column in read.items() if column in known}
        if self.file in _ASSUMPTIONS:
            assumptions[""] = _SEEN_BEFORE
        return replace(table, notes=tuple(notes), assumptions=assumptions)

    def locate(self) -> Path:
        folder = os.environ.get("DFL_DATA_DIR")
        if folder and (path := Path(folder).expanduser() / self.file).is_file():
            return path
        where = f"in {Path(folder).absolute()}" if folder else "in a folder named by DFL_DATA_DIR"
        if self.url is None:
            raise InputError(f"{self.file} has no download ({self.credit}): put it {where}")

        import pooch

        pooch.get_logger().setLevel("WARNING")
        cache = pooch.os_cache("dfl")
        advice = f"get it by hand and save it as {self.file} {where}, or in {cache}"
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        try:
            found = pooch.retrieve(self.url, self.sha256, self.file, cache, downloader=downloader)
        except OSError as error:
            cause = error.strerror or type(error).__name__
            raise InputError(f"could not download {self.url} ({cause}); {advice}") from error
        except ValueError as error:
            raise InputError(
                f"the download of {self.url} does not have the SHA-256 hash {self.sha256} and was "
                f"discarded; try again, or {advice}"
            ) from error
        return Path(found)


@dataclass(frozen=True)
class PublicFiles:
    """A published set of several files, which are joined on time."""

    files: Sequence[PublicData]

    def read(self, request: Request) -> Table:
        paths = [each.locate() for each in self.files]
        table = Files([str(path) for path in paths]).read(request)
        notes = [f"Data: {credit}." for credit in dict.fromkeys(e.credit for e in self.files)]
        for each, path in zip(self.files, paths, strict=True):
            if hashlib.sha256(path.read_bytes()).hexdigest() != each.sha256:
                notes.append(f"{path} differs from the published file, so results may too.")
        return replace(table, notes=tuple(notes))


def published_files(source: object) -> list[str]:
    """The names of a source's files, if it is a public data set."""
    parts = source.files if isinstance(source, PublicFiles) else [source]
    return [each.file for each in parts if isinstance(each, PublicData)]
