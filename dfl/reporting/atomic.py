"""Writing a file whole or not at all, and keeping two writers apart."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dfl.errors import InputError


def write_atomically(target: Path, content: str | bytes) -> None:
    # A link leads to its file. A device, or /dev/stdout's link to a log, must not be replaced.
    is_special = target.absolute().parent in (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))
    if is_special or (os.path.exists(target) and not target.is_file()):  # noqa: PTH110
        raise InputError(f"cannot write {target}: it is not a plain file")
    target = Path(os.path.realpath(target)) if os.path.islink(target) else target  # noqa: PTH114
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def held(folder: Path, wait: bool = False) -> Iterator[None]:
    """Lock `folder`, where the file system can. The lock ends with its process, even on a kill."""
    if sys.platform == "win32" or not os.access(folder, os.R_OK):
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise InputError(f"{folder} already holds a run, which is still going") from None
        except OSError:
            pass
        yield
    finally:
        os.close(descriptor)
