"""numba's cache, where it cannot be written and where it is out of date."""

import errno
import os
import shutil
import subprocess
import sys
from unittest import mock

import numba
import pytest

from dfl.solvers.compiled import kernel
from tests.support import ROOT


def double(value):
    return 2 * value


def test_constants_from_another_kernel_compile_it_only_once():
    inner = kernel()(double)
    assert numba.njit(lambda: inner(1) + inner(2))() == 6
    assert len(inner.signatures) == 1


def test_no_place_is_writable():
    denied = PermissionError(errno.EROFS, "Read-only file system")
    with mock.patch("numba.core.caching._CacheLocator.ensure_cache_path", side_effect=denied):
        compiled = kernel()(double)
        assert compiled(2) == 4
    assert compiled.stats.cache_path is None


def test_the_disk_is_full():
    full = OSError(errno.ENOSPC, "No space left on device")
    with mock.patch("numba.core.caching.IndexDataCacheFile.save", side_effect=full) as save:
        assert kernel()(double)(2.5) == 5
    assert save.called


def test_a_change_in_a_called_kernel_is_noticed(tmp_path):
    package = tmp_path / "package/solvers"
    (package / "deep").mkdir(parents=True)
    shutil.copy(ROOT / "dfl/solvers/compiled.py", package)
    start = "from compiled import kernel\n"
    (package / "outer.py").write_text(
        f"{start}from deep.inner import inner\n@kernel()\ndef outer():\n    return inner()\n"
    )
    code = "from outer import outer; print(outer(), len(outer.stats.cache_hits))"
    for value, hits in ((1, 0), (1, 1), (2, 0)):
        inner = f"{start}@kernel()\ndef inner():\n    return {value}\n"
        (package / "deep/inner.py").write_text(inner)
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        printed = subprocess.check_output(
            [sys.executable, "-c", code], cwd=package, env=environment
        )
        assert printed.split() == [str(value).encode(), str(hits).encode()]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:300] + bytes(200) + content[500:],
    ],
    ids=["empty", "cut", "zeroed"],
)
def test_a_damaged_file_is_compiled_and_saved_again(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel()(double)(2) == 4
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        compiled = kernel()(double)
        assert (compiled(2), len(compiled.stats.cache_hits)) == (4, hits)
