"""numba's cache of compiled kernels, without three of its ways to fail.

- It watches only a kernel's own file, though the code of those that it calls is compiled into it.
- It raises if no folder is writable, as on a read-only root, even where a full cache can be read.
- It raises on a damaged file, or a full disk.
"""

import hashlib
import logging
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache

logger = logging.getLogger(__name__)

_KERNEL_IMPORT = re.compile(rb"^from solver\.kernels(?:\.(\w+) import| import (.+))", re.MULTILINE)


def _read_only(locator: Any) -> type:
    return type(locator.__name__, (locator,), {"ensure_cache_path": lambda _: None})


class _Files(CompileResultCacheImpl):  # type: ignore[misc]
    # When none is writable, the first two are tried for reading: NUMBA_CACHE_DIR, and `__pycache__`.
    _locator_classes = (
        *CompileResultCacheImpl._locator_classes,
        *map(_read_only, CompileResultCacheImpl._locator_classes[:2]),
    )


class KernelCache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Files

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._sources = _digest(Path(function.__code__.co_filename))

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return *super()._index_key(signature, codegen), self._sources

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(signature, target_context)
        except Exception:  # Unpickling can raise anything. Compiling again is the cure.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            _warn_once(getattr(error, "strerror", None) or type(error).__name__)


@cache
def _digest(source: Path) -> str:
    """Of a file and of the files in this folder that it imports, directly or not."""
    text = source.read_bytes()
    names = re.findall(r"\w+", b" ".join(map(b"".join, _KERNEL_IMPORT.findall(text))).decode())
    imported = [path for name in names if (path := Path(__file__).with_name(f"{name}.py")).exists()]
    return hashlib.sha256(text + "".join(map(_digest, imported)).encode()).hexdigest()


@cache
def _warn_once(cause: str) -> None:
    logger.warning(
        "cannot save the compiled kernels (%s), so each start compiles them again, which takes a minute or "
        "two; set NUMBA_CACHE_DIR to a writable folder",
        cause,
    )
