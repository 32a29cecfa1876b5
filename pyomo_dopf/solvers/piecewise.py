"""ADMM's penalty as a piecewise-linear function, for HiGHS, which has no integer QP."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.solvers.backends.highs import HighsSolver
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.program import Program

# The corners on either side of the centre: close where the outputs are expected, wide far away.
_CORNERS = np.concatenate([[0.0], 1e-3 * 4.0 ** np.arange(9)])
_STEPS = np.concatenate([np.diff(_CORNERS), -np.diff(_CORNERS)])
_MIDDLES = np.concatenate([_CORNERS[1:] + _CORNERS[:-1], -_CORNERS[1:] - _CORNERS[:-1]]) / 2


class PiecewiseSolver(BlockSolver):
    """The penalty's chords, with corners around `centre`, or else around the target."""

    centre: Floats | None = None

    def _linear_program(self, centre: Floats) -> Program:
        count, pieces = len(centre), len(_STEPS)
        signs = np.sign(_STEPS)
        slopes = self.weight[:, None] * ((centre - self.target)[:, None] + _MIDDLES) * signs
        widths = np.abs(_STEPS)
        widths[[pieces // 2 - 1, -1]] = np.inf
        moves = sparse.kron(sparse.eye_array(count), -signs[None, :])
        size = self.size + count * pieces
        return replace(
            self.program,
            linear=np.concatenate([self.linear, slopes.ravel()]),
            quadratic=sparse.csr_array((size, size)),
            lower=np.pad(self.lower, (0, count * pieces)),
            upper=np.concatenate([self.upper, np.tile(widths, count)]),
            integer=np.pad(self.integer, (0, count * pieces)),
            matrix=sparse.block_array(
                [[sparse.csr_array(self.matrix), None], [sparse.csr_array(self.outputs), moves]],
                format="csr",
            ),
            row_lower=np.concatenate([self.row_lower, centre]),
            row_upper=np.concatenate([self.row_upper, centre]),
        )

    def _solve(self, time_limit: float) -> Solution:
        if self.program.quadratic.nnz or self.weight.ndim > 1:
            raise InputError("HiGHS cannot solve integer programs with quadratic costs; use scip")
        centre = self.target if self.centre is None else self.centre
        program = self._linear_program(centre)
        inner = HighsSolver(program, self.options)
        inner.mip_gap, inner.should_stop = self.mip_gap, self.should_stop
        if self.start is not None:
            away = (self.outputs @ self.start - centre)[:, None] * np.sign(_STEPS)
            filled = (away - np.tile(_CORNERS[:-1], 2)).ravel()
            inner.start = np.clip(
                np.concatenate([self.start, filled]), program.lower, program.upper
            )
        found = inner.solve(time_limit)
        if found.x is None:
            return Solution(found.status, message=found.message)
        duals = None if found.duals is None else found.duals[: len(self.row_lower)]
        return self._answer(found.status, found.x[: self.size], duals, message=found.message)
