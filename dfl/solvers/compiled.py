"""The one way in which loops are compiled: cached where that is possible, and free of the GIL."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

_PACKAGES_WITH_KERNELS = ("forest", "layers", "optim", "solvers")


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As `njit(cache=True)`, which fails where it cannot write, and can serve outdated code."""

    def compile_(function: Callable[..., Any]) -> Any:
        compiled = njit(nogil=True, **options)(function)
        with suppress(RuntimeError):  # Neither the package's folder nor the user's is writable.
            compiled._cache = _Cache(function)
        return compiled

    return compile_


class _Cache(FunctionCache):  # type: ignore[misc]
    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # numba looks only at a kernel's own file, and not at those of the kernels that it calls.
        return super()._index_key(signature, codegen), _sources()


@cache
def _sources() -> str:
    package = Path(__file__).parents[1]
    paths = sorted(path for name in _PACKAGES_WITH_KERNELS for path in package.glob(f"{name}/*.py"))
    texts = (path.read_bytes() for path in paths)
    return hashlib.sha256(
        b"".join(text for text in texts if b"numba" in text or b"@kernel" in text)
    ).hexdigest()
