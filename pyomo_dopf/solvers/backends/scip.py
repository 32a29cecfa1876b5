"""SCIP: integer programs, linear or convex quadratic, with no licence."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, quicksum
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Matrix
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.backends.polling import Poll
from pyomo_dopf.solvers.base import BlockSolver, Solution

T = TypeVar("T")
_ENDINGS = {
    "optimal": (Status.SOLVED, ""),
    "gaplimit": (Status.SOLVED, ""),
    "infeasible": (Status.INFEASIBLE, "infeasible"),
    "unbounded": (Status.UNBOUNDED, "unbounded"),
    "inforunbd": (Status.FAILED, "infeasible or unbounded"),
    "userinterrupt": (Status.INTERRUPTED, "interrupted"),
    "timelimit": (Status.TIME_LIMIT, "stopped at the time limit"),
    "nodelimit": (Status.ITERATION_LIMIT, "stopped at the node limit"),
    "totalnodelimit": (Status.ITERATION_LIMIT, "stopped at the total node limit"),
    "stallnodelimit": (Status.ITERATION_LIMIT, "stopped at the stall node limit"),
    "sollimit": (Status.ITERATION_LIMIT, "stopped at the solution limit"),
    "bestsollimit": (Status.ITERATION_LIMIT, "stopped at the limit on improving solutions"),
    "restartlimit": (Status.ITERATION_LIMIT, "stopped at the restart limit"),
    "memlimit": (Status.ITERATION_LIMIT, "stopped at the memory limit"),
    "primallimit": (Status.ITERATION_LIMIT, "stopped at the primal objective limit"),
    "duallimit": (Status.ITERATION_LIMIT, "stopped at the dual objective limit"),
}
_POLLED_AT = (
    SCIP_EVENTTYPE.PRESOLVEROUND
    | SCIP_EVENTTYPE.LPEVENT
    | SCIP_EVENTTYPE.GAPUPDATED
    | SCIP_EVENTTYPE.NODESOLVED
)


class _Interrupter(pyscipopt.Eventhdlr):
    """Ends the search when a poll says so."""

    def __init__(self, poll: Poll) -> None:
        self.poll = poll

    def eventinit(self) -> None:
        self.model.catchEvent(_POLLED_AT, self)

    def eventexec(self, _: Any) -> None:
        # SCIP takes no interruption while it sets up the search.
        if self.poll() and self.model.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:
            self.model.interruptSolve()


class _Stopped(Exception):
    """A poll gave a reason to stop before the search began."""


def _polled(items: Iterable[T], poll: Poll) -> Iterator[T]:
    """Stating a large program takes many seconds, so that too can be stopped."""
    for count, item in enumerate(items, 1):
        if not count % 1000 and poll():
            raise _Stopped
        yield item


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def _sums(matrix: Matrix, variables: list[pyscipopt.Variable]) -> Iterator[pyscipopt.Expr]:
    rows = sparse.lil_array(matrix)
    for row in zip(rows.rows, rows.data, strict=True):
        yield quicksum(entry * variables[column] for column, entry in zip(*row, strict=True))


class ScipSolver(BlockSolver):
    """States the problem afresh for each solve, since SCIP keeps no search tree. No duals."""

    title, time_option = "SCIP", "limits/time"
    # Its infinity is 1e20, for the objective's value too; costs must leave room for that.
    entry_limit, cost_limit = 1e20, 1e15

    def _minds_far_bounds(self) -> bool:
        return True

    def _solve(self, time_limit: float) -> Solution:
        deadline, model = time.perf_counter() + time_limit, pyscipopt.Model()
        model.hideOutput()
        # SCIP's own handler of Ctrl-C would keep it from the caller.
        defaults = {"limits/gap": self.mip_gap, "misc/catchctrlc": False}
        for name, setting in (defaults | self.options).items():
            try:
                model.setParam(name, setting)
            except (LookupError, TypeError, ValueError) as error:
                raise self._bad_option(name, setting) from error
        with Poll(self.should_stop) as poll:
            try:
                with Poll(self.should_stop, deadline - time.perf_counter()) as stating:
                    x = self._state(model, stating)
                model.setParam("limits/time", np.clip(deadline - time.perf_counter(), 0.0, 1e20))
                model.includeEventhdlr(_Interrupter(poll), "poll", "asks whether to stop")
                model.optimizeNogil()
                return self._read(model, x)
            except _Stopped:
                status = stating.reason or Status.INTERRUPTED
                return Solution(status, message="SCIP: stopped before its search began")
            except Exception as error:
                # PySCIPOpt has no class of its own for SCIP's return codes.
                if not str(error).startswith("SCIP: "):
                    raise
                return Solution(Status.FAILED, message=str(error))
            finally:
                # The handler and the model refer to each other.
                model.free()

    def _state(self, model: pyscipopt.Model, poll: Poll) -> list[pyscipopt.Variable]:
        """Put the problem and the start into the model, and return the columns' variables."""
        x = [
            model.addVar(vtype="I" if whole else "C", lb=_finite(low), ub=_finite(high), obj=cost)
            for whole, low, high, cost in zip(
                _polled(self.integer, poll), self.lower, self.upper, self.linear, strict=True
            )
        ]
        model.addObjoffset(self.program.constant)
        for body, low, high in zip(
            _polled(_sums(self.matrix, x), poll), self.row_lower, self.row_upper, strict=True
        ):
            if np.isfinite(low) or np.isfinite(high):
                model.addCons(pyscipopt.ExprCons(body, _finite(low), _finite(high)))
        away = [model.addVar(lb=None) for _ in self.target]
        for distance, output, target in zip(away, _sums(self.outputs, x), self.target, strict=True):
            model.addCons(output - distance == target)
        # SCIP's objective is linear, so each separable part of the quadratic gets an epigraph.
        both = x + away
        hessian = sparse.block_diag([self.program.quadratic, self._weight_matrix()], format="csr")
        hessian.eliminate_zeros()
        part = csgraph.connected_components(hessian, directed=False)[1]
        curved = np.flatnonzero(np.diff(hessian.indptr))
        epigraphs = []
        for members in (curved[part[curved] == k] for k in np.unique(part[curved])):
            own, piece = [both[k] for k in members], hessian[members][:, members]
            size = abs(piece).max()
            height = model.addVar(obj=size / 2)
            terms = zip(own, _sums(piece / size, own), strict=True)
            model.addCons(quicksum(variable * row for variable, row in terms) <= height)
            epigraphs.append((height, members, piece / size))
        if self.start is not None:
            point, start = (
                np.append(self.start, self.outputs @ self.start - self.target),
                model.createSol(),
            )
            for variable, value in zip(both, point, strict=True):
                start[variable] = value
            for height, members, piece in epigraphs:
                start[height] = point[members] @ piece @ point[members]
            model.addSol(start)
        return x

    def _read(self, model: pyscipopt.Model, x: list[pyscipopt.Variable]) -> Solution:
        status, why = _ENDINGS.get(model.getStatus(), (Status.FAILED, model.getStatus()))
        message = why and f"SCIP: {why}"
        if status is not Status.SOLVED and status not in LIMITS:
            return Solution(status, message=message)
        bound = model.getDualbound()
        bound = -np.inf if model.isInfinity(abs(bound)) else bound
        if not model.getNSols():
            return Solution(status, bound=bound, message=message)
        return self._answer(status, np.array([model.getVal(v) for v in x]), None, bound, message)
