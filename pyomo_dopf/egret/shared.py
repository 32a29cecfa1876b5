"""What the Egret-shaped entry points share: their arguments, and what they return."""

import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.opt import SolverFactory, SolverResults

from pyomo_dopf.algorithms.run.pyomo_results import ENDINGS
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.base.status import Status
from pyomo_dopf.egret.named_model import with_egret_names
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.table import METHODS, method_named
from pyomo_dopf.results.result import Result
from pyomo_dopf.solvers.registry import BACKENDS

USABLE = 1e-3
"""The largest violation, in per unit, of an answer that is returned though a limit cut it short."""
_OTHER_SOLVERS = ("cbc", "glpk", "cplex", "xpress", "mosek", "knitro", "baron")


class SolveError(RuntimeError):
    """A solve that gave no usable answer, where Egret too would raise. See its `result`."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return f"{self.result.case}: {self.result.status}: {self.result.message}"


@dataclass(frozen=True)
class Call:
    """The arguments that all of Egret's `solve_` functions take."""

    solver: Any
    timelimit: float | None
    solver_tee: bool
    options: Mapping[str, Any] | None
    return_model: bool
    return_results: bool

    def arguments(self, **others: Any) -> dict[str, Any]:
        """The keywords for `dopf.solve` or `dopf.commit`, with the caller's `others`."""
        own = getattr(self.solver, "options", None)
        settings = {**(own if isinstance(own, Mapping) else {}), **(self.options or {})}
        settings.pop("solver", None)
        name = _name(self.solver)
        backend = next((each for each in BACKENDS if each in name.lower()), None)
        if backend is None and name not in ("", "dopf.lazy"):
            _stand_in_for(name, settings)
            settings = {}
        given = {
            "solver": backend,
            "solver_options": settings or None,
            "time_limit": self.timelimit,
        }
        return {name: value for name, value in given.items() if value is not None} | others

    def finish(self, result: Result, amend: Callable[[dict[str, Any]], None] | None = None) -> Any:
        """The ModelData of a usable result, then the Pyomo model and results if they are wanted.

        `amend` makes the last changes to the data.
        """
        if self.solver_tee:
            print(
                f"{result.case} by {result.method}: {result.status}, cost {result.objective:,.2f}, "
                f"{result.iterations} iterations, {result.seconds:.2f} s",
                file=sys.stderr,
            )
        if not result.solved:
            cut_short = result.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
            if not (cut_short and result.max_violation <= USABLE):
                raise SolveError(result)
            warnings.warn(f"{result.status}: the answer may not be optimal", stacklevel=3)
        returned = [result.to_model_data()]
        if amend is not None:
            amend(returned[0].data)
        if self.return_model:
            if result.model is None:
                raise InputError(f"method {result.method!r} has no one Pyomo model to return")
            if result.network is not None:
                with_egret_names(result.model, result.network)
            returned.append(result.model)
        if self.return_results:
            returned.append(_pyomo_results(result))
        return tuple(returned) if len(returned) > 1 else returned[0]


def _name(solver: Any) -> str:
    """The name of a Pyomo solver, given by its name (`gurobi_persistent`) or as an object."""
    if solver is None or isinstance(solver, str):
        return solver or ""
    return str(getattr(solver, "name", "") or type(solver).__name__)


def _stand_in_for(name: str, settings: Mapping[str, Any]) -> None:
    """Say that our default takes the place of a solver of Pyomo's; refuse an unknown name."""
    known = name in SolverFactory or any(each in name.lower() for each in _OTHER_SOLVERS)
    if not known:
        raise InputError(
            f"solver {name!r} is not supported; pass None for the default, "
            f"or one of {', '.join(BACKENDS)}"
        )
    unused = f", without its options {listing(settings)}" if settings else ""
    text = f"solver {name!r} is not one of ours: the default takes its place{unused}"
    warnings.warn(text, stacklevel=4)


def _pyomo_results(result: Result) -> Any:
    results = SolverResults()
    results.solver.name = f"dopf.{result.method}"
    results.solver.status, results.solver.termination_condition = ENDINGS[result.status]
    results.solver.wallclock_time = result.seconds
    results.problem.upper_bound = result.objective
    object.__setattr__(results, "result", result)
    return results


def require_physics(method: str, physics: str) -> str:
    """The method's name, if it is of the physics (DC, linearised or AC) of the entry point."""
    if method_named(method).physics != physics:
        fitting = ", ".join(name for name, each in METHODS.items() if each.physics == physics)
        raise InputError(f"method {method!r} does not solve a {physics} OPF; use {fitting}")
    return method


def method_of_generator(generator: Any, methods: Mapping[str, str]) -> str:
    """The method for one of Egret's model generators, or for ours of the same name."""
    name = getattr(generator, "__name__", repr(generator))
    package = str(getattr(generator, "__module__", "")).partition(".")[0]
    if name not in methods or package not in ("egret", "pyomo_dopf"):
        raise InputError(f"model generator {name!r} is not supported; use {' or '.join(methods)}")
    return methods[name]


def without_angle_limits(net: Network) -> Network:
    """The network with no limits on angle differences."""
    none = np.full(len(net.branches), np.inf)
    return replace(net, branches=replace(net.branches, angle_min=-none, angle_max=none))
