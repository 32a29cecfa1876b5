"""Compiled loops, and threads that share one."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event

from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.solvers.native.kernel_cache import cached

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, but NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


class _TimeCheck(event.Listener):
    """Lets a solve whose time is up leave a compilation between two of its passes."""

    def on_start(self, _event: Any) -> None:
        check_alone()

    def on_end(self, _event: Any) -> None:
        pass


event.register("numba:run_pass", _TimeCheck())


def kernel(function: Function) -> Function:
    """Compile a function at its first call, and keep the code on disk if there is room for it."""
    return cast(Function, cached(njit(**_OPTIONS)(function)))


def exact_kernel(function: Function) -> Function:
    """A kernel whose arithmetic keeps the order in which it is written."""
    return cast(Function, cached(njit(error_model="numpy")(function)))


def helper(function: Function) -> Function:
    """Compile a function into the kernels that call it. Python cannot call it."""
    return cast(Function, njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


class Threads:
    """Runs a kernel `(start, stop, *arguments)` over a range, a stretch a thread.

    Plain threads around a kernel that holds no lock compile in a fraction of the time that
    numba's parallel loops take, and are safe in a process that forks.
    """

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count - 1) if count > 1 else None

    def __deepcopy__(self, memo: object) -> "Threads":
        return self

    def run(self, loop: Callable[..., Any], size: int, *arguments: Any) -> None:
        """Run the loop from 0 to `size`, and wait for it."""
        count = min(self.count, size)
        if self._pool is None or count < 2:
            loop(0, size, *arguments)
            return
        own, *others = pairwise(size * k // count for k in range(count + 1))
        pending = [self._pool.submit(loop, *stretch, *arguments) for stretch in others]
        loop(*own, *arguments)
        for future in pending:
            future.result()

    def close(self) -> None:
        """End the threads."""
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None
