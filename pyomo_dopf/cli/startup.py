"""What only a process of our own may do: start faster, and word warnings."""

import gc
import importlib
import io
import os
import sys
import warnings
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Pyomo imports these as soon as SciPy is there. They take half of a small solve's time.
_UNUSED = ("scipy.stats", "scipy.integrate", "scipy.spatial")


class _Deferred(ModuleType):
    """Stands in for a module until something in it is asked for."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name not in ("__path__", "__all__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)


def prepare() -> None:
    """Defer unused imports, and keep BLAS to one thread unless the user says otherwise."""
    warnings.formatwarning = lambda message, *_, **__: f"dopf: warning: {message}\n"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Our dense blocks are small, and the threads of several ranks would fight for the cores.
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and building make many objects and free none.
    gc.set_threshold(100_000, 50, 100)
    for name in _UNUSED:
        module = _Deferred(name)
        module.__spec__ = ModuleSpec(name, None)
        sys.modules.setdefault(name, module)
