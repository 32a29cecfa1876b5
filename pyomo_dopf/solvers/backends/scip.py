"""SCIP: integer programs, linear or convex quadratic, with no licence."""

import numpy as np
import pyscipopt
from pyscipopt import quicksum
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver, Solution

_STATUS = {
    "optimal": Status.SOLVED,
    "gaplimit": Status.SOLVED,
    "infeasible": Status.INFEASIBLE,
    "timelimit": Status.TIME_LIMIT,
    "nodelimit": Status.ITERATION_LIMIT,
    "userinterrupt": Status.INTERRUPTED,
}


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def _sums(matrix: Matrix, variables: list[pyscipopt.Variable]) -> list[pyscipopt.Expr]:
    rows = sparse.lil_array(matrix)
    return [
        quicksum(entry * variables[column] for column, entry in zip(*row, strict=True))
        for row in zip(rows.rows, rows.data, strict=True)
    ]


class ScipSolver(BlockSolver):
    """States the problem afresh for each solve, since SCIP keeps no search tree. No duals."""

    def _model(self, time_limit: float) -> pyscipopt.Model:
        model = pyscipopt.Model()
        model.hideOutput()
        defaults = {"limits/gap": self.mip_gap, "limits/time": min(time_limit, 1e20)}
        for name, setting in (defaults | self.options).items():
            try:
                model.setParam(name, setting)
            except (LookupError, TypeError, ValueError) as error:
                raise InputError(f"SCIP does not take the option {name}={setting!r}") from error
        return model

    def _solve(self, time_limit: float) -> Solution:
        model = self._model(time_limit)
        x = [
            model.addVar(vtype="I" if whole else "C", lb=_finite(low), ub=_finite(high), obj=cost)
            for whole, low, high, cost in zip(
                self.integer, self.lower, self.upper, self.linear, strict=True
            )
        ]
        model.addObjoffset(self.program.constant)
        for body, low, high in zip(
            _sums(self.matrix, x), self.row_lower, self.row_upper, strict=True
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
        model.optimizeNogil()
        status = _STATUS.get(model.getStatus(), Status.FAILED)
        if status in (Status.FAILED, Status.INFEASIBLE) or not model.getNSols():
            return Solution(status, message=f"SCIP: {model.getStatus()}")
        return self._answer(
            status, np.array([model.getVal(v) for v in x]), None, model.getDualbound()
        )
