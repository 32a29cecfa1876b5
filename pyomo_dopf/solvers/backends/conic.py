"""Clarabel on a program with second-order cones, with a proof of its bound or its infeasibility."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.backends.clarabel import ClarabelSolver
from pyomo_dopf.solvers.base import Solution
from pyomo_dopf.solvers.cones import cones_of
from pyomo_dopf.solvers.program import Program

# No multipliers cancel exactly, so a proof covers a variable with no bound only so far out: a
# bound's, this many times its size at the optimum; and one of infeasibility, this many units.
_NEAR, _REACH = 10.0, 1e5
_ROUNDING = 1e-12
# Clarabel's tolerances are relative to its largest constant, so a wider cone is scaled down.
_WIDEST = 1e5


class Weights(NamedTuple):
    """The multipliers of the linear rows, of the nonlinear rows' cones, and of the bounds."""

    rows: Floats
    cones: Floats
    bounds: Floats


class ConicSolver(ClarabelSolver):
    """Takes convex quadratic rows too. It believes neither Clarabel's dual cost nor its verdict.

    A solution's `bound` is the least of the Lagrangian within the variables' bounds.

    Attributes:
        iterations: Clarabel's, over all solves.
        weights: Those that prove the last solve's bound, or its infeasibility.
    """

    _price: float | None = None

    def __init__(self, program: Program, options: Mapping[str, Any] | None = None) -> None:
        if replace(program, nonlinear_constraints=[]).is_nonlinear:
            raise InputError("the objective is not convex quadratic, which Clarabel cannot take")
        for column in np.flatnonzero(program.integer)[:1]:
            name = program.variables[column].name
            raise InputError(f"{name} is an integer variable, which Clarabel cannot take")
        super().__init__(program, options)
        self.cones, self.iterations = cones_of(program), 0
        radii = np.abs(self.cones.offset[self.cones.heads])
        self._shrink = np.repeat(_WIDEST / np.maximum(radii, _WIDEST), self.cones.sizes)
        self.weights: Weights | None = None

    def restart(self, options: Mapping[str, Any], price: float | None) -> None:
        """Let the next solve begin afresh, with these options and costs in units of `price`."""
        self.options, self._price, self._solver = dict(options), price, None

    def _cost_scale(self) -> float:
        return self._price or super()._cost_scale()

    def _hand_over(
        self, name: str, time_limit: float, options: Mapping[str, Any] | None = None
    ) -> Solution:
        """No other back end proves a bound, so it takes the far bounds itself."""
        self._hid_far_bounds = False
        self.changed |= {"bounds", "row_bounds"}
        return self._solve(time_limit)

    def _cone_rows(self) -> tuple[Matrix, Floats, list[Any]]:
        kinds = list(map(clarabel.SecondOrderConeT, self.cones.sizes.tolist()))
        return -self.cones.matrix * self._shrink[:, None], self.cones.offset * self._shrink, kinds

    def _read(self, found: Any, ended: str) -> Solution:
        self.iterations += found.iterations
        self.weights, solution, z = None, super()._read(found, ended), np.array(found.z)
        duals = self._row_duals(z)
        on_cones = self.cones.inside(self._scale * self._shrink * z[len(z) - len(self._shrink) :])
        heads = self._by_constraint(on_cones[self.cones.heads])
        if (x := solution.x) is not None:
            slope = self.linear + self.program.quadratic @ x
            reach = _NEAR * (np.abs(x) + 1)
            rise, _, reduced = self._least(slope, duals, on_cones, x, reach)
            self.weights = Weights(duals, heads, reduced)
            curved = self._by_constraint(self.cones.duals(x, on_cones))
            return replace(solution, bound=solution.objective + rise, nonlinear_duals=curved)
        if "PrimalInfeasible" not in ended:
            return solution
        zeros = np.zeros(self.size)
        centre = np.clip(zeros, self.lower, self.upper)
        least, size, reduced = self._least(zeros, duals, on_cones, centre, _REACH * self._units())
        if not least > _ROUNDING * size:
            return self._failure("probably infeasible, but its certificate is no proof")
        self.weights = Weights(duals, heads, reduced)
        return Solution(Status.INFEASIBLE, message="Clarabel: infeasible")

    def _by_constraint(self, figures: Floats) -> Floats:
        count = len(self.program.nonlinear_constraints)
        return np.bincount(self.cones.source, figures, count).astype(float)

    def _units(self) -> Floats:
        """For each variable, 1, or how far it must move to change each of its rows by 1."""
        least = np.ones(self.size)
        for matrix in (self.matrix, self.cones.matrix):
            entries = sparse.coo_array(matrix)
            np.minimum.at(least, entries.coords[1], np.where(entries.data, abs(entries.data), 1))
        return 1 / least

    def _least(
        self, slope: Floats, duals: Floats, on_cones: Floats, x: Floats, reach: Floats
    ) -> tuple[float, float, Floats]:
        """A floor under `slope·(y - x)` for all feasible y, its terms' size, and reduced costs."""
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        duals, sides = (np.where(np.isfinite(sides), each, 0.0) for each in (duals, sides))
        reduced = slope - self.matrix.T @ duals - self.cones.matrix.T @ on_cones
        room = np.where(reduced > 0, x - self.lower, self.upper - x)
        terms = np.concatenate(
            [
                duals * (sides - self.matrix @ x),
                -on_cones * (self.cones.matrix @ x + self.cones.offset),
                -np.abs(reduced) * np.minimum(room, reach),
            ]
        )
        return float(terms.sum()), float(np.abs(terms).sum()), reduced
