"""The one way in which loops are compiled: cached where that is possible, and free of the GIL."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit, types
from numba.core.caching import FunctionCache, IndexDataCacheFile


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As `njit(cache=True)`, which fails where it cannot write, and can serve outdated code.

    In a kernel, copy an array with a loop: numba takes seconds to compile `one[:] = other`.
    """

    def compile_(function: Callable[..., Any]) -> Any:
        compiled = njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        # numba would compile it once more for each constant that another kernel passes to it.
        typed = compiled.get_call_template
        compiled.get_call_template = lambda given, named: typed(
            [*map(types.unliteral, given)], named
        )
        with suppress(RuntimeError):  # Neither the package's folder nor the user's is writable.
            compiled._cache = _Cache(function)
        return compiled

    return compile_


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # numba looks only at a kernel's own file, and not at those of the kernels that it calls.
        return super()._index_key(signature, codegen), _sources()


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Takes a damaged file for a missing one, so that the kernel is compiled and saved again.

    Damaged machine code may well unpickle, and crash later. So each entry has a checksum.
    """

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # pickle raises many kinds, depending on where a file goes wrong
            checksum, content = super().load(key)
            if hashlib.sha256(content).digest() == checksum:
                stored_key, data = pickle.loads(content)
                return data if stored_key == key else None
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            index = super()._load_index()
            return {key: name for key, name in index.items() if name.endswith(".nbc")}
        except Exception:
            return {}


@cache
def _sources() -> str:
    package = Path(__file__).parents[1]
    texts = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(
        b"".join(text for text in texts if b"numba" in text or b"@kernel" in text)
    ).hexdigest()
