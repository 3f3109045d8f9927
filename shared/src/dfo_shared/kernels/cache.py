"""A cache of compiled kernels whose every fault costs only a compilation."""

import hashlib
import pickle
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class _CheckedFiles:
    """Numba's files for one function, with a checksum on each entry.

    Damaged machine code would crash the process as it loads. The sum also covers what the entry
    was compiled from: Numba writes the index first, so a full disk can leave a new index pointing
    at an old kernel.
    """

    def __init__(self, files: Any, source: object) -> None:
        self._files, self._source = files, source

    def save(self, key: object, entry: object) -> None:
        data = dumps(entry)
        self._files.save(key, (self._checksum(key, data), data))

    def load(self, key: object) -> object:
        if (found := self._files.load(key)) is None:
            return None
        checksum, data = found
        return pickle.loads(data) if checksum == self._checksum(key, data) else None

    def flush(self) -> None:
        self._files.flush()

    def _checksum(self, key: object, data: bytes) -> bytes:
        return hashlib.sha256(repr((numba.__version__, self._source, key)).encode() + data).digest()


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache of one function. What cannot be read or written counts as absent."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        source = self._impl.locator.get_source_stamp()
        self._cache_file: _CheckedFiles = _CheckedFiles(self._cache_file, source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):  # A damaged index would also stop the new kernel being saved.
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)
