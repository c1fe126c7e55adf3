"""Public data sets: found in `DFL_DATA_DIR`, or else downloaded to the user's cache."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from datamodules.files import Files
from datamodules.table import Request, Table
from dfl.errors import InputError

_TIMEOUT_SECONDS = 30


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
        return replace(table, notes=tuple(notes))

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
