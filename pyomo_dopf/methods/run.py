"""What every method's run shares: limits, the clock, checked options and the Result."""

import inspect
import math
import time
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import Any

from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import check_values
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import Callback, State
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.record import plain
from pyomo_dopf.results.result import Result


@dataclass(frozen=True)
class Run:
    """The limits and the clock of one solve."""

    max_iterations: int | None = None
    time_limit: float | None = None
    callback: Callback | None = None
    comm: Communicator = SERIAL
    started: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        check_values({"max_iterations": self.max_iterations, "time_limit": self.time_limit})

    def monitor(self, max_iterations: int) -> Monitor:
        """A monitor on this run's clock. The argument is the method's own iteration limit."""
        limit = self.max_iterations or max_iterations
        return Monitor(limit, self.time_limit, self.callback, self.comm, self.started)

    def result(self, answer: Answer, method: str, case: str, net: Network | None) -> Result:
        """Stop the clock, and name the answer."""
        outcome, violation = answer.verdict(), answer.violation
        fallbacks = {"fallbacks": list(outcome.fallbacks)} if outcome.fallbacks else {}
        return Result(
            status=outcome.status,
            method=method,
            case=case,
            objective=float(outcome.objective),
            iterations=outcome.iterations,
            seconds=time.perf_counter() - self.started,
            max_violation=math.nan if violation is None else violation.size,
            worst="" if violation is None else violation.where,
            message=outcome.message,
            details=plain(answer.details | fallbacks),
            tables=answer.tables,
            progress=outcome.history,
            state=outcome.state,
            fingerprint="" if net is None else net.fingerprint,
            network=net,
            model=outcome.model,
        )


def options_of(function: Callable[..., Any]) -> list[str]:
    """A method's options: its keyword-only arguments."""
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]


def passing_options_to(
    source: Callable[..., Any], without: Container[str] = ()
) -> Callable[[Callable[..., Answer]], Callable[..., Answer]]:
    """Decorates a method whose `**options` go to `source`, so that its signature lists them."""

    def listed(method: Callable[..., Answer]) -> Callable[..., Answer]:
        *own, _ = inspect.signature(method).parameters.values()
        theirs = inspect.signature(source).parameters
        passed = [theirs[name] for name in options_of(source) if name not in without]
        method.__signature__ = inspect.Signature([*own, *passed])  # type: ignore[attr-defined]
        return method

    return listed


def state_of(warm_start: Result | None, method: str, net: Network | None) -> State | None:
    """The driver's state in an earlier result, which must be of this method and network."""
    if warm_start is None:
        return None
    if warm_start.method != method:
        raise InputError(f"the warm start is a result of {warm_start.method}, not of {method}")
    if net is not None and warm_start.fingerprint not in ("", net.fingerprint):
        raise InputError(f"the warm start is a result for another network ({warm_start.case})")
    return warm_start.state
