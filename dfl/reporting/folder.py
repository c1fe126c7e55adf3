"""The run folder. No other run's file is ever overwritten, and none is left half written."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import TYPE_CHECKING, Any

import yaml

from dfl.errors import InputError
from dfl.reporting.atomic import held, write_atomically

if TYPE_CHECKING:
    from dfl.days import Dataset

CONFIG, METRICS, DECISIONS = "config.yaml", "metrics.json", "decisions.csv"
CHECKPOINT, REPORT, BIDS, PROGRESS = "model.ckpt", "report.html", "bids.csv", "progress.ckpt"
FILES = (METRICS, CHECKPOINT, DECISIONS, BIDS, REPORT, CONFIG, PROGRESS)

_PACKAGES = ("dfl-energy", "torch", "lightning", "numpy", "pandas", "numba", "cvxpy", "highspy")
# The data is known by its hash, wherever it lies.
_FREE_TO_CHANGE = (".output_dir", ".logger", ".versions", ".data.path", ".data.source.path")


class RunFolder:
    def __init__(self, path: Path, resume: bool = False) -> None:
        """Check that `path` can take a run, and touch nothing yet."""
        self.path, self._resume = path, resume
        self._unwritten: dict[str, tuple[str | bytes, InputError]] = {}
        try:
            if path.exists() and not path.is_dir():
                raise InputError(f"output_dir {path} is a file; name a folder")
            self._check_free()
        except OSError as error:
            raise self._unusable(error) from None

    @contextmanager
    def claimed(self, config: Mapping[str, Any]) -> Iterator[None]:
        """Write `config.yaml`, or find the same there. Of two runs at once, only one can."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._unusable(error) from None
        with held(self.path):
            self._check_free()
            if not (self.path / CONFIG).exists():
                write_atomically(self.path / CONFIG, config_yaml(config))
            elif changed := _differences(_stored(self.path), config):
                raise InputError(
                    f"cannot resume {self.path}: its run differs in {', '.join(changed[:5])}; "
                    "repeat that run's command, or choose another output_dir"
                )
            elif not self.is_finished():
                try:
                    tempfile.TemporaryFile(dir=self.path).close()
                except OSError as error:
                    raise self._unusable(error) from None
            self._remove(*self.path.glob(".*.partial"), *self.path.glob("logs/.*.partial"))
            yield

    def is_finished(self) -> bool:
        if finished := all((self.path / name).exists() for name in (METRICS, REPORT)):
            self._remove(self.path / PROGRESS)
        return finished

    def write(self, name: str, content: str | bytes) -> None:
        """What cannot be written now is kept for `finish`."""
        try:
            write_atomically(self.path / name, content)
            self._unwritten.pop(name, None)
        except InputError as error:
            self._unwritten[name] = content, error

    def finish(self, metrics: str) -> None:
        """Write `metrics.json`, which says that all else is there. Or save it all elsewhere."""
        if self._unwritten:  # Its room may be all that is lacking.
            self._remove(self.path / PROGRESS)
        for name, (content, _) in list(self._unwritten.items()):
            self.write(name, content)
        if not self._unwritten:
            self.write(METRICS, metrics)
        if self.is_finished():
            return
        _, cause = next(iter(self._unwritten.values()))
        advice = f"{cause}; once that is mended, resume=true finishes the run"
        try:
            spare = Path(tempfile.mkdtemp(prefix="dfl-run-"))
            for name in FILES:
                if name in self._unwritten:
                    write_atomically(spare / name, self._unwritten[name][0])
                elif (self.path / name).is_file():
                    write_atomically(spare / name, (self.path / name).read_bytes())
            write_atomically(spare / METRICS, metrics)
        except (OSError, InputError):
            raise InputError(advice) from None
        raise InputError(f"{advice}. Its results are saved in {spare}")

    def _check_free(self) -> None:
        started = (self.path / CONFIG).exists()
        for name in () if self._resume and started else FILES:
            if (self.path / name).exists():
                unfinished = started and not (self.path / METRICS).exists()
                advice = "go on with resume=true" if unfinished else "remove it"
                raise InputError(
                    f"output_dir {self.path} already holds a run ({name}); "
                    f"choose another or {advice}"
                )

    def _remove(self, *paths: Path) -> None:
        for path in paths:
            with suppress(OSError):
                path.unlink()

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"cannot write to output_dir {self.path}: {error.strerror}")


def latest_like(config: Mapping[str, Any], under: Path) -> Path | None:
    """The latest run with these settings and this data."""
    for path in sorted(under.glob(f"*/{CONFIG}"), reverse=True):
        with suppress(InputError):
            if not _differences(_stored(path.parent), config):
                return path.parent
    return None


def provenance(data: "Dataset") -> dict[str, Any]:
    """What `config.yaml` holds beside the settings."""
    versions = {"python": python_version()} | {name: version(name) for name in _PACKAGES}
    return {"data_sha256": data.sha256, "versions": versions}


def config_yaml(config: Mapping[str, Any]) -> str:
    return yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)


def _stored(folder: Path) -> dict[str, Any]:
    try:
        return dict(yaml.safe_load((folder / CONFIG).read_text("utf-8")))
    except (OSError, ValueError, TypeError, yaml.YAMLError):
        raise InputError(f"cannot resume {folder}: its {CONFIG} is not as dfl wrote it") from None


def _differences(one: Any, other: Any, key: str = "") -> list[str]:
    if not (isinstance(one, Mapping) and isinstance(other, Mapping)):
        return [key.lstrip(".")] * (one != other)
    names = [name for name in {**one, **other} if f"{key}.{name}" not in _FREE_TO_CHANGE]
    return [at for n in names for at in _differences(one.get(n), other.get(n), f"{key}.{n}")]
