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
# With a resolution, they are fewer, and in units of the distance whose penalty that is.
_FEW_CORNERS = np.array([0.0, 1.0, 4.0, 16.0, 100.0, 3000.0])


class PiecewiseSolver(BlockSolver):
    """The penalty's chords, with corners around `centre`, or else around the target."""

    resolution: float | None = None
    """A penalty that is too small to matter."""

    def _corners(self) -> Floats:
        """A row for each output."""
        if self.resolution is None:
            return np.tile(_CORNERS, (len(self.weight), 1))
        return np.outer(np.sqrt(2 * self.resolution / self.weight), _FEW_CORNERS)

    def _linear_program(self, centre: Floats) -> Program:
        corners, away = self._corners(), (centre - self.target)[:, None]
        middles, widths = (corners[:, 1:] + corners[:, :-1]) / 2, np.diff(corners)
        widths[:, -1] = np.inf
        slopes = self.weight[:, None] * np.hstack([middles + away, middles - away])
        count, pieces = slopes.shape
        moves = sparse.kron(sparse.eye_array(count), np.repeat([[-1.0, 1.0]], pieces // 2, axis=1))
        size = self.size + count * pieces
        return replace(
            self.program,
            linear=np.concatenate([self.linear, slopes.ravel()]),
            quadratic=sparse.csr_array((size, size)),
            lower=np.pad(self.lower, (0, count * pieces)),
            upper=np.concatenate([self.upper, np.tile(widths, 2).ravel()]),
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
            away, corners = (self.outputs @ self.start - centre)[:, None], self._corners()[:, :-1]
            filled = np.hstack([away - corners, -away - corners]).ravel()
            inner.start = np.clip(
                np.concatenate([self.start, filled]), program.lower, program.upper
            )
        found = inner.solve(time_limit)
        if found.x is None:
            return Solution(found.status, message=found.message)
        duals = None if found.duals is None else found.duals[: len(self.row_lower)]
        return self._answer(found.status, found.x[: self.size], duals, message=found.message)
