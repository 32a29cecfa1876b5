"""Numba's cache on disk, such that no fault in it costs more than a compilation.

Numba itself raises if it cannot read or write an entry, and runs damaged machine code.
"""

import hashlib
import pickle
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class _CheckedEntries:
    """Stands before Numba's files, and stores each entry with its key and a checksum."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        checksum, content = self._files.load(key) or (None, b"")
        if checksum != hashlib.sha256(content).digest():
            return None
        # Processes that compile at once may give two entries one file.
        stored, code = pickle.loads(content)
        return code if stored == key else None

    def save(self, key: Any, code: Any) -> None:
        content = dumps((key, code))
        entry = hashlib.sha256(content).digest(), content
        try:
            self._files.save(key, entry)
        except Exception:  # The index may be damaged.
            self._files.flush()
            self._files.save(key, entry)


class _TolerantCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedEntries(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def cached(dispatcher: Any) -> Any:
    """Have a function of `njit` keep its code on disk, if any directory will take it."""
    with suppress(RuntimeError, OSError, AttributeError):
        dispatcher._cache = _TolerantCache(dispatcher.py_func)
    return dispatcher
