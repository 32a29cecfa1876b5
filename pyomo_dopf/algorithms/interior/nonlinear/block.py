"""One agent's side of a nonlinear Newton step: its functions, and the factors of its system."""

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.interior.box import is_movable
from pyomo_dopf.algorithms.interior.nonlinear.reduction import Reduction
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.structure import LONG_ROW
from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix, picked
from pyomo_dopf.base.matrices import spread
from pyomo_dopf.solvers.native.ldl import Indefinite
from pyomo_dopf.solvers.smooth.derivatives import pairs_within

# A stiffer condensed row would leave none of the Hessian's digits beside it.
_STIFFEST = 1e15


class SmoothBlock:
    """Solves `H Δx - Aᵀ Δy - Cᵀ v = force`, `A Δx + compliance Δy = right` and `C Δx + give v = s`.

    H is the Lagrangian's Hessian, A the rows' Jacobian and C its part of the links that it has
    `used`. Short inequalities are condensed into H. `columns` and `rows` are its places among this
    process's.
    """

    def __init__(self, agent: Agent, links: Matrix, unit: Floats, first: tuple[int, int]) -> None:
        links = sparse.csr_array(links)
        is_linked = np.zeros(agent.size, dtype=bool)
        is_linked[links.indices] = True
        self.agent, self.reduction = agent, (reduction := Reduction(agent, is_linked))
        self.functions, self.size = reduction.functions, reduction.size
        self.height = reduction.height
        lower, upper = agent.program.lower, agent.program.upper
        self.bounds = np.array(
            [reduction.of_columns(lower, -np.inf), reduction.of_columns(upper, np.inf)]
        )
        self.unit = reduction.of_columns(unit, 1.0)
        self.columns = slice(first[0], first[0] + self.size)
        self.rows = slice(first[1], first[1] + self.height)
        self.used = np.flatnonzero(np.diff(links.indptr))
        self.links = spread(
            links[self.used][:, is_linked], reduction.column[: agent.size][is_linked], self.size
        )
        self._starts = np.searchsorted(self.functions.row, np.arange(self.height + 1))
        self._row = self.functions.row[: self._starts[-1]]
        self._column = column = self.functions.column[: self._starts[-1]]
        self._unit_of_entry = self.unit[column]
        self._jacobian = sparse.csr_array(
            (np.zeros(len(column)), column, self._starts), (self.height, self.size)
        )
        # SciPy would build a transpose afresh for each product. This one shares its entries.
        self._transposed, self._of_links = self._jacobian.T, self.links.T
        self.linear_units = self.reduction.largest_linear_terms(unit)

    def differentiate(self, duals: Floats, cost_weight: float) -> Floats:
        """Take the Jacobian and the Lagrangian's Hessian. Returns the weighted cost's gradient."""
        entries, column, end = self.functions.jacobian(), self.functions.column, self._starts[-1]
        self._jacobian.data[:] = entries[:end]
        self._hessian = self.functions.hessian(np.append(-duals, cost_weight))
        return np.bincount(column[end:], cost_weight * entries[end:], self.size).astype(float)

    def pull(self, duals: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """What its rows and links pay for a unit of each variable, and the size of those terms."""
        row, column = self._row, self._column
        terms, on_links = picked(duals, row) * self._jacobian.data, self._of_links @ prices
        pull, size = (np.bincount(column, each, self.size) for each in (terms, np.abs(terms)))
        return pull + on_links, size + np.abs(on_links)

    def hand_over(self, x: Floats, duals: Floats, cost_unit: float) -> None:
        """Give the agent the point and the duals that it was differentiated at."""
        self.agent.x = self.reduction.whole_point(x)
        whole = self.reduction.whole_duals(duals)
        self.agent.duals, self.agent.nonlinear_duals = (cost_unit * each for each in whole)

    def arrange(self, is_inequality: Bools) -> None:
        """Fix the pattern of its system: the variables, the rows that stay, and then the links."""
        self._movable = movable = is_movable(self.bounds[0], self.bounds[1], self.unit)
        self._condensed = is_inequality & (np.diff(self._starts) <= LONG_ROW)
        self._stay = np.flatnonzero(~self._condensed)
        row, column = self._row, self._column
        folded = np.flatnonzero(self._condensed[row])
        self._left, self._right = (folded[each] for each in pairs_within(row[folded]))
        self._pair_row = row[self._left]
        self._share = np.where(self._left == self._right, 0.5, 1.0)
        self._entries = np.flatnonzero(~self._condensed[row])
        place, links = np.where(movable, np.arange(self.size), -1), self.links.tocoo()
        first_link = self.size + len(self._stay)
        row_place = self.size + np.cumsum(~self._condensed) - 1
        places: list[Ints] = [
            place[self.functions.bent],
            place[np.array([column[self._left], column[self._right]])],
            np.array([row_place[row[self._entries]], place[column[self._entries]]]),
            np.array([first_link + links.row, place[links.col]]),
        ]
        self._system = Indefinite(first_link + len(self.used), np.hstack(places))
        self.constraints = len(self._stay) + len(self.used)

    def fill(self, compliance: Floats) -> None:
        """Assemble its system."""
        slopes = self._jacobian.data
        squares = np.bincount(self._row, (slopes * self._unit_of_entry) ** 2, self.height)
        compliance = compliance + squares / _STIFFEST
        self._stiffness = self._condensed / np.where(self._condensed, compliance, 1.0)
        pairs = self._share * picked(self._stiffness, self._pair_row)
        pairs *= picked(slopes, self._left) * picked(slopes, self._right)
        parts = [*self._hessian, pairs, picked(slopes, self._entries), self.links.data]
        self._system.fill(np.concatenate(parts))

    def factorise(self, curvature: Floats, compliance: Floats, give: Floats) -> float:
        """Returns how many more negative eigenvalues it has than rows; NaN if it is singular."""
        on_variables = np.where(self._movable, curvature, 1.0)
        diagonal = np.concatenate([on_variables, -compliance[self._stay], -give[self.used]])
        return self._system.factorise(diagonal) - self.constraints

    def stiffness(self) -> Floats:
        """The derivative of v by s."""
        count, size = len(self.used), self._system.size
        ones = np.zeros((size, count))
        ones[size - count :] = np.eye(count)
        return -self._system.solve(ones, refinements=0)[size - count :]

    def solve(
        self, force: Floats, right: Floats, s: Floats, refinements: int
    ) -> tuple[Floats, Floats, Floats]:
        """Δx, Δy and v."""
        force = force + self._transposed @ (self._stiffness * right)
        found = self._system.solve(
            np.concatenate([self._movable * force, right[self._stay], s]), refinements
        )
        move, stayed, v = np.split(found, [self.size, self.size + len(self._stay)])
        change = self._stiffness * (right - self._jacobian @ move)
        change[self._stay] = -stayed
        return move, change, -v
